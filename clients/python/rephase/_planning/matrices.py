"""Slots, visibility and costs, gathered satellite by satellite from the services' replicas."""

import math
import re
from collections.abc import Callable, Coroutine, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from rephase._errors import InputError
from rephase._planning.job import (
    OFFSET_FIELDS,
    FloatArray,
    IntArray,
    Job,
    budget_of,
    is_same_slot,
    wrapped_deg,
)
from rephase._text import listed
from rephase._transport.tasks import gather
from rephase_api.orbit.v1 import orbit_pb2
from rephase_api.packed import unpack
from rephase_api.problem.v1 import problem_pb2
from rephase_api.scenario.v1.scenario_pb2 import FleetMember
from rephase_api.transfer.v1 import transfer_pb2
from rephase_api.visibility.v1 import visibility_pb2

_DECAY = re.compile(r"\S+\.orbit (?:\((.+)\)|of (.+)) (has (?:re-entered|decayed).*)")
_MOST_ALIKE_WARNINGS = 3
_MOST_SATELLITES_PER_CALL = 64
"""Each call repeats the targets, and a lost call is repeated whole."""


@dataclass(frozen=True)
class Matrices:
    """Each has an entry for each satellite. Slot 0 is where the satellite starts."""

    satellites: Sequence[orbit_pb2.Satellite]
    visibility: Sequence[Sequence[problem_pb2.VisibilityChunk]]
    costs: Sequence[Sequence[problem_pb2.CostChunk]]

    def offsets(self, slots: IntArray) -> FloatArray:
        return chosen_offsets(self.satellites, slots)


def chosen_offsets(satellites: Sequence[orbit_pb2.Satellite], slots: IntArray) -> FloatArray:
    """(satellite, stage, 3), from `slots`: (satellite, stage)."""
    return np.array(
        [slot_array(one.slot_sets[0])[path] for one, path in zip(satellites, slots, strict=True)]
    )


async def gather_matrices(job: Job, reach_m_s: Sequence[float | None] | None = None) -> Matrices:
    job.report("Finding who sees what, and what each move costs")
    satellites = await lay_out_slots(job, reach_m_s)
    # Whichever ends first, the warnings come in one order.
    pricing = replace(job, warnings=[])
    works: list[Coroutine[Any, Any, Any]] = [
        compute_visibility(job, satellites),
        compute_costs(pricing, satellites),
    ]
    visibility, costs = await gather(works)
    job.warn(*pricing.warnings)
    return Matrices(satellites, visibility, costs)


async def lay_out_slots(
    job: Job, reach_m_s: Sequence[float | None] | None = None
) -> list[orbit_pb2.Satellite]:
    """`reach_m_s` sets how far each grid's planes reach, in place of the satellite's budget."""

    async def lay_out(index: int) -> orbit_pb2.Satellite:
        member, initial = job.scenario.satellites[index], job.initial_offsets[index]
        if not member.HasField("grid"):
            slots = slot_array(member.offsets)
        else:
            left_m_s = budget_of(member)
            slots = await _grid(job, member, left_m_s if reach_m_s is None else reach_m_s[index])
            if not is_same_slot(slots, initial).any():
                # It has moved off this grid, which would leave it no choices in its own plane.
                slots = _centred(await _grid(job, member, left_m_s), initial, member.orbit)
        slots = np.vstack([initial, slots[~is_same_slot(slots, initial)]])
        return job.satellite(index, slots[np.newaxis])

    return await gather(lay_out(index) for index in range(len(job.scenario.satellites)))


async def _grid(job: Job, member: FleetMember, reach_m_s: float | None) -> FloatArray:
    request = visibility_pb2.GenerateSlotsRequest(
        orbit=member.orbit, grid=member.grid, budget_m_s=reach_m_s
    )
    with naming(member.name):
        return slot_array((await job.services.visibility.ask("GenerateSlots", request)).slots)


def _centred(slots: FloatArray, centre: FloatArray, orbit: orbit_pb2.Orbit) -> FloatArray:
    moved = slots + centre
    moved[:, 1:] = wrapped_deg(moved[:, 1:])
    own = orbit.circular if orbit.HasField("circular") else orbit.elements
    inclination_deg = own.inclination_deg + moved[:, 0]
    return moved[(inclination_deg >= 0) & (inclination_deg <= 180)]


