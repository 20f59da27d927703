"""The pricing heuristic: good configurations of one stage, quickly and without a proof."""

import numpy as np

from rephase_services.arrays import BitArray, FloatArray, IndexArray
from rephase_services.compiled import bare_kernel, inline_kernel, kernel
from rephase_services.optimizer.auto.bits import NO_BITS, popcount
from rephase_services.optimizer.auto.bundle import Bundle, add_cut
from rephase_services.optimizer.auto.stage_tables import StageTable, fill_overlap

_NOWHERE = -1


@inline_kernel
def _best_slot(
    table: StageTable, multipliers: FloatArray, taken: IndexArray, satellite: int, gains: FloatArray
) -> None:
    """Move a satellite to its best slot given the others, counting overlap pair by pair.

    That charges twice for a cell that two others see, but is many times quicker than the bitsets.
    """
    first, base = np.uint64(table.first_node[satellite]), np.uint64(table.base)
    count = np.uint64(table.first_node[satellite + 1]) - first
    for slot in range(count):
        gains[slot] = table.solo_reward[first + slot] - multipliers[base + first + slot]
    for other in range(len(taken)):
        if other != satellite and taken[other] != _NOWHERE:
            node = np.uint64(taken[other]) - base
            if not table.has_overlap[node]:
                fill_overlap(table, taken[other] - table.base)
            for slot in range(count):
                gains[slot] -= table.overlap[node, first + slot]
    best, highest = first, -np.inf
    for slot in range(count):
        if gains[slot] > highest:
            best, highest = first + slot, gains[slot]
    taken[satellite] = base + best


@bare_kernel
def _reward(table: StageTable, taken: IndexArray, seen: BitArray) -> float:
    total = 0.0
    for word in range(len(seen)):
        seen[word] = NO_BITS
    for node in taken:
        total += table.solo_reward[node - table.base]
        row = table.rows[node - table.base]
        for word in range(len(seen)):
            total -= table.reward[word] * popcount(seen[word] & row[word])
            seen[word] |= row[word]
    return total


@kernel
def find_columns(
    table: StageTable,
    multipliers: FloatArray,
    bundle: Bundle,
    stage: int,
    floor: float,
    draws: FloatArray,
) -> None:
    """Add to the bundle the local optima that are worth more than `floor`. All thresholds are 1.

    An iterated local search: Lourenço, Martin and Stützle (2003), "Iterated Local Search". Each row
    of `draws`, uniform in [0, 1), makes one start: a known cut with some satellites taken out, and
    one put in a random slot. Best responses follow, for at most four sweeps, which caps the work on
    a start that is slow to converge.
    """
    satellite_count = len(table.first_node) - 1
    taken = np.empty(satellite_count, np.int32)
    seen, gains = np.empty(len(table.reward), np.uint64), np.empty(len(table.solo_reward))
    for draw in draws:
        cut, satellite = int(draw[0] * bundle.size[stage]), int(draw[1] * satellite_count)
        for other in range(satellite_count):
            is_kept = bundle.size[stage] > 0 and draw[4 + other] > draw[3]
            taken[other] = bundle.nodes[stage, cut, other] if is_kept else _NOWHERE
        first, end = table.first_node[satellite], table.first_node[satellite + 1]
        node = table.base + first + int(draw[2] * (end - first))
        taken[satellite] = node if multipliers[node] < np.inf else _NOWHERE
        unmoved = 0
        for _ in range(4 * satellite_count):
            satellite = (satellite + 1) % satellite_count
            before = taken[satellite]
            _best_slot(table, multipliers, taken, satellite, gains)
            unmoved = unmoved + 1 if taken[satellite] == before else 1
            if unmoved == satellite_count:
                break
        value = reward = _reward(table, taken, seen)
        for node in taken:
            value -= multipliers[node]
        if value > floor:
            add_cut(bundle, stage, taken, reward)
