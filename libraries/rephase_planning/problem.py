"""An instance and its matrices as the messages of the optimizer's problem."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import TypeVar

import numpy as np
from google.protobuf.message import Message

from rephase_api.optimizer.v1 import optimizer_pb2
from rephase_api.packed import CHUNK_BYTES, pack
from rephase_api.problem.v1.problem_pb2 import EdgeRewardChunk, VisibilityChunk
from rephase_planning.arrays import IntArray, union
from rephase_planning.copies import changed
from rephase_planning.instance import Instance, reward_chunks
from rephase_planning.matrices import Matrices

Request = TypeVar(
    "Request",
    optimizer_pb2.SolveRequest,
    optimizer_pb2.ComputeBoundRequest,
    optimizer_pb2.ExportModelRequest,
    optimizer_pb2.SubmitSolveRequest,
)

_RANGES_PER_CHUNK = CHUNK_BYTES // 12  # Three whole numbers.


def problem_requests(
    request: type[Request],
    instance: Instance,
    matrices: Matrices,
    budgets_m_s: Sequence[float | None] | None = None,
    edge_rewards: Sequence[EdgeRewardChunk] = (),
) -> Iterator[Request]:
    """`budgets_m_s` stands in for the scenario's budgets; None within it is no limit."""
    header = optimizer_pb2.ProblemHeader(
        stage_boundaries=instance.scenario.horizon.stage_boundaries,
        target_count=len(instance.scenario.targets),
        budgets=[
            optimizer_pb2.Budget(delta_v_m_s=budget_m_s)
            for budget_m_s in (instance.budgets_m_s if budgets_m_s is None else budgets_m_s)
        ],
    )

    def carrying(field: str, chunks: Iterable[Message]) -> Iterator[Request]:
        for chunk in chunks:
            # CopyFrom goes number by number, and constructors encode the chunk at each level.
            message = request()
            content = getattr(message.part, field)
            content.SetInParent()
            content.MergeFromString(chunk.SerializeToString())
            yield message

    yield from carrying("header", [header])
    yield from carrying("rewards", reward_chunks(instance.scenario.rewards))
    if matrices.demands is not None:
        yield from carrying("demands", matrices.demands.chunks())
    for index, costs in enumerate(matrices.costs):
        yield from carrying("visibility", _visibility(instance, matrices, index))
        yield from carrying("costs", costs)
    yield from carrying("edge_rewards", edge_rewards)


def _visibility(instance: Instance, matrices: Matrices, index: int) -> Iterator[VisibilityChunk]:
    """One satellite's windows in each stage, and after them the demands that its slots meet."""
    if matrices.demands is None:
        yield from matrices.visibility[index]
        return
    stage, slot, first, end = _ranges(instance, matrices, index)
    for number, group in groupby(matrices.visibility[index], lambda chunk: chunk.stage):
        chunks, is_own = list(group), stage == number
        ranges = np.array(union(slot[is_own], first[is_own], end[is_own]))
        for at in range(0, ranges.shape[1], _RANGES_PER_CHUNK):
            slots, firsts, ends = ranges[:, at : at + _RANGES_PER_CHUNK]
            like = chunks[0]
            chunk = VisibilityChunk(
                satellite=like.satellite, stage=number, slot_count=like.slot_count
            )
            chunks.append(
                pack(chunk, demand_slot=slots, first_demand=firsts, demand_count=ends - firsts)
            )
        for part, chunk in enumerate(chunks):
            yield changed(chunk, part=part, more_parts=part < len(chunks) - 1)


def _ranges(instance: Instance, matrices: Matrices, index: int) -> IntArray:
    """(4, range): the stage, the slot, the first demand and the one after the last."""
    demands, passes, claims = matrices.demands, matrices.passes[index], matrices.claims[index]
    assert demands is not None
    parts = [[passes.stage[claims.source], passes.slot[claims.source], *demands.ranges(claims)]]
    if instance.earlier:
        # It has met these already, whichever slot it takes. They still need other satellites.
        first, end = demands.ranges(instance.goals.claims(instance.earlier[index]))
        _, first, end = union(np.zeros_like(first), first, end)
        first, end, count = first[first < end], end[first < end], matrices.choices[index].count(0)
        slot = np.repeat(np.arange(count), len(first))
        parts.append([np.zeros_like(slot), slot, np.tile(first, count), np.tile(end, count)])
    ranges: IntArray = np.hstack(parts)
    return ranges[:, ranges[2] < ranges[3]]
