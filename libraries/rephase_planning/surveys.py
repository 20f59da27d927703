"""Calls to the visibility service: who sees what, at the steps or in continuous time."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain

import numpy as np

from rephase_api.diagnostics import Diagnostic, read_warnings
from rephase_api.orbit.v1.orbit_pb2 import Horizon
from rephase_api.packed import CHUNK_BYTES, pack, unpack
from rephase_api.problem.v1.problem_pb2 import VisibilityChunk
from rephase_api.visibility.v1 import visibility_pb2
from rephase_api.visibility.v1.visibility_pb2 import ComputePassesRequest, ComputeVisibilityRequest
from rephase_planning.instance import Instance, target_chunks
from rephase_planning.passes import Passes
from rephase_planning.session import Session

Warnings = tuple[Diagnostic, ...]

_MOST_SATELLITES_PER_CALL = 64
"""Each call repeats the targets, so more is cheaper; but a lost call is repeated whole."""
_SPANS_PER_CHUNK = CHUNK_BYTES // 20  # A whole number and two doubles.


def batches(
    session: Session, indices: Sequence[int], most: int = _MOST_SATELLITES_PER_CALL
) -> list[Sequence[int]]:
    """Satellites in groups that are small enough to keep every visibility replica busy."""
    size = max(min(math.ceil(len(indices) / session.services.visibility.width), most), 1)
    return [indices[first : first + size] for first in range(0, len(indices), size)]


async def find_windows(
    session: Session,
    instance: Instance,
    observers: Callable[[], Iterable[ComputeVisibilityRequest]],
    horizon: Horizon | None = None,
) -> tuple[list[VisibilityChunk], Warnings]:
    """One call. It finds nothing where no target earns by time in view.

    `horizon` gives the instance's steps other stages.
    """
    if not instance.counts_steps:
        return [], ()

    def requests() -> Iterator[ComputeVisibilityRequest]:
        for request in instance.scene(ComputeVisibilityRequest):
            is_replaced = horizon is not None and request.HasField("horizon")
            yield ComputeVisibilityRequest(horizon=horizon) if is_replaced else request
        yield from observers()

    responses = await session.services.visibility.collect("ComputeVisibility", requests)
    chunks = [response.visibility for response in responses if response.HasField("visibility")]
    return chunks, tuple(chain.from_iterable(map(read_warnings, responses)))


async def find_passes(
    session: Session,
    instance: Instance,
    satellites: Sequence[int],
    observers: Callable[[], Iterable[ComputePassesRequest]],
) -> list[Passes]:
    """One call, for the passes of each of these satellites that planning needs.

    Those are over the targets that have a goal. A drift takes its steps in view from passes too.
    """
    chunks: dict[int, list[visibility_pb2.PassChunk]] = {index: [] for index in satellites}
    if instance.goals or instance.is_drift:
        for chunk in await pass_chunks(session, instance, observers, instance.is_drift):
            chunks[chunk.satellite].append(chunk)
    return [Passes.read(chunks[index]) for index in satellites]


async def pass_chunks(
    session: Session,
    instance: Instance,
    observers: Callable[[], Iterable[ComputePassesRequest]],
    of_all_targets: bool,
    with_off_nadir: bool = False,
) -> list[visibility_pb2.PassChunk]:
    scenario = instance.scenario

    def requests() -> Iterator[ComputePassesRequest]:
        options = visibility_pb2.PassOptions(
            horizon=scenario.horizon, with_off_nadir=with_off_nadir
        )
        yield ComputePassesRequest(options=options)
        yield from (ComputePassesRequest(targets=chunk) for chunk in target_chunks(scenario))
        yield from (ComputePassesRequest(spans=one) for one in _spans(instance, of_all_targets))
        yield from observers()

    responses = await session.services.visibility.collect("ComputePasses", requests)
    return [response.passes for response in responses]


def _spans(instance: Instance, of_all_targets: bool) -> Iterator[visibility_pb2.SpanChunk]:
    scenario, goals = instance.scenario, instance.goals
    start_s, end_s = np.full(len(scenario.targets), np.inf), np.zeros(len(scenario.targets))
    start_s[goals.target], end_s[goals.target] = goals.start_s, goals.end_s
    if of_all_targets:
        target, first, count = unpack(scenario.rewards, "target", "first_step", "step_count")
        np.minimum.at(start_s, target, first * scenario.horizon.step_s)
        np.maximum.at(end_s, target, (first + count) * scenario.horizon.step_s)
    wanted = np.flatnonzero(start_s < end_s)
    for first_place in range(0, len(wanted), _SPANS_PER_CHUNK):
        some = wanted[first_place : first_place + _SPANS_PER_CHUNK]
        yield pack(
            visibility_pb2.SpanChunk(), target=some, start_s=start_s[some], end_s=end_s[some]
        )
