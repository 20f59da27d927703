"""All satellites in one stage: branch and bound over configurations, a slot for each satellite.

A configuration's value is its reward for coverage less the prices of its nodes. Here nodes and
words are counted from the stage's first.
"""

from typing import NamedTuple

import numpy as np

from rephase_services.arrays import BitArray, BoolArray, FloatArray, IndexArray, IntArray
from rephase_services.compiled import ZERO, bare_kernel, kernel
from rephase_services.optimizer.auto.bits import NO_BITS, popcount
from rephase_services.optimizer.auto.cells import Cells


class StageTable(NamedTuple):
    """`first_node`: (satellite + 1,). `bits`: (word, node). `alone`: (node,), its reward with no
    other satellite there. The first `plain_words` words have a threshold of 1. `overlap` is (node,
    node), their common reward in those words; a row is filled when first needed, see `has_overlap`.
    """

    first_node: IntArray
    bits: BitArray
    reward: FloatArray
    threshold: IndexArray
    plain_words: int
    alone: FloatArray
    overlap: FloatArray
    has_overlap: BoolArray
    rows: BitArray
    base: int


def build_table(cells: Cells, stage: int, first_node: IntArray) -> StageTable:
    nodes, words = slice(first_node[0], first_node[-1]), slice(*cells.first_word[stage : stage + 2])
    node_count = nodes.stop - nodes.start
    first_entry = cells.first_entry[nodes.start : nodes.stop + 1]
    entries = slice(first_entry[0], first_entry[-1])
    rows = np.zeros((node_count, words.stop - words.start), dtype=np.uint64)
    owner = np.repeat(np.arange(node_count), np.diff(first_entry))
    rows[owner, cells.entry_word[entries] - words.start] = cells.entry_bits[entries]
    plain = int((cells.threshold[words] == 1).sum())
    return StageTable(
        first_node=first_node - nodes.start,
        bits=np.ascontiguousarray(rows.T),
        reward=cells.reward[words],
        threshold=cells.threshold[words],
        plain_words=plain,
        alone=cells.own_reward[nodes]
        + (np.bitwise_count(rows[:, :plain]) * cells.reward[words][:plain]).sum(axis=1),
        overlap=np.empty((node_count, node_count)),
        has_overlap=np.zeros(node_count, dtype=np.bool_),
        rows=rows,
        base=int(nodes.start),
    )


class Trail(NamedTuple):
    """The search's state at each depth, the number of satellites placed.

    A free satellite's candidates stand from its `first_node` on in `node` and `gain`, and there
    are `size[depth, satellite]` of them; 0 once it is placed. `gain` is what a candidate adds in
    the plain words, less its price, and `hope` adds the most that the other words can give.
    `seen[depth, viewers - 1, word]` holds the cells with at least that many viewers.
    """

    node: IntArray
    gain: FloatArray
    hope: FloatArray
    size: IntArray
    best_hope: FloatArray
    seen: BitArray
    value: FloatArray


@bare_kernel
def _fill_overlap(table: StageTable, node: int) -> None:
    # Only finished values are written, so two threads may fill one row at once.
    for other in range(len(table.alone)):
        common = 0.0
        for word in range(table.plain_words):
            common += table.reward[word] * popcount(
                table.rows[node, word] & table.rows[other, word]
            )
        table.overlap[node, other] = common
    table.has_overlap[node] = True


@bare_kernel
def _most_from_thresholds(table: StageTable, seen: BitArray, node: int, free: int) -> float:
    """A cell that is m viewers short pays a further viewer reward / m, if m more can come.

    It pays out in full only when m of them see it, so these sum to a bound; with one satellite
    left to place they are exact.
    """
    total = 0.0
    for word in range(table.plain_words, len(table.reward)):
        bits, threshold = table.rows[node, word], table.threshold[word]
        if bits != NO_BITS:
            bits &= ~seen[threshold - 1, word]
            for short in range(1, min(threshold, free) + 1):
                reached = bits if short == threshold else bits & seen[threshold - short - 1, word]
                total += table.reward[word] * popcount(reached) / short
                bits &= ~reached
    return total


@bare_kernel
def _see(table: StageTable, trail: Trail, depth: int, node: int, twice: IntArray) -> int:
    """Add a node to what is seen. Lists in `twice` the plain words where it sees what was seen."""
    seen, own, count = trail.seen, table.rows[node], 0
    for word in range(len(own)):
        seen[depth + 1, 0, word] = seen[depth, 0, word] | own[word]
    for word in range(table.plain_words):
        twice[count] = word
        count += (seen[depth, 0, word] & own[word]) != NO_BITS
    for word in range(table.plain_words, len(own)):
        last = table.threshold[word] - 1
        for level in range(1, last + 1):
            reached = seen[depth, level - 1, word] & own[word]
            seen[depth + 1, level, word] = seen[depth, level, word] | reached
        covered = seen[depth + 1, last, word] & ~seen[depth, last, word]
        trail.value[depth + 1] += table.reward[word] * popcount(covered)
    return count


