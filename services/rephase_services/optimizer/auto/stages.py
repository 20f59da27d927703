"""All satellites in one stage: branch and bound over configurations, a slot for each satellite.

A configuration's value is its reward for coverage less the multipliers of its nodes. Here nodes and
words are counted from the stage's first.
"""

from typing import NamedTuple

import numpy as np

from rephase_services.arrays import BitArray, BoolArray, FloatArray, IndexArray, IntArray
from rephase_services.compiled import ZERO, bare_kernel, inline_kernel, kernel
from rephase_services.optimizer.auto.bits import NO_BITS, popcount
from rephase_services.optimizer.auto.stage_tables import StageTable, fill_overlap


class Stack(NamedTuple):
    """The search's state at each depth, the number of satellites placed.

    A free satellite's candidates stand from its `first_node` on in `node` and `gain`, and there are
    `size[depth, satellite]` of them; 0 once it is placed. `gain` is what a candidate adds in the
    words of threshold 1, less its multiplier. `upper_bound` adds the most that the other words can
    give, and `best_bound` is each satellite's highest. `seen[depth, viewers - 1, word]` holds the
    cells with at least that many viewers. `solo_gain` is (node,): its gain at depth 0.

    Indices are unsigned where it counts, which spares a test for negative ones.
    """

    node: BitArray
    gain: FloatArray
    upper_bound: FloatArray
    size: IntArray
    best_bound: FloatArray
    seen: BitArray
    value: FloatArray
    solo_gain: FloatArray


@bare_kernel
def _threshold_bound(table: StageTable, seen: BitArray, node: int, free: int) -> float:
    """A node's share of the cells with a threshold over 1, with `free` satellites left to place.

    A cell that is m viewers short counts reward / m, or nothing if m is more than `free`. It pays
    only if m more satellites see it, and their shares then sum to its reward. So the shares are an
    upper bound, and exact for the last satellite.
    """
    total = 0.0
    for word in range(table.single_words, len(table.reward)):
        bits, threshold = table.rows[node, word], table.threshold[word]
        if bits != NO_BITS:
            bits &= ~seen[threshold - 1, word]
            for short in range(1, min(threshold, free) + 1):
                reached = bits if short == threshold else bits & seen[threshold - short - 1, word]
                total += table.reward[word] * popcount(reached) / short
                bits &= ~reached
    return total


@inline_kernel
def _add_viewer(table: StageTable, stack: Stack, depth: int, node: int) -> None:
    """Add a node to `seen`, and the cells that it brings to a threshold over 1 to `value`."""
    seen, own = stack.seen, table.rows[node]
    before, after = seen[depth, 0], seen[depth + 1, 0]
    for word in range(len(own)):
        after[word] = before[word] | own[word]
    for word in range(table.single_words, len(own)):
        last = table.threshold[word] - 1
        for level in range(1, last + 1):
            reached = seen[depth, level - 1, word] & own[word]
            seen[depth + 1, level, word] = seen[depth, level, word] | reached
        covered = seen[depth + 1, last, word] & ~seen[depth, last, word]
        stack.value[depth + 1] += table.reward[word] * popcount(covered)


@inline_kernel
def _subtract_overlap(
    table: StageTable, stack: Stack, depth: int, node: int, repeated: float, spare: float
) -> float:
    """Carry the free satellites' candidates a depth down, less their overlap with `node`.

    `spare` is how far the last depth's bounds are above the floor. Returns what is left of it, or
    less than 0. Of the cells that `node` sees, `repeated` were seen before. So at most that much of
    an overlap has been subtracted already, which gives the upper bound.
    """
    overlap, below = table.overlap[node], depth + 1
    for other in range(stack.size.shape[1]):
        if stack.size[below, other] == 0:
            continue
        first = end = np.uint64(table.first_node[other])
        needed, best = stack.best_bound[depth, other] - spare, -np.inf
        for index in range(first, first + np.uint64(stack.size[depth, other])):
            candidate = stack.node[depth, index]
            gain = stack.gain[depth, index] - overlap[candidate]
            bound = gain + (overlap[candidate] if overlap[candidate] < repeated else repeated)
            stack.node[below, end], stack.gain[below, end] = candidate, gain
            stack.upper_bound[below, end] = bound
            end += np.uint64(bound >= needed)
            best = bound if bound > best else best
        if end == first:
            return -1.0
        spare += best - stack.best_bound[depth, other]
        stack.size[below, other], stack.best_bound[below, other] = end - first, best
    return spare


