"""Calls to the optimizer."""

import asyncio
import json
from collections.abc import Iterable, Iterator, Sequence
from typing import BinaryIO, TypeVar, cast

import numpy as np
from google.protobuf.message import Message

from rephase._errors import ServiceError
from rephase._planning.coverage import stage_rewards, windows_of
from rephase._planning.job import IntArray, Job, reward_chunks
from rephase._planning.matrices import Matrices, slot_array
from rephase._transport.calls import Responses
from rephase_api.optimizer.v1 import optimizer_pb2
from rephase_api.optimizer.v1.optimizer_pb2 import Solution, SolveOptions
from rephase_api.problem.v1 import problem_pb2

Request = TypeVar(
    "Request",
    optimizer_pb2.SolveRequest,
    optimizer_pb2.ComputeBoundRequest,
    optimizer_pb2.ExportModelRequest,
    optimizer_pb2.SubmitSolveRequest,
)

_STOP_POLL_S = 0.05
_SHORTEST_RETRY_S = 1.0


def problem_requests(
    request: type[Request],
    job: Job,
    matrices: Matrices,
    budgets_m_s: Sequence[float | None] | None = None,
    edge_rewards: Sequence[problem_pb2.EdgeRewardChunk] = (),
) -> Iterator[Request]:
    """`budgets_m_s` stands in for the scenario's budgets; None within it is no limit."""
    header = optimizer_pb2.ProblemHeader(
        stage_boundaries=job.scenario.horizon.stage_boundaries,
        target_count=len(job.scenario.targets),
        budgets=[
            optimizer_pb2.Budget(delta_v_m_s=budget_m_s)
            for budget_m_s in (job.budgets_m_s if budgets_m_s is None else budgets_m_s)
        ],
    )

    def carrying(field: str, chunks: Iterable[Message]) -> Iterator[Request]:
        for chunk in chunks:
            # Constructor arguments would encode and decode the chunk at each level.
            message = request()
            getattr(message.part, field).CopyFrom(chunk)
            yield message

    yield from carrying("header", [header])
    yield from carrying("rewards", reward_chunks(job.scenario.rewards))
    for visibility, costs in zip(matrices.visibility, matrices.costs, strict=True):
        yield from carrying("visibility", visibility)
        yield from carrying("costs", costs)
    yield from carrying("edge_rewards", edge_rewards)


def slots_of(solution: Solution) -> IntArray:
    """(satellite, stage)."""
    return np.array([list(path.slots) for path in solution.paths], dtype=np.int64)


async def solve(
    job: Job,
    matrices: Matrices,
    options: SolveOptions,
    budgets_m_s: Sequence[float | None] | None = None,
    edge_rewards: Sequence[problem_pb2.EdgeRewardChunk] = (),
) -> Solution:
    """The optimizer's last word, or its best so far once `job.stop` is set."""
    follower = _Follower(job, options)

    def requests() -> Iterator[optimizer_pb2.SolveRequest]:
        yield optimizer_pb2.SolveRequest(options=follower.options_left())
        yield from problem_requests(
            optimizer_pb2.SolveRequest, job, matrices, budgets_m_s, edge_rewards
        )

    job.stop.is_armed = True
    job.report("Solving")
    call = asyncio.create_task(job.services.optimizer.call("Solve", requests, follower.read))
    try:
        while not call.done() and not job.stop.is_set():
            await asyncio.wait([call], timeout=_STOP_POLL_S)
        if call.done():
            return call.result()
    finally:
        call.cancel()
    solution = follower.best if follower.best is not None else _staying_put(job, matrices)
    solution.termination = optimizer_pb2.TERMINATION_CANCELLED
    return solution


class _Follower:
    """Keeps the best plan across attempts, and charges them all to one time limit."""

    def __init__(self, job: Job, options: SolveOptions) -> None:
        self.best: Solution | None = None
        self._job = job
        self._options = options

    def options_left(self) -> SolveOptions:
        options = SolveOptions()
        options.CopyFrom(self._options)
        if self.best is not None:
            left_s = options.time_limit_s - self.best.solve_time_s
            options.time_limit_s = max(left_s, min(options.time_limit_s, _SHORTEST_RETRY_S))
        return options

    async def read(self, responses: Responses) -> Solution:
        earlier = self.best
        async for response in responses:
            if response.HasField("notice"):
                self._job.notify(response.notice)
            elif response.HasField("solution"):
                self.best = best = _merged(earlier, response.solution)
                bound = best.upper_bound if best.HasField("upper_bound") else None
                self._job.report("Solving", best.reward, bound)
        if self.best is None or not self.best.termination:
            raise ServiceError("The optimizer ended its answer without a final plan.")
        return self.best


def _merged(earlier: Solution | None, latest: Solution) -> Solution:
    """The latest word of a retry, with the lost attempt's plan if the retry has not caught up."""
    if earlier is None:
        return latest
    latest.solve_time_s += earlier.solve_time_s
    has_caught_up = latest.proven_optimal or latest.reward >= earlier.reward
    if has_caught_up or latest.termination == optimizer_pb2.TERMINATION_METHOD_END:
        return latest
    merged = Solution()
    merged.CopyFrom(earlier)
    merged.termination, merged.solve_time_s = latest.termination, latest.solve_time_s
    return merged


def _staying_put(job: Job, matrices: Matrices) -> Solution:
    rewards = stage_rewards(job.scenario, [windows_of(one, 0) for one in matrices.visibility])
    stay = optimizer_pb2.Path(slots=[0] * job.stage_count, delta_v_m_s=[0.0] * job.stage_count)
    return Solution(
        paths=[stay] * len(matrices.satellites), reward=rewards.sum(), stage_rewards=rewards
    )


async def compute_bound(
    job: Job, matrices: Matrices, options: optimizer_pb2.BoundOptions
) -> optimizer_pb2.ComputeBoundResponse:
    def requests() -> Iterator[optimizer_pb2.ComputeBoundRequest]:
        yield optimizer_pb2.ComputeBoundRequest(options=options)
        yield from problem_requests(optimizer_pb2.ComputeBoundRequest, job, matrices)

    job.report("Computing the bound")
    response = await job.services.optimizer.ask("ComputeBound", requests)
    return cast(optimizer_pb2.ComputeBoundResponse, response)


async def export_model(job: Job, matrices: Matrices, file: BinaryIO) -> None:
    def requests() -> Iterator[optimizer_pb2.ExportModelRequest]:
        return problem_requests(optimizer_pb2.ExportModelRequest, job, matrices)

    async def write(responses: Responses) -> None:
        file.seek(0)
        file.truncate()
        file.writelines(f"* {line}\n".encode() for line in _legend(matrices))
        async for response in responses:
            file.write(response.mps)

    job.report("Writing the model")
    await job.services.optimizer.call("ExportModel", requests, write)


def _legend(matrices: Matrices) -> Iterator[str]:
    """The optimizer knows satellites and slots only by number. JSON keeps a name on one line."""
    for number, satellite in enumerate(matrices.satellites, start=1):
        yield f"satellite {number} {json.dumps(satellite.name)}"
        for slot, offset in enumerate(slot_array(satellite.slot_sets[0]).tolist()):
            yield f"slot {number} {slot} {' '.join(map(repr, offset))}"
