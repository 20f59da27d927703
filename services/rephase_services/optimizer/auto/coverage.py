"""How many satellites see each shared cell, kept up to date as satellites come and go.

`counts` is (digit, word): the binary digits of viewers less threshold, in two's complement, for 64
cells at once. So a cell is one viewer short exactly when all its digits are 1, and the last row
keeps those cells ready.
"""

import numpy as np

from rephase_services.arrays import BitArray, FloatArray, IntArray
from rephase_services.compiled import bare_kernel, kernel
from rephase_services.optimizer.auto.bits import ALL_BITS, NO_BITS, popcount
from rephase_services.optimizer.auto.cells import Cells


def empty_counts(cells: Cells, satellite_count: int) -> BitArray:
    digits = np.arange(satellite_count.bit_length() + 1)
    ones = np.vstack([-cells.threshold >> digits[:, None] & 1, cells.threshold == 1])
    return np.where(ones, ALL_BITS, NO_BITS)


@bare_kernel
def update_counts(cells: Cells, counts: BitArray, node: int, is_leaving: bool) -> None:
    """Add a node's cells to the counts, or take them off."""
    borrow = ALL_BITS if is_leaving else NO_BITS
    for entry in range(cells.first_entry[node], cells.first_entry[node + 1]):
        word = np.uint32(cells.entry_word[entry])
        carry, one_short = cells.entry_bits[entry], ALL_BITS
        for digit in range(len(counts) - 1):
            before = counts[digit, word]
            counts[digit, word] = before ^ carry
            one_short &= before ^ carry
            carry &= before ^ borrow
        counts[-1, word] = one_short


@bare_kernel
def gain(cells: Cells, counts: BitArray, node: int) -> float:
    """What the reward rises by if a satellite that is not counted takes the node."""
    total: float = cells.own_reward[node]
    other, one_short = 0.0, counts[-1]
    for entry in range(np.uint64(cells.first_entry[node]), np.uint64(cells.first_entry[node + 1])):
        word = np.uint32(cells.entry_word[entry])
        reward = cells.reward[word] * popcount(cells.entry_bits[entry] & one_short[word])
        total, other = other, total + reward  # Two sums in turn, so that neither has to wait.
    return total + other


@bare_kernel
def partial_gain(cells: Cells, counts: BitArray, node: int) -> float:
    """The reward of the cells that the node would bring from two viewers short to one."""
    total = 0.0
    for entry in range(cells.first_entry[node], cells.first_entry[node + 1]):
        word = cells.entry_word[entry]
        two_short = cells.entry_bits[entry] & ~counts[0, word]
        for digit in range(1, len(counts) - 1):
            two_short &= counts[digit, word]
        total += cells.reward[word] * popcount(two_short)
    return total


@kernel
def shares(cells: Cells) -> FloatArray:
    """(node,): its reward if each cell paid reward / threshold to every viewer.

    A covered cell has at least `threshold` viewers, so the sum over any plan's nodes is at least
    that plan's reward for coverage.
    """
    totals = cells.own_reward.copy()
    for node in range(len(totals)):
        for entry in range(cells.first_entry[node], cells.first_entry[node + 1]):
            word = cells.entry_word[entry]
            share = cells.reward[word] / cells.threshold[word]
            totals[node] += share * popcount(cells.entry_bits[entry])
    return totals


@kernel
def common_cells(cells: Cells, spans: IntArray, nodes: IntArray) -> FloatArray:
    """(satellite,): how many cells of its path any node in `spans`, (span, 2), sees too."""
    seen, common = np.zeros(len(cells.reward), np.uint64), np.zeros(len(nodes))
    for span in spans:
        for entry in range(cells.first_entry[span[0]], cells.first_entry[span[1]]):
            seen[cells.entry_word[entry]] |= cells.entry_bits[entry]
    for satellite in range(len(nodes)):
        for node in nodes[satellite]:
            for entry in range(cells.first_entry[node], cells.first_entry[node + 1]):
                bits = seen[cells.entry_word[entry]] & cells.entry_bits[entry]
                common[satellite] += popcount(bits)
    return common
