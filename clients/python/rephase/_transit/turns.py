"""One satellite's turn: its best path as flown, while the others keep theirs."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from rephase._planning import coverage, solving
from rephase._planning.flight import SatelliteFlight
from rephase._planning.job import IntArray, Job
from rephase._planning.matrices import Matrices
from rephase._transit.edges import EdgeRewards
from rephase._transit.trials import SAME_REWARD, Trial, try_slots
from rephase_api.optimizer.v1.optimizer_pb2 import Solution, SolveOptions
from rephase_api.problem.v1.problem_pb2 import CostChunk, RewardChunk, VisibilityChunk
from rephase_api.scenario.v1.scenario_pb2 import ResolvedScenario

Chunk = TypeVar("Chunk", CostChunk, VisibilityChunk)

_BUDGET_STEP_M_S = 1e-3


class Turn:
    """Given the others, a satellite's flown reward is a sum over its moves, so this is a
    problem of one satellite. The rewards of its moves start as estimates, and are replaced
    by the truth as they are flown."""

    def __init__(
        self, job: Job, matrices: Matrices, index: int, rewards: RewardChunk, edges: EdgeRewards
    ) -> None:
        self._job, self._matrices, self._index, self._edges = job, matrices, index, edges
        self._limit_m_s = job.budgets_m_s[index]
        scenario = ResolvedScenario(
            horizon=job.scenario.horizon, targets=job.scenario.targets, rewards=rewards
        )
        self._alone = replace(job, scenario=scenario)
        self._own = Matrices(
            [matrices.satellites[index]],
            [[_as_first(chunk) for chunk in matrices.visibility[index]]],
            [[_as_first(chunk) for chunk in matrices.costs[index]]],
        )

    async def improve(self, trial: Trial, options: SolveOptions, attempts: int) -> Trial:
        """The best of `trial` and of the paths that promise more than it."""
        index = self._index
        held = self._learn(trial.slots[index], trial.flight.satellites[index])
        tried = {trial.slots[index].tobytes()}
        for _ in range(attempts):
            solution = await self._solve(options)
            slots = trial.slots.copy()
            slots[index] = solving.slots_of(solution)[0]
            if slots[index].tobytes() in tried or solution.reward < held * (1 - SAME_REWARD):
                break
            tried.add(slots[index].tobytes())
            other = await try_slots(self._job, self._matrices, slots)
            flown = other.flight.satellites[index]
            earned = self._learn(slots[index], flown)
            if other.beats(trial):
                trial, held = other, earned
            if other.overspent:
                self._tighten(flown)
            elif earned >= solution.reward * (1 - SAME_REWARD):
                break
        return trial

    async def _solve(self, options: SolveOptions) -> Solution:
        edges = list(self._edges.chunks(satellite=0))
        return await solving.solve(self._alone, self._own, options, [self._limit_m_s], edges)

    def _learn(self, path: IntArray, flown: SatelliteFlight) -> float:
        """Put the true rewards on this path's moves, and return what it earns."""
        as_flown, in_slots = (
            coverage.stage_rewards(self._alone.scenario, [windows])
            for windows in (flown.flown_windows, flown.slot_windows)
        )
        moves = zip(np.r_[0, path[:-1]], path, strict=True)
        for rewards, move, gain in zip(self._edges.stages, moves, as_flown - in_slots, strict=True):
            rewards[move] = gain
        return float(as_flown.sum())

    def _tighten(self, flown: SatelliteFlight) -> None:
        """Allow only prices that would fit if their burns ran over as these did."""
        budget_m_s = self._job.budgets_m_s[self._index]
        assert budget_m_s is not None
        fitting_m_s = flown.priced_m_s * budget_m_s / flown.burned_m_s
        self._limit_m_s = max(fitting_m_s - _BUDGET_STEP_M_S, 0.0)


def _as_first(chunk: Chunk) -> Chunk:
    copy = type(chunk)()
    copy.CopyFrom(chunk)
    copy.satellite = 0
    return copy
