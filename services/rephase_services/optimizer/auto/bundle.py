"""The master problem of a proximal bundle method, which chooses the next Lagrange multipliers.

Kiwiel (1990), "Proximity Control in Bundle Methods for Convex Nondifferentiable Minimization".

Each stage and each satellite is a block, the stages first. A cut is one solution of a block: a
configuration or a path. Its value is its reward, less the multipliers of its nodes for a stage, and
plus them for a satellite. The sum of each block's best cut models the dual function from below. The
next multipliers m minimise that model plus |m - centre|^2 / (2 step).

The dual of that problem puts convex weights on each block's cuts, with m = centre + step * (the
stages' node weights - the satellites'). It is solved by shifting weight between two cuts at a time.
"""

from typing import NamedTuple

import numpy as np

from rephase_services.arrays import BitArray, FloatArray, IndexArray, IntArray
from rephase_services.compiled import YES, bare_kernel, brief_kernel, kernel

CAPACITY = 256
"""Cuts kept for each block. More make a better model, but slower passes and larger branches."""
_LIST_EVERY = 8
"""Passes between scans of all cuts. The others scan only those that could then gain weight."""


class Bundle(NamedTuple):
    """`nodes`: (block, cut, member). `reward`, `weight`, `age`: (block, cut). The rest are
    (block,): `size` cuts are in use, each with `members` nodes, whose multipliers count by `sign`.
    """

    nodes: IndexArray
    reward: FloatArray
    weight: FloatArray
    age: IntArray
    size: IntArray
    members: IntArray
    sign: FloatArray


def empty_bundle(stage_count: int, satellite_count: int) -> Bundle:
    blocks, counts = stage_count + satellite_count, [stage_count, satellite_count]
    return Bundle(
        nodes=np.zeros((blocks, CAPACITY, max(counts)), dtype=np.int32),
        reward=np.zeros((blocks, CAPACITY)),
        weight=np.zeros((blocks, CAPACITY)),
        age=np.zeros((blocks, CAPACITY), dtype=np.int64),
        size=np.zeros(blocks, dtype=np.int64),
        members=np.repeat([satellite_count, stage_count], counts),
        sign=np.repeat([-1.0, 1.0], counts),
    )


@bare_kernel
def _cut_value(bundle: Bundle, block: int, cut: int, multipliers: FloatArray) -> float:
    total = 0.0
    for member in range(np.uint64(bundle.members[block])):
        total += multipliers[np.uint32(bundle.nodes[block, cut, member])]
    worth: float = bundle.reward[block, cut] + bundle.sign[block] * total
    return worth


@brief_kernel
def best_cuts(bundle: Bundle, multipliers: FloatArray) -> FloatArray:
    """(block,): the value of its best cut; -inf if it has none."""
    best = np.empty(len(bundle.size))
    for block in range(len(best)):
        best[block] = -np.inf
        for cut in range(bundle.size[block]):
            best[block] = max(best[block], _cut_value(bundle, block, cut, multipliers))
    return best


@bare_kernel
def add_cut(bundle: Bundle, block: int, nodes: IndexArray, reward: float) -> None:
    """Add a cut unless it is there. A full block drops the cut that has been unused for longest."""
    oldest = 0
    for cut in range(bundle.size[block]):
        member = 0
        while member < len(nodes) and bundle.nodes[block, cut, member] == nodes[member]:
            member += 1
        if member == len(nodes):
            bundle.age[block, cut] = 0
            return
        if bundle.age[block, cut] > bundle.age[block, oldest]:
            oldest = cut
    cut = oldest if bundle.size[block] == bundle.nodes.shape[1] else bundle.size[block]
    bundle.size[block] = max(bundle.size[block], cut + 1)
    for member in range(len(nodes)):
        bundle.nodes[block, cut, member] = nodes[member]
    bundle.reward[block, cut] = reward
    bundle.weight[block, cut] = bundle.age[block, cut] = 0


@bare_kernel
def drop_cuts(bundle: Bundle, multipliers: FloatArray, floors: FloatArray) -> None:
    """Drop the cuts that have an infinite multiplier, or a value below their block's floor."""
    for block in range(len(bundle.size)):
        kept = 0
        for cut in range(bundle.size[block]):
            worth = _cut_value(bundle, block, cut, multipliers)
            for member in range(bundle.members[block]):
                bundle.nodes[block, kept, member] = bundle.nodes[block, cut, member]
            bundle.reward[block, kept] = bundle.reward[block, cut]
            bundle.weight[block, kept] = bundle.weight[block, cut]
            bundle.age[block, kept] = bundle.age[block, cut]
            kept += abs(worth) < np.inf and worth >= floors[block]
        bundle.size[block] = kept