@inline_kernel
def _restore_repeats(table: StageTable, stack: Stack, depth: int, node: int) -> None:
    """Inclusion and exclusion: give the candidates back what has been subtracted twice."""
    below, seen, own = depth + 1, stack.seen[depth, 0], table.rows[node]
    for word in range(table.single_words):
        repeats = seen[word] & own[word]
        if repeats != NO_BITS:
            reward, bits = table.reward[word], table.bits[word]
            for other in range(stack.size.shape[1]):
                first = np.uint64(table.first_node[other])
                for index in range(first, first + np.uint64(stack.size[below, other])):
                    common = popcount(repeats & bits[stack.node[below, index]])
                    stack.gain[below, index] += reward * common


@inline_kernel
def _assign(
    table: StageTable,
    stack: Stack,
    depth: int,
    satellite: int,
    candidate: tuple[int, float],
    floor: float,
) -> bool:
    """Place a satellite and narrow the others' candidates. False if `floor` is out of reach."""
    (node, gain), below, satellite_count = candidate, depth + 1, stack.size.shape[1]
    if not table.has_overlap[node]:
        fill_overlap(table, np.int64(node))
    stack.value[below] = stack.value[depth] + gain
    spare = stack.value[below] - floor
    for other in range(satellite_count):
        stack.size[below, other] = stack.size[depth, other] if other != satellite else 0
        stack.best_bound[below, other] = 0.0
        spare += stack.best_bound[depth, other] if other != satellite else 0.0
    # Coverage with threshold 1 is submodular: gains only fall as satellites are placed, so the last
    # depth's bounds still hold. With higher thresholds gains can rise, so nothing is pruned here.
    has_thresholds = table.single_words < len(table.reward)
    repeated = stack.solo_gain[node] - gain
    if (
        _subtract_overlap(table, stack, depth, node, repeated, np.inf if has_thresholds else spare)
        < 0
    ):
        return False
    _add_viewer(table, stack, depth, node)
    if repeated or has_thresholds:
        _restore_repeats(table, stack, depth, node)
        for other in range(satellite_count):
            first, best = np.uint64(table.first_node[other]), -np.inf
            for index in range(first, first + np.uint64(stack.size[below, other])):
                bound = stack.gain[below, index]
                if has_thresholds:
                    free = satellite_count - below
                    bound += _threshold_bound(
                        table, stack.seen[below], stack.node[below, index], free
                    )
                stack.upper_bound[below, index] = bound
                best = bound if bound > best else best
            stack.best_bound[below, other] = best if stack.size[below, other] else 0.0
    return True


@kernel
def _start(table: StageTable, multipliers: FloatArray) -> Stack:
    satellite_count, levels = len(table.first_node) - 1, 1
    for threshold in table.threshold:
        levels = max(levels, threshold)
    depths = satellite_count + 1
    stack = Stack(
        np.empty((depths, len(multipliers)), np.uint64),
        np.empty((depths, len(multipliers))),
        np.empty((depths, len(multipliers))),
        np.zeros((depths, satellite_count), np.int64),
        np.zeros((depths, satellite_count)),
        np.zeros((depths, levels, len(table.reward)), np.uint64),
        np.zeros(depths),
        np.empty(len(multipliers)),
    )
    for satellite in range(satellite_count):
        best = -np.inf
        for node in range(table.first_node[satellite], table.first_node[satellite + 1]):
            if multipliers[node] < np.inf:
                place = table.first_node[satellite] + stack.size[0, satellite]
                gain = stack.solo_gain[node] = table.solo_reward[node] - multipliers[node]
                upper_bound = gain + _threshold_bound(table, stack.seen[0], node, satellite_count)
                stack.node[0, place], stack.gain[0, place] = node, gain
                stack.upper_bound[0, place] = upper_bound
                stack.size[0, satellite] += 1
                best = max(best, upper_bound)
        stack.best_bound[0, satellite] = best
    return stack


