"""The loop between the three services that raises the flown reward."""

import asyncio
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rephase._planning import solving
from rephase._planning.job import Job
from rephase._planning.matrices import Matrices
from rephase._progress import Progress
from rephase._transit.edges import EdgeRewards, rewards_left, score_transits, slot_count
from rephase._transit.trials import Trial, try_slots, try_within_budgets
from rephase._transit.turns import Turn
from rephase_api.optimizer.v1 import optimizer_pb2
from rephase_api.optimizer.v1.optimizer_pb2 import Solution, SolveOptions
from rephase_api.problem.v1.problem_pb2 import EdgeRewardChunk

_INSTANT_SHARE = 1 / 3
"""Of the time limit, for the solve that ignores the transit."""
_LEAST_INSTANT_S = 2.0
"""A short limit has little room for turns, so its instant plan should be the usual one."""
_SECOND_INSTANT_SHARE = 0.8
"""Of the time that is left: the rest is for flying that plan."""
_JOINT_SHARE = 1 / 6
_JOINT_GAP = 0.002
"""A joint solve's rewards are estimates, so closing its gap further would prove nothing."""
_ATTEMPTS = 6
_POLL_S = 0.05


async def plan_flown(job: Job, matrices: Matrices, options: SolveOptions) -> Solution:
    """The best plan found whose burns keep the budgets. Its rewards are as flown."""
    first = _changed(options, time_limit_s=_instant_time_s(options.time_limit_s))
    instant = await solving.solve(_without_figures(job), matrices, first)
    slots = solving.slots_of(instant)
    search = _Search(job, matrices, options, await try_slots(job, matrices, np.zeros_like(slots)))
    start = await try_within_budgets(job, matrices, slots)
    search.offer(start)
    # As for any plan, the first upload, compiling and one flight are not charged to the limit.
    began_s = time.monotonic() - instant.solve_time_s
    deadline_s = began_s + options.time_limit_s

    async def run() -> None:
        await search.run(start)
        again_s = (deadline_s - time.monotonic()) * _SECOND_INSTANT_SHARE
        was_cut_short = instant.termination == optimizer_pb2.TERMINATION_TIME_LIMIT
        if was_cut_short and again_s > first.time_limit_s:
            await search.run(await search.solve(_changed(options, time_limit_s=again_s)))

    termination = await _until_stopped(job, asyncio.create_task(run()), deadline_s)
    best = search.best
    return Solution(
        paths=[
            optimizer_pb2.Path(
                slots=path.tolist(), delta_v_m_s=[move.delta_v_m_s for move in flown.transfers]
            )
            for path, flown in zip(best.slots, best.flight.satellites, strict=True)
        ],
        reward=best.reward,
        stage_rewards=best.flight.flown_stage_rewards,
        termination=termination,
        solve_time_s=time.monotonic() - began_s,
        warnings=instant.warnings,
    )


def _instant_time_s(time_limit_s: float) -> float:
    return max(time_limit_s * _INSTANT_SHARE, min(time_limit_s, _LEAST_INSTANT_S))


class _Search:
    """Satellites take turns until none gains. A joint solve then offers a new place to start."""

    def __init__(self, job: Job, matrices: Matrices, options: SolveOptions, staying: Trial) -> None:
        self.best = staying
        self._report = job.report
        self._job, self._matrices, self._options = _without_figures(job), matrices, options
        self._movers = [
            index
            for index, budget_m_s in enumerate(job.budgets_m_s)
            if budget_m_s != 0 and slot_count(matrices, index) > 1
        ]
        self._edges: dict[int, EdgeRewards] = {}
        self._scored_on: dict[int, bytes] = {}

    def offer(self, trial: Trial) -> None:
        if trial.beats(self.best):
            self.best = trial
        self._report("Planning for the transit", self.best.reward)

    async def run(self, start: Trial) -> None:
        await self._settle(start)
        while len(self._edges) > 1:
            before = self.best
            await self._settle(await self._solve_jointly())
            if not self.best.gains_on(before):
                break

    async def solve(self, options: SolveOptions, edges: Sequence[EdgeRewardChunk] = ()) -> Trial:
        """Solve for all satellites at once, and fly that plan."""
        solution = await solving.solve(self._job, self._matrices, options, edge_rewards=edges)
        trial = await try_within_budgets(self._job, self._matrices, solving.slots_of(solution))
        self.offer(trial)
        return trial

    async def _settle(self, trial: Trial) -> None:
        waiting = list(self._movers)
        while waiting:
            index = waiting.pop(0)
            before, trial = trial, await self._take_turn(trial, index)
            self.offer(trial)
            if trial.gains_on(before):
                waiting += [one for one in self._movers if one != index and one not in waiting]

    async def _take_turn(self, trial: Trial, index: int) -> Trial:
        job, matrices = self._job, self._matrices
        rewards = rewards_left(job, trial.flight, index)
        if self._scored_on.get(index) != (key := rewards.SerializeToString()):
            self._edges[index] = await score_transits(job, matrices, index, rewards)
            self._scored_on[index] = key
        # One satellite is a path problem, which the default engine solves exactly and at once.
        options = _changed(self._options, engine=optimizer_pb2.ENGINE_AUTO, relative_gap=0)
        turn = Turn(job, matrices, index, rewards, self._edges[index])
        return await turn.improve(trial, options, _ATTEMPTS)

    async def _solve_jointly(self) -> Trial:
        options = _changed(
            self._options,
            time_limit_s=self._options.time_limit_s * _JOINT_SHARE,
            relative_gap=max(self._options.relative_gap, _JOINT_GAP),
        )
        edges = [chunk for index, own in self._edges.items() for chunk in own.chunks(index)]
        return await self.solve(options, edges)


async def _until_stopped(
    job: Job, search: asyncio.Task[None], deadline_s: float
) -> "optimizer_pb2.Termination.ValueType":
    try:
        while not job.stop.is_set():
            if search.done():
                search.result()
                return optimizer_pb2.TERMINATION_METHOD_END
            if (left_s := deadline_s - time.monotonic()) <= 0:
                return optimizer_pb2.TERMINATION_TIME_LIMIT
            await asyncio.wait([search], timeout=min(left_s, _POLL_S))
        return optimizer_pb2.TERMINATION_CANCELLED
    finally:
        search.cancel()
        await asyncio.gather(search, return_exceptions=True)


def _changed(options: SolveOptions, **fields: float) -> SolveOptions:
    copy = SolveOptions()
    copy.CopyFrom(options)
    for name, value in fields.items():
        setattr(copy, name, value)
    return copy


def _without_figures(job: Job) -> Job:
    """The rewards and bounds of the solves on the way are not the plan's, and would mislead."""

    def forward(progress: Progress) -> None:
        if progress.is_notice:
            job.notify(progress.activity)

    return replace(job, on_progress=forward)