@bare_kernel
def _list_active(bundle: Bundle, block: int, multipliers: FloatArray, cuts: BitArray) -> int:
    """List the cuts that have weight or are worth more than one that has. Returns how many."""
    low, count = np.inf, 0
    for cut in range(bundle.size[block]):
        if bundle.weight[block, cut] > 0:
            low = min(low, _cut_value(bundle, block, cut, multipliers))
    for cut in range(bundle.size[block]):
        cuts[count] = cut
        count += _cut_value(bundle, block, cut, multipliers) >= low
    return count


@bare_kernel
def _shift(
    bundle: Bundle, block: int, cuts: BitArray, multipliers: FloatArray, step: float
) -> float:
    """Move weight from the worst weighted of these cuts to the best, by an exact line search.
    Returns how far the weighted mean was below the best before that."""
    best, worst, high, low, mixed = np.uint64(0), np.uint64(0), -np.inf, np.inf, 0.0
    for cut in cuts:
        worth = _cut_value(bundle, block, cut, multipliers)
        mixed += worth * bundle.weight[block, cut]
        if worth > high:
            best, high = cut, worth
        if worth < low and bundle.weight[block, cut] > 0:
            worst, low = cut, worth
    differing = 0
    for member in range(bundle.members[block]):
        differing += bundle.nodes[block, best, member] != bundle.nodes[block, worst, member]
    if differing:
        moved = min(bundle.weight[block, worst], (high - low) / (2 * differing * step))
        bundle.weight[block, worst] -= moved
        bundle.weight[block, best] += moved
        for member in range(bundle.members[block]):
            multipliers[bundle.nodes[block, best, member]] -= bundle.sign[block] * step * moved
            multipliers[bundle.nodes[block, worst, member]] += bundle.sign[block] * step * moved
    return high - mixed


@kernel
def node_weights(bundle: Bundle, node_count: int) -> FloatArray:
    """(2, node): the weight on each node from the stages, and from the satellites. First rescales
    each block's weights to sum to 1, as cuts may have been dropped."""
    mix = np.zeros((2, node_count))
    for block in range(len(bundle.size)):
        total = 0.0
        for cut in range(bundle.size[block]):
            total += bundle.weight[block, cut]
        for cut in range(bundle.size[block]):
            weight = bundle.weight[block, cut] / total if total else 1.0 * (cut == 0)
            bundle.weight[block, cut] = weight
            for member in range(bundle.members[block]):
                mix[int(bundle.sign[block] > 0), bundle.nodes[block, cut, member]] += weight
    return mix


@kernel
def next_multipliers(
    bundle: Bundle, centre: FloatArray, step: float, tolerance: float, passes: int
) -> FloatArray:
    """Solve the master problem to a duality gap of `tolerance`, in at most `passes` passes."""
    multipliers, mix = centre.copy(), node_weights(bundle, len(centre))
    for node in range(len(multipliers)):
        multipliers[node] += step * (mix[0, node] - mix[1, node])
    active, counts = np.empty(bundle.weight.shape, np.uint64), np.empty(len(bundle.size), np.int64)
    is_listing = YES
    for done in range(passes):
        shortfall = 0.0
        for block in range(len(bundle.size)):
            if is_listing:
                counts[block] = _list_active(bundle, block, multipliers, active[block])
            shortfall += _shift(bundle, block, active[block, : counts[block]], multipliers, step)
        if shortfall <= tolerance and is_listing:
            break
        is_listing = shortfall <= tolerance or done % _LIST_EVERY == _LIST_EVERY - 1
    for block in range(len(bundle.size)):
        for cut in range(bundle.size[block]):
            has_weight = bundle.weight[block, cut] > 0
            bundle.age[block, cut] = 0 if has_weight else bundle.age[block, cut] + 1
    return multipliers


@bare_kernel
def add_configurations(
    bundle: Bundle, stage: int, nodes: IndexArray, values: FloatArray, multipliers: FloatArray
) -> None:
    """Add a stage's cuts, given their nodes, (row, satellite), and values at these multipliers."""
    for row in range(len(values)):
        reward = values[row]
        for node in nodes[row]:
            reward += multipliers[node]
        add_cut(bundle, stage, nodes[row], reward)
