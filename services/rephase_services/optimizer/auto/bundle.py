"""Better prices from the configurations and paths seen so far: a proximal bundle method.

Each stage and each satellite is a block, the stages first. A plane is one of a block's choices:
at prices p it is worth its reward less p over its nodes for a stage, and plus p for a satellite.
The sum of each block's best plane models the bound from below. New prices minimise that model plus
|p - centre|^2 / (2 step). The dual of that is a mix of planes in each block, with
p = centre + step * (the stages' mix - the satellites' mix), and is solved by shifting weight
between two planes at a time.
"""

from typing import NamedTuple

import numpy as np

from rephase_services.arrays import FloatArray, IndexArray, IntArray
from rephase_services.compiled import bare_kernel, kernel

CAPACITY = 256


class Bundle(NamedTuple):
    """`nodes`: (block, plane, member). `reward`, `weight`, `age`: (block, plane). The rest are
    (block,): `size` planes are in use, each with `members` nodes, whose prices count by `sign`."""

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
def _worth(bundle: Bundle, block: int, plane: int, price: FloatArray) -> float:
    total = 0.0
    for member in range(bundle.members[block]):
        total += price[np.uint32(bundle.nodes[block, plane, member])]
    worth: float = bundle.reward[block, plane] + bundle.sign[block] * total
    return worth


@kernel
def best_planes(bundle: Bundle, price: FloatArray) -> FloatArray:
    """(block,): what its best plane is worth; -inf if it has none."""
    best = np.empty(len(bundle.size))
    for block in range(len(best)):
        best[block] = -np.inf
        for plane in range(bundle.size[block]):
            best[block] = max(best[block], _worth(bundle, block, plane, price))
    return best


@bare_kernel
def add_plane(bundle: Bundle, block: int, nodes: IndexArray, reward: float) -> None:
    """Add a plane unless it is there. A full block gives up the one longest without weight."""
    oldest = 0
    for plane in range(bundle.size[block]):
        member = 0
        while member < len(nodes) and bundle.nodes[block, plane, member] == nodes[member]:
            member += 1
        if member == len(nodes):
            bundle.age[block, plane] = 0
            return
        if bundle.age[block, plane] > bundle.age[block, oldest]:
            oldest = plane
    plane = oldest if bundle.size[block] == bundle.nodes.shape[1] else bundle.size[block]
    bundle.size[block] = max(bundle.size[block], plane + 1)
    for member in range(len(nodes)):
        bundle.nodes[block, plane, member] = nodes[member]
    bundle.reward[block, plane] = reward
    bundle.weight[block, plane] = bundle.age[block, plane] = 0


@bare_kernel
def drop_planes(bundle: Bundle, price: FloatArray, floors: FloatArray) -> None:
    """Drop the planes with a node of infinite price, or worth less than their block's floor."""
    for block in range(len(bundle.size)):
        kept = 0
        for plane in range(bundle.size[block]):
            worth = _worth(bundle, block, plane, price)
            for member in range(bundle.members[block]):
                bundle.nodes[block, kept, member] = bundle.nodes[block, plane, member]
            bundle.reward[block, kept] = bundle.reward[block, plane]
            bundle.weight[block, kept] = bundle.weight[block, plane]
            bundle.age[block, kept] = bundle.age[block, plane]
            kept += abs(worth) < np.inf and worth >= floors[block]
        bundle.size[block] = kept


@bare_kernel
def _shift(bundle: Bundle, block: int, price: FloatArray, step: float) -> float:
    """Move weight from the block's worst plane that has any to its best. Returns how far the mix
    fell short of the best before that."""
    best, worst, high, low, mixed = 0, 0, -np.inf, np.inf, 0.0
    for plane in range(bundle.size[block]):
        worth = _worth(bundle, block, plane, price)
        mixed += worth * bundle.weight[block, plane]
        if worth > high:
            best, high = plane, worth
        if worth < low and bundle.weight[block, plane] > 0:
            worst, low = plane, worth
    differing = 0
    for member in range(bundle.members[block]):
        differing += bundle.nodes[block, best, member] != bundle.nodes[block, worst, member]
    if differing:
        moved = min(bundle.weight[block, worst], (high - low) / (2 * differing * step))
        bundle.weight[block, worst] -= moved
        bundle.weight[block, best] += moved
        for member in range(bundle.members[block]):
            price[bundle.nodes[block, best, member]] -= bundle.sign[block] * step * moved
            price[bundle.nodes[block, worst, member]] += bundle.sign[block] * step * moved
    return high - mixed


@kernel
def mixes(bundle: Bundle, node_count: int) -> FloatArray:
    """(2, node): the weight on each node from the stages, and from the satellites. First makes
    each block's weights add up to 1 again, as planes come and go."""
    mix = np.zeros((2, node_count))
    for block in range(len(bundle.size)):
        total = 0.0
        for plane in range(bundle.size[block]):
            total += bundle.weight[block, plane]
        for plane in range(bundle.size[block]):
            weight = bundle.weight[block, plane] / total if total else 1.0 * (plane == 0)
            bundle.weight[block, plane] = weight
            for member in range(bundle.members[block]):
                mix[int(bundle.sign[block] > 0), bundle.nodes[block, plane, member]] += weight
    return mix


@kernel
def next_prices(
    bundle: Bundle, centre: FloatArray, step: float, tolerance: float, passes: int
) -> FloatArray:
    """Prices within `tolerance` of the best for the model near `centre`, as far as `passes` go."""
    price, mix = centre.copy(), mixes(bundle, len(centre))
    for node in range(len(price)):
        price[node] += step * (mix[0, node] - mix[1, node])
    for _ in range(passes):
        shortfall = 0.0
        for block in range(len(bundle.size)):
            shortfall += _shift(bundle, block, price, step)
        if shortfall <= tolerance:
            break
    for block in range(len(bundle.size)):
        for plane in range(bundle.size[block]):
            has_weight = bundle.weight[block, plane] > 0
            bundle.age[block, plane] = 0 if has_weight else bundle.age[block, plane] + 1
    return price


@bare_kernel
def add_configurations(
    bundle: Bundle, stage: int, nodes: IndexArray, values: FloatArray, price: FloatArray
) -> None:
    """Add a stage's planes, given their nodes, (row, satellite), and values at these prices."""
    for row in range(len(values)):
        reward = values[row]
        for node in nodes[row]:
            reward += price[node]
        add_plane(bundle, stage, nodes[row], reward)