async def compute_visibility(
    job: Job, satellites: Sequence[orbit_pb2.Satellite]
) -> list[list[problem_pb2.VisibilityChunk]]:
    def requests(batch: Sequence[int]) -> Iterator[visibility_pb2.ComputeVisibilityRequest]:
        for place in batch:
            yield visibility_pb2.ComputeVisibilityRequest(slots=job.observer(satellites[place]))

    answers = await gather(
        look(job, partial(requests, batch)) for batch in batches(job, range(len(satellites)))
    )
    chunks: dict[int, list[problem_pb2.VisibilityChunk]] = {one.index: [] for one in satellites}
    for chunk in chain.from_iterable(answers):
        chunks[chunk.satellite].append(chunk)
    return list(chunks.values())


async def compute_costs(
    job: Job, satellites: Sequence[orbit_pb2.Satellite]
) -> list[list[problem_pb2.CostChunk]]:
    async def price(satellite: orbit_pb2.Satellite) -> list[transfer_pb2.ComputeCostsResponse]:
        request = transfer_pb2.ComputeCostsRequest(mover=job.mover(satellite))
        with naming(satellite.name):
            return await job.services.transfer.collect("ComputeCosts", request)

    answers = await gather(price(satellite) for satellite in satellites)
    said = [
        (satellite.name, text)
        for satellite, answer in zip(satellites, answers, strict=True)
        for response in answer
        for text in response.warnings
    ]
    job.warn(*_condensed(said))
    return [[one.costs for one in answer if one.HasField("costs")] for answer in answers]


def _condensed(said: Iterable[tuple[str, str]]) -> Iterator[str]:
    """Of the (name, warning) pairs that differ only in the name and the numbers, just a few."""
    kinds: dict[str, dict[str, str]] = {}
    for name, text in said:
        kinds.setdefault(_kind(text, name), {}).setdefault(text, name)
    for names_by_text in kinds.values():
        texts, names = list(names_by_text), list(names_by_text.values())
        if len(texts) <= _MOST_ALIKE_WARNINGS:
            yield from texts
        else:
            yield f"{texts[0]} Likewise for {listed(names[1:])}."


def _kind(text: str, name: str) -> str:
    return re.sub(r"[\d.,]+", "", text.replace(name, "", 1))


async def look(
    job: Job, observers: Callable[[], Iterable[visibility_pb2.ComputeVisibilityRequest]]
) -> list[problem_pb2.VisibilityChunk]:
    """One call to the visibility service."""
    with naming():
        responses = await job.services.visibility.collect(
            "ComputeVisibility",
            lambda: chain(job.scene(visibility_pb2.ComputeVisibilityRequest), observers()),
        )
    # A call warns once for each sensor, and so should a fleet that takes many calls.
    for text in (text for response in responses for text in response.warnings):
        if _topic(job, text) not in [_topic(job, earlier) for earlier in job.warnings]:
            job.warn(text)
    return [response.visibility for response in responses if response.HasField("visibility")]


def _topic(job: Job, text: str) -> tuple[str, visibility_pb2.Sensor | None]:
    """A warning's kind, and the sensor of the satellite that it names."""
    named = [member for member in job.scenario.satellites if f" {member.name}:" in text]
    member = max(named, key=lambda member: len(member.name), default=None)
    return (text, None) if member is None else (_kind(text, f" {member.name}:"), member.sensor)


def batches(
    job: Job, indices: Sequence[int], most: int = _MOST_SATELLITES_PER_CALL
) -> list[Sequence[int]]:
    """Satellites in groups that are small enough to keep every visibility replica busy."""
    width = job.services.visibility.replicas.width
    size = max(min(math.ceil(len(indices) / width), most), 1)
    return [indices[first : first + size] for first in range(0, len(indices), size)]


@contextmanager
def naming(satellite: str = "") -> Iterator[None]:
    """Put a service's complaint in the scenario's terms: by name, and not by a request's field."""
    try:
        yield
    except InputError as error:
        if decay := _DECAY.fullmatch(str(error)):
            raise InputError(f"{decay[1] or decay[2]} {decay[3]}") from None
        if satellite in str(error):
            raise
        raise InputError(f"Satellite {satellite}: {error}") from None


def slot_array(slots: orbit_pb2.SlotSet) -> FloatArray:
    """(slot, 3)."""
    return np.column_stack(unpack(slots, *OFFSET_FIELDS))