@bare_kernel
def _place(
    table: StageTable,
    trail: Trail,
    depth: int,
    satellite: int,
    place: int,
    floor: float,
    twice: IntArray,
) -> bool:
    """Place a satellite and narrow the others' candidates. False if `floor` is out of reach."""
    nodes, gains, hopes, sizes, best_hope = (
        trail.node,
        trail.gain,
        trail.hope,
        trail.size,
        trail.best_hope,
    )
    node, below, satellite_count = nodes[depth, place], depth + 1, sizes.shape[1]
    if not table.has_overlap[node]:
        _fill_overlap(table, node)
    trail.value[below] = trail.value[depth] + gains[depth, place]
    twice_count = _see(table, trail, depth, node, twice)
    has_thresholds = table.plain_words < len(table.reward)
    sizes[below, satellite], best_hope[below, satellite] = 0, 0.0
    # Gains in plain words only fall as others are placed, so the best so far still bound them.
    spare = np.inf if has_thresholds else trail.value[below] - floor
    for other in range(satellite_count):
        spare += best_hope[depth, other] if other != satellite else 0.0
    for other in range(satellite_count):
        if other == satellite or sizes[depth, other] == 0:
            sizes[below, other], best_hope[below, other] = 0, 0.0
            continue
        first = end = table.first_node[other]
        needed, best = best_hope[depth, other] - spare, -np.inf
        for index in range(first, first + sizes[depth, other]):
            candidate, gain = nodes[depth, index], gains[depth, index]
            if gain < needed:
                continue
            gain -= table.overlap[node, candidate]
            for position in range(twice_count):
                word = twice[position]
                bits = trail.seen[depth, 0, word] & table.rows[node, word]
                gain += table.reward[word] * popcount(bits & table.rows[candidate, word])
            hope = gain
            if has_thresholds:
                hope += _most_from_thresholds(
                    table, trail.seen[below], candidate, satellite_count - below
                )
            nodes[below, end], gains[below, end], hopes[below, end] = candidate, gain, hope
            end += hope >= needed
            best = max(best, hope)
        if best < needed or end == first:
            return False
        spare += best - best_hope[depth, other]
        sizes[below, other], best_hope[below, other] = end - first, best
    return True


@kernel
def _start(table: StageTable, price: FloatArray) -> Trail:
    satellite_count, levels = len(table.first_node) - 1, 1
    for threshold in table.threshold:
        levels = max(levels, threshold)
    depths = satellite_count + 1
    trail = Trail(
        np.empty((depths, len(price)), np.int64),
        np.empty((depths, len(price))),
        np.empty((depths, len(price))),
        np.zeros((depths, satellite_count), np.int64),
        np.zeros((depths, satellite_count)),
        np.zeros((depths, levels, len(table.reward)), np.uint64),
        np.zeros(depths),
    )
    for satellite in range(satellite_count):
        best = -np.inf
        for node in range(table.first_node[satellite], table.first_node[satellite + 1]):
            if price[node] < np.inf:
                place = table.first_node[satellite] + trail.size[0, satellite]
                gain = table.alone[node] - price[node]
                hope = gain + _most_from_thresholds(table, trail.seen[0], node, satellite_count)
                trail.node[0, place], trail.gain[0, place], trail.hope[0, place] = node, gain, hope
                trail.size[0, satellite] += 1
                best = max(best, hope)
        trail.best_hope[0, satellite] = best
    return trail


@bare_kernel
def _choose(table: StageTable, trail: Trail, depth: int, floor: float) -> tuple[int, float]:
    """The free satellite with the fewest candidates that can reach `floor`, and the most that
    all the others can give."""
    bound = trail.value[depth]
    for best in trail.best_hope[depth]:
        bound += best
    chosen, fewest = 0, len(table.alone) + 1
    for satellite in range(trail.size.shape[1]):
        first, count = table.first_node[satellite], 0
        needed = floor - bound + trail.best_hope[depth, satellite]
        for place in range(first, first + trail.size[depth, satellite]):
            count += trail.hope[depth, place] >= needed
        if trail.size[depth, satellite] and count < fewest:
            chosen, fewest = satellite, count
    return chosen, bound - trail.best_hope[depth, chosen]


@bare_kernel
def _take_best(trail: Trail, depth: int, first: int, end: int) -> int:
    best = first
    for place in range(first + 1, end):
        if trail.hope[depth, place] > trail.hope[depth, best]:
            best = place
    return best


@kernel
def search_stage(
    table: StageTable,
    price: FloatArray,
    limits: tuple[float, float, int],
    found: tuple[IndexArray, FloatArray],
    stop: BoolArray,
) -> tuple[int, int]:
    """List configurations worth `floor` or more, raising it to `margin` below each one found.

    `price` is (node,), and inf rules a node out. `found` takes their nodes, (row, satellite), and
    values. Returns how many there are, and how many placements of the allowed `effort` are left:
    -1 if the list is not whole, for lack of effort or room, or because `stop[0]` was set.
    """
    floor, margin, effort = limits
    configurations, values = found
    trail, twice = (
        _start(table, price[table.base : table.base + len(table.alone)]),
        np.empty(len(table.reward) + 1, np.int64),
    )
    satellite_count = trail.size.shape[1]
    mover, rest = np.empty(satellite_count, np.int64), np.empty(satellite_count)
    taken = np.empty(satellite_count, np.int32)
    count = depth = ZERO
    mover[0], rest[0] = _choose(table, trail, depth, floor)
    while depth >= 0:
        satellite = mover[depth]
        first = table.first_node[satellite]
        place = _take_best(trail, depth, first, first + trail.size[depth, satellite])
        # No free satellite can add more than its best hope.
        bound = rest[depth] + trail.hope[depth, place] if trail.size[depth, satellite] else -np.inf
        if not (bound >= floor and bound > -np.inf):
            depth -= 1
            continue
        trail.hope[depth, place], taken[satellite] = -np.inf, trail.node[depth, place]
        effort -= 1
        if effort < 0 or stop[0] or count == len(values):
            return count, -1
        if depth == satellite_count - 1:
            for other in range(satellite_count):
                configurations[count, other] = table.base + taken[other]
            values[count], floor = bound, max(floor, bound - margin)
            count += 1
        elif _place(table, trail, depth, satellite, place, floor, twice):
            depth += 1
            mover[depth], rest[depth] = _choose(table, trail, depth, floor)
    return count, effort
