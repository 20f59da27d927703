"""A bound for fleets too large to search a stage of: put a price on each shared cell.

A cell with threshold r pays its reward only with r viewers. So at any price from 0 to reward / r,
it is worth no more than reward - r * price, plus the price for each viewer. That parts the
satellites: the bound is those remainders plus each satellite's best path.
"""

import numpy as np

from rephase_services.arrays import FloatArray, IndexArray, IntArray
from rephase_services.compiled import bare_kernel
from rephase_services.optimizer.auto.bits import NO_BITS, WORD_BITS, popcount
from rephase_services.optimizer.auto.cells import Cells
from rephase_services.optimizer.auto.graph import along_path
from rephase_services.optimizer.auto.model import Model
from rephase_services.optimizer.auto.paths import best_path

_FIRST_PACE, _SLOWEST_PACE, _RESTART_PACE = 0.5, 2e-4, 0.05
_PATIENCE = 12


class CellPrices:
    """Moves the prices by the volume algorithm: against a running mean of the subgradients, from
    the best prices so far, by a share (the pace) of Polyak's step."""

    def __init__(self, model: Model, nodes: IntArray) -> None:
        self._model, cells = model, model.cells
        bit_counts = np.cumsum(np.bitwise_count(cells.entry_bits), dtype=np.int64)
        self._first_seen = np.concatenate([[0], bit_counts])[cells.first_entry]
        self._seen = np.empty(self._first_seen[-1], dtype=np.int32)
        _list_bits(cells, self._seen)
        # Words are mostly padding when rewards all differ, so number the cells afresh.
        is_cell = np.zeros(len(cells.reward) * WORD_BITS, dtype=np.bool_)
        is_cell[self._seen] = True
        self._seen = (np.cumsum(is_cell, dtype=np.int32) - 1)[self._seen]
        word = np.flatnonzero(is_cell) // WORD_BITS
        self._threshold = cells.threshold[word].astype(np.float64)
        self._highest = cells.reward[word] / self._threshold
        self._paths = nodes.copy()
        guess = self._highest * np.where(self._excess_viewers() > 0, 0.5, 1.0)
        # The more the satellites crowd each other, the lower the right prices are.
        self._price = min((guess / 2**halvings for halvings in range(6)), key=self._bound_at)
        self.bound, self._excess = self._bound_at(self._price), self._excess_viewers()
        self._pace, self._failures = _FIRST_PACE, 0

    def step(self, reward: float) -> None:
        """Try new prices, aiming at a bound of `reward`."""
        can_move = np.where(self._excess > 0, self._price > 0, self._price < self._highest)
        direction = self._excess * can_move * self._highest
        slope = float((direction * self._excess).sum()) + 1e-300
        length = self._pace * max(self.bound - reward, 0.0) / slope
        price = np.clip(self._price - length * direction, 0.0, self._highest)
        bound = self._bound_at(price)
        self._excess += np.clip(self._pace / 5, 0.005, 0.05) * (
            self._excess_viewers() - self._excess
        )
        if bound < self.bound:
            self.bound, self._price, self._failures = bound, price, 0
            self._pace = min(self._pace * 1.1, 1.0)
        else:
            self._failures += 1
            self._pace *= 0.66 if self._failures % _PATIENCE == 0 else 1.0
            self._pace = self._pace if self._pace > _SLOWEST_PACE else _RESTART_PACE

    def _bound_at(self, price: FloatArray) -> float:
        model, graph = self._model, self._model.graph
        value = model.cells.own_reward + model.bias
        _add_prices(self._first_seen, self._seen, price, value)
        bound = float((self._threshold * (self._highest - price)).sum()) + model.tie
        for satellite, path in enumerate(self._paths):
            known = float(value[path].sum()) + along_path(graph, graph.edge_reward, satellite, path)
            bound += max(known, best_path(graph, satellite, value, known, 0.0, path))
        return bound

    def _excess_viewers(self) -> FloatArray:
        excess = -self._threshold
        _count_viewers(self._first_seen, self._seen, self._paths, excess)
        return excess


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
def _add_prices(
    first_seen: IntArray, seen: IndexArray, price: FloatArray, value: FloatArray
) -> None:
    for node in range(len(value)):
        total = 0.0
        for cell in seen[first_seen[node] : first_seen[node + 1]]:
            total += price[np.uint32(cell)]
        value[node] += total


@bare_kernel
def _count_viewers(
    first_seen: IntArray, seen: IndexArray, nodes: IntArray, viewers: FloatArray
) -> None:
    for path in nodes:
        for node in path:
            for cell in seen[first_seen[node] : first_seen[node + 1]]:
                viewers[cell] += 1
