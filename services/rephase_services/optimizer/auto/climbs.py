"""Good configurations of one stage, quickly and without a proof."""

import numpy as np

from rephase_services.arrays import BitArray, FloatArray, IndexArray
from rephase_services.compiled import bare_kernel, kernel
from rephase_services.optimizer.auto.bits import NO_BITS, popcount
from rephase_services.optimizer.auto.bundle import Bundle, add_plane
from rephase_services.optimizer.auto.stages import StageTable

_NOWHERE = -1


@bare_kernel
def _place_best(
    table: StageTable,
    price: FloatArray,
    taken: IndexArray,
    satellite: int,
    scratch: tuple[BitArray, FloatArray],
) -> float:
    """Move a satellite to its best slot given the others. Returns the rise in reward from it."""
    seen, gains = scratch
    first, count = (
        table.first_node[satellite],
        table.first_node[satellite + 1] - table.first_node[satellite],
    )
    for word in range(len(seen)):
        seen[word] = NO_BITS
    for other in range(len(taken)):
        if other != satellite and taken[other] != _NOWHERE:
            row = table.rows[taken[other] - table.base]
            for word in range(len(seen)):
                seen[word] |= row[word]
    for slot in range(count):
        gains[slot] = table.alone[np.uint64(first + slot)]
    for word in range(len(seen)):
        bits, reward, lost = table.bits[word, first : first + count], table.reward[word], seen[word]
        for slot in range(count if lost != NO_BITS else 0):
            gains[slot] -= reward * popcount(bits[slot] & lost)
    best, own_price = 0, price[table.base + first :]
    for slot in range(count):
        if gains[slot] - own_price[slot] > gains[best] - own_price[best]:
            best = slot
    taken[satellite] = table.base + first + best
    gain: float = gains[best]
    return gain


@bare_kernel
def _reward(table: StageTable, taken: IndexArray, seen: BitArray) -> float:
    total = 0.0
    for word in range(len(seen)):
        seen[word] = NO_BITS
    for node in taken:
        total += table.alone[node - table.base]
        row = table.rows[node - table.base]
        for word in range(len(seen)):
            total -= table.reward[word] * popcount(seen[word] & row[word])
            seen[word] |= row[word]
    return total


@kernel
def climb(
    table: StageTable,
    price: FloatArray,
    bundle: Bundle,
    stage: int,
    floor: float,
    draws: FloatArray,
) -> None:
    """Add to the bundle the local optima that are worth more than `floor`. All thresholds are 1.

    Each row of `draws`, uniform in [0, 1), makes one start: a known plane with some satellites
    taken out, and one of them put back anywhere.
    """
    satellite_count = len(table.first_node) - 1
    taken = np.empty(satellite_count, np.int32)
    scratch = np.empty(len(table.reward), np.uint64), np.empty(len(table.alone))
    for draw in draws:
        plane, satellite = int(draw[0] * bundle.size[stage]), int(draw[1] * satellite_count)
        for other in range(satellite_count):
            is_kept = bundle.size[stage] > 0 and draw[4 + other] > draw[3]
            taken[other] = bundle.nodes[stage, plane, other] if is_kept else _NOWHERE
        first, end = table.first_node[satellite], table.first_node[satellite + 1]
        node = table.base + first + int(draw[2] * (end - first))
        taken[satellite] = node if price[node] < np.inf else _NOWHERE
        unmoved = 0
        for _ in range(4 * satellite_count):
            satellite = (satellite + 1) % satellite_count
            before = taken[satellite]
            _place_best(table, price, taken, satellite, scratch)
            unmoved = unmoved + 1 if taken[satellite] == before else 1
            if unmoved == satellite_count:
                break
        value = reward = _reward(table, taken, scratch[0])
        for node in taken:
            value -= price[node]
        if value > floor:
            add_plane(bundle, stage, taken, reward)
