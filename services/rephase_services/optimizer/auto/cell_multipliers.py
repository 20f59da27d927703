"""A bound for large fleets: Lagrangian relaxation of the coverage constraints.

Take a cell with threshold r, and any multiplier m from 0 to reward / r. Covered or not, the cell
pays at most (reward - r * m) plus m for each viewer. That separates the satellites: the bound is
the sum of the first terms, plus each satellite's best path when a cell is worth its multiplier. See
docs/model.md.
"""

import numpy as np
from numpy.typing import NDArray

from rephase_services.arrays import FloatArray, IndexArray, IntArray
from rephase_services.compiled import bare_kernel
from rephase_services.optimizer.auto.bits import NO_BITS, WORD_BITS, popcount
from rephase_services.optimizer.auto.cells import Cells
from rephase_services.optimizer.auto.graph import along_path
from rephase_services.optimizer.auto.model import Model
from rephase_services.optimizer.auto.paths import best_path

_CellArray = NDArray[np.uint32]
"""Unsigned, which spares kernels a test for negative indices."""

_STEP = 0.6
"""How far a multiplier stands from its centre for each viewer in excess, as a share of its range.
"""
_PULL = 6.0
"""How many times as fast as the mean of the paths the centre moves. Faster swings more at first."""
_FIRST_WEIGHT = 6
"""The first paths count as those of this many steps, which damps the start."""


class CellMultipliers:
    """Lowers `bound` by a proximal method, whose subproblems take Frank-Wolfe steps.

    The multipliers stand off a centre by the excess of viewers in a running mean of the best paths,
    and the centre follows them. After Swoboda and Kolmogorov (2019), "MAP Inference via
    Block-Coordinate Frank-Wolfe Algorithm". Any multipliers in range give a valid bound, so the
    step rules affect only how tight it is.
    """

    def __init__(self, model: Model, nodes: IntArray) -> None:
        self._model, cells = model, model.cells
        bit_counts = np.cumsum(np.bitwise_count(cells.entry_bits), dtype=np.int64)
        self._first_seen = np.concatenate([[0], bit_counts])[cells.first_entry]
        bits = np.empty(self._first_seen[-1], dtype=np.int32)
        _list_bits(cells, bits)
        # Words are mostly padding when rewards all differ, so number the cells afresh.
        is_cell = np.zeros(len(cells.reward) * WORD_BITS, dtype=np.bool_)
        is_cell[bits] = True
        self._seen = (np.cumsum(is_cell, dtype=np.uint32) - np.uint32(1))[bits]
        word = np.flatnonzero(is_cell) // WORD_BITS
        self._threshold = cells.threshold[word].astype(np.float64)
        self._highest = cells.reward[word] / self._threshold
        self._paths = nodes.copy()
        self._excess = np.zeros(len(word))
        self._blend_excess(1.0)
        guess = self._highest * np.where(self._excess > 0, 0.5, 1.0)
        # The more the satellites crowd each other, the lower the best multipliers are.
        self._centre = min((guess / 2**halvings for halvings in range(6)), key=self._bound_at)
        self.bound, self._steps = self._bound_at(self._centre), _FIRST_WEIGHT
        self._blend_excess(1.0)

    def step(self) -> None:
        self._steps += 1
        share, multipliers = 2 / self._steps, np.empty(len(self._centre))
        _stand_off(self._centre, self._excess, self._highest, _PULL * share, multipliers)
        self.bound = min(self.bound, self._bound_at(multipliers))
        self._blend_excess(share)

    def _bound_at(self, multipliers: FloatArray) -> float:
        """The dual function, plus `epsilon` for rounding. Leaves the best paths in `_paths`."""
        model, graph = self._model, self._model.graph
        value = model.cells.own_reward + model.mask
        _add_multipliers(self._first_seen, self._seen, multipliers, value)
        bound = float((self._threshold * (self._highest - multipliers)).sum()) + model.epsilon
        for satellite, path in enumerate(self._paths):
            known = float(value[path].sum()) + along_path(graph, graph.edge_reward, satellite, path)
            bound += max(known, best_path(graph, satellite, value, known, 0.0, path[None]))
        return bound

    def _blend_excess(self, share: float) -> None:
        """Blend a subgradient into the running mean: viewers on `_paths`, less the threshold."""
        _fade(self._excess, self._threshold, share)
        _add_viewers(self._first_seen, self._seen, self._paths, share, self._excess)


@bare_kernel
def _stand_off(
    centre: FloatArray, excess: FloatArray, highest: FloatArray, pull: float, out: FloatArray
) -> None:
    """Put the next multipliers in `out`, and move the centre by `pull` of the way to them."""
    for cell in range(len(centre)):
        moved = centre[cell] - _STEP * excess[cell] * highest[cell]
        out[cell] = min(max(moved, 0.0), highest[cell])
        centre[cell] += pull * (out[cell] - centre[cell])


@bare_kernel
def _fade(excess: FloatArray, threshold: FloatArray, share: float) -> None:
    for cell in range(len(excess)):
        excess[cell] -= share * (threshold[cell] + excess[cell])


@bare_kernel
def _list_bits(cells: Cells, seen: IndexArray) -> None:
    count = 0
    for entry in range(len(cells.entry_bits)):
        bits = cells.entry_bits[entry]
        while bits != NO_BITS:
            below = bits - np.uint64(1)
            seen[count] = cells.entry_word[entry] * WORD_BITS + popcount(below & ~bits)
            bits &= below
            count += 1


@bare_kernel
def _add_multipliers(
    first_seen: IntArray, seen: _CellArray, multipliers: FloatArray, value: FloatArray
) -> None:
    for node in range(len(value)):
        index, end = np.uint64(first_seen[node]), np.uint64(first_seen[node + 1])
        one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
        total = 0.0
        # Four at a time, so that most additions need not wait for the last.
        while index + three < end:
            total += (multipliers[seen[index]] + multipliers[seen[index + one]]) + (
                multipliers[seen[index + two]] + multipliers[seen[index + three]]
            )
            index += four
        for rest in range(index, end):
            total += multipliers[seen[rest]]
        value[node] += total


@bare_kernel
def _add_viewers(
    first_seen: IntArray, seen: _CellArray, nodes: IntArray, share: float, viewers: FloatArray
) -> None:
    for path in nodes:
        for node in path:
            for cell in seen[first_seen[node] : first_seen[node + 1]]:
                viewers[cell] += share
