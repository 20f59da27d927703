"""The physical manoeuvre model: an impulsive plane change, then a phasing manoeuvre."""

import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from rephase_api.limits import BUDGET_SLACK_M_S
from rephase_services.transfer import path
from rephase_services.transfer.costs import CostRows, cost_rows
from rephase_services.transfer.formulas import Costs
from rephase_services.transfer.model import Transits
from rephase_services.transfer.mover import Mover
from rephase_services.transfer.schedule import schedule
from rephase_services.transfer.slot_pairs import matrix_blocks, path_moves

_QUIET_S = 0.15
"""Time left for more costs, and for the last to reach the optimizer, which may share this GIL."""


@dataclass(frozen=True)
class PhysicalModel:
    """A ManoeuvreModel with closed-form costs, and burns that are corrected under J2."""

    mover: Mover

    def costs(self, block_moves: int) -> Iterator[CostRows]:
        blocks = matrix_blocks(self.mover, block_moves)
        yield from cost_rows(self.mover, ((one.stage, one.rows, one.costs()) for one in blocks))
        _INTEGRATOR.load_when_quiet()

    def transits(self, budget_m_s: float, block_moves: int) -> Iterator[Transits]:
        """Forward dynamic programming finds the least delta-v that reaches each origin.

        A move is left out if it costs more than the budget has left after that.
        """
        spent_m_s = np.zeros(1)
        mover = self.mover
        for stage, blocks in groupby(matrix_blocks(mover, block_moves), lambda one: one.stage):
            left_m_s = np.where(np.isfinite(spent_m_s), budget_m_s + BUDGET_SLACK_M_S, 0.0)
            left_m_s -= spent_m_s
            reached_m_s = np.full(len(mover.satellite.offsets_deg[stage]), np.inf)
            for stages, _, rows, distinct, entry in blocks:
                costs_m_s = distinct.costs.delta_v_m_s.take(entry)
                reached_m_s = np.minimum(reached_m_s, (costs_m_s + spent_m_s[rows, None]).min(0))
                origin, destination = np.nonzero(
                    (costs_m_s > 0) & np.isfinite(costs_m_s) & (costs_m_s <= left_m_s[rows, None])
                )
                if len(origin):
                    pairs = stages.pairs(stage, origin + rows.start, destination)
                    moves = schedule(
                        stages.planes, pairs, distinct.take(entry[origin, destination])
                    )
                    yield Transits(stage, mover.burn_window(stage).revolutions, moves)
            spent_m_s = reached_m_s

    def transfers(self) -> Iterator[path.Transfer]:
        from rephase_services.transfer.open_loop import fly  # Imports numba.

        planes, pairs, moves = path_moves(self.mover)
        costed = (
            path.costed_transfer(self.mover, stage, Costs(*costs))
            for stage, costs in enumerate(zip(*moves.costs, strict=True))
        )
        return fly(self.mover, costed, schedule(planes, pairs, moves))

    def arcs(self, transfers: list[path.Transfer]) -> list[path.Arc]:
        return path.arcs(self.mover, [each for each in transfers if each.delta_v_m_s > 0])


class _Integrator:
    """Numba is slow to load, so do it while the caller is solving."""

    def __init__(self) -> None:
        self._due_s = 0.0
        self._is_first = threading.Lock()

    def load_when_quiet(self) -> None:
        self._due_s = time.monotonic() + _QUIET_S
        if self._is_first.acquire(blocking=False):
            threading.Thread(target=self._load, daemon=True).start()

    def _load(self) -> None:
        while (wait_s := self._due_s - time.monotonic()) > 0:
            time.sleep(wait_s)
        from rephase_services.transfer.warm_up import warm_up

        warm_up()


_INTEGRATOR = _Integrator()