@inline_kernel
def _choose(table: StageTable, stack: Stack, depth: int, floor: float) -> tuple[int, float]:
    """The free satellite with the fewest candidates that can reach `floor`, and the most that
    all the others can give. Its other candidates are dropped."""
    bound = stack.value[depth]
    for best in stack.best_bound[depth]:
        bound += best
    chosen, fewest = 0, len(table.solo_reward) + 1
    for satellite in range(stack.size.shape[1]):
        first, count = np.uint64(table.first_node[satellite]), 0
        needed = floor - bound + stack.best_bound[depth, satellite]
        for place in range(first, first + np.uint64(stack.size[depth, satellite])):
            count += stack.upper_bound[depth, place] >= needed
        if stack.size[depth, satellite] and count < fewest:
            chosen, fewest = satellite, count
    rest, first = bound - stack.best_bound[depth, chosen], np.uint64(table.first_node[chosen])
    end = first
    for place in range(first, first + np.uint64(stack.size[depth, chosen])):
        _move(stack, depth, place, end)
        end += np.uint64(rest + stack.upper_bound[depth, place] >= floor)
    stack.size[depth, chosen] = end - first
    return chosen, rest


@inline_kernel
def _move(stack: Stack, depth: int, source: int | np.uint64, place: np.uint64) -> None:
    stack.node[depth, place] = stack.node[depth, source]
    stack.gain[depth, place] = stack.gain[depth, source]
    stack.upper_bound[depth, place] = stack.upper_bound[depth, source]


@inline_kernel
def _highest_place(stack: Stack, depth: int, first: np.uint64, end: np.uint64) -> np.uint64:
    best, highest = first, -np.inf
    for place in range(first, end):
        bound = stack.upper_bound[depth, place]
        best, highest = (np.uint64(place), bound) if bound > highest else (best, highest)
    return best


@kernel
def search_stage(
    table: StageTable,
    multipliers: FloatArray,
    limits: tuple[float, float, int],
    found: tuple[IndexArray, FloatArray],
    stop: BoolArray,
) -> tuple[int, int]:
    """List configurations worth `floor` or more, raising it to `margin` below each one found.

    Depth-first branch and bound. Its bound, the sum of the best marginal gains, rests on
    submodularity: Nemhauser, Wolsey and Fisher (1978), "An Analysis of Approximations for
    Maximizing Submodular Set Functions I".

    `limits` is `floor`, `margin` and `effort`. `multipliers` is (node,), and inf rules a node out.
    `found` takes the configurations' nodes, (row, satellite), and values. Returns how many there
    are, and how many placements of the allowed `effort` are left: -1 if the list is incomplete, for
    lack of effort or room, or because `stop[0]` was set.
    """
    floor, margin, effort = limits
    configurations, values = found
    stack = _start(table, multipliers[table.base : table.base + len(table.solo_reward)])
    satellite_count = stack.size.shape[1]
    chosen, rest = np.empty(satellite_count, np.int64), np.empty(satellite_count)
    taken = np.empty(satellite_count, np.int32)
    count = depth = ZERO
    chosen[0], rest[0] = _choose(table, stack, depth, floor)
    while depth >= 0:
        satellite = chosen[depth]
        if not stack.size[depth, satellite]:
            depth -= 1
            continue
        stack.size[depth, satellite] -= 1
        first = np.uint64(table.first_node[satellite])
        place = last = first + np.uint64(stack.size[depth, satellite])
        if margin < np.inf:  # Otherwise the floor never rises, and the order does not matter.
            place = _highest_place(stack, depth, first, last + np.uint64(1))
        # No free satellite can add more than its best candidate's upper bound.
        bound = rest[depth] + stack.upper_bound[depth, place]
        if not (bound >= floor and bound > -np.inf):
            depth -= 1
            continue
        node, gain = stack.node[depth, place], stack.gain[depth, place]
        taken[satellite] = node
        _move(stack, depth, last, place)
        effort -= 1
        if effort < 0 or stop[0] or count == len(values):
            return count, -1
        if depth == satellite_count - 1:
            for other in range(satellite_count):
                configurations[count, other] = table.base + taken[other]
            values[count], floor = bound, max(floor, bound - margin)
            count += 1
        elif _assign(table, stack, depth, satellite, (node, gain), floor):
            depth += 1
            chosen[depth], rest[depth] = _choose(table, stack, depth, floor)
    return count, effort
