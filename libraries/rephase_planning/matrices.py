"""Choices, visibility and costs, gathered satellite by satellite from the services' replicas."""

import asyncio
from collections.abc import Coroutine, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from rephase_api.diagnostics import Code, Diagnostic, read_warnings
from rephase_api.offsets import is_same_slot, slot_array, wrapped_deg
from rephase_api.orbit.v1 import orbit_pb2
from rephase_api.problem.v1.problem_pb2 import CostChunk, VisibilityChunk
from rephase_api.scenario.v1.scenario_pb2 import FleetMember
from rephase_api.transfer.v1 import transfer_pb2
from rephase_api.visibility.v1.visibility_pb2 import (
    ComputePassesRequest,
    ComputeVisibilityRequest,
    GenerateSlotsRequest,
)
from rephase_planning import coverage
from rephase_planning.arrays import FloatArray, IntArray
from rephase_planning.demands import Demands
from rephase_planning.diagnostics import about, grouped
from rephase_planning.dominance import undominated
from rephase_planning.goals import Claims
from rephase_planning.instance import Instance
from rephase_planning.lattices import lay_out_lattices
from rephase_planning.passes import NO_PASSES, Passes
from rephase_planning.paths import Choices
from rephase_planning.scoring import Sightings
from rephase_planning.session import Session, gather
from rephase_planning.sighting import drift_observers, windows_in
from rephase_planning.surveys import Warnings, batches, find_passes, find_windows


@dataclass(frozen=True)
class Matrices:
    """All that the optimizer needs to know of an instance.

    Attributes:
        choices, visibility, costs: For each satellite. Its visibility has every stage, in order.
        passes, claims: For each satellite, of all its slots; empty if no target has a goal.
        demands: What those claims meet; None if no target has a goal.
    """

    choices: Sequence[Choices]
    visibility: Sequence[Sequence[VisibilityChunk]]
    costs: Sequence[Sequence[CostChunk]]
    warnings: Warnings = ()
    passes: Sequence[Passes] = ()
    claims: Sequence[Claims] = ()
    demands: Demands | None = None

    @property
    def is_rounded(self) -> bool:
        return self.demands is not None and self.demands.is_rounded

    def with_demands(self, instance: Instance, pinned: Sequence[Passes] = ()) -> "Matrices":
        """The demands that are still to be met. The `pinned` passes are scored exactly by them."""
        goals = instance.goals
        claims = self.claims or self._claims(instance)
        earlier = [goals.claims(passes) for passes in instance.earlier]
        demands = Demands.fitting(goals, claims, [*earlier, *map(goals.claims, pinned)])
        is_open = demands.viewers(earlier) < demands.threshold
        return replace(self, claims=claims, demands=demands.only(is_open))

    def _claims(self, instance: Instance) -> Sequence[Claims]:
        claims = [instance.goals.claims(passes) for passes in self.passes]
        if not instance.is_one_program:
            return claims  # A satellite in transit is in none of its slots, so no look is certain.
        stages = range(instance.stage_count)
        slot_counts = np.array([[one.count(stage) for stage in stages] for one in self.choices])
        return undominated(instance.goals, self.passes, claims, slot_counts)

    def sightings(self, slots: IntArray) -> list[Sightings]:
        """What each satellite sees in these slots: (satellite, stage)."""
        return [
            Sightings(
                coverage.join([coverage.windows_of([one], path[one.stage]) for one in chunks]),
                self.passes[index].along(path) if self.passes else NO_PASSES,
            )
            for index, (chunks, path) in enumerate(zip(self.visibility, slots, strict=True))
        ]


async def gather_matrices(
    session: Session, instance: Instance, reach_m_s: Sequence[float | None] | None = None
) -> Matrices:
    session.report("Finding who sees what, and what each move costs")
    if instance.is_drift:
        choices, costs, warnings = await lay_out_lattices(session, instance)
        seen = await compute_visibility(session, instance, choices)
    else:
        choices = await lay_out_slots(session, instance, reach_m_s)
        works: list[Coroutine[Any, Any, Any]] = [
            compute_visibility(session, instance, choices),
            compute_costs(session, instance, choices),
        ]
        seen, (costs, warnings) = await gather(works)
    matrices = replace(seen, costs=costs, warnings=(*seen.warnings, *warnings))
    return await asyncio.to_thread(matrices.with_demands, instance) if instance.goals else matrices


async def lay_out_slots(
    session: Session, instance: Instance, reach_m_s: Sequence[float | None] | None = None
) -> list[Choices]:
    """`reach_m_s` sets how far each grid's planes reach, in place of the satellite's budget."""

    fleet = instance.scenario.satellites
    # A grid with no other planes is the same round every orbit, so each is asked for once.
    rings: dict[bytes, FloatArray] = {}
    for one in fleet:
        is_ring = one.HasField("grid") and not one.grid.plane_steps
        if is_ring and (key := one.grid.SerializeToString()) not in rings:
            rings[key] = await _grid(session, one, None)

    async def grid(member: FleetMember, budget_m_s: float | None) -> FloatArray:
        ring = rings.get(member.grid.SerializeToString())
        return await _grid(session, member, budget_m_s) if ring is None else ring

    async def lay_out(index: int) -> Choices:
        member, initial = fleet[index], instance.initial_offsets[index]
        if member.HasField("failed_time"):
            slots = initial[np.newaxis]
        elif not member.HasField("grid"):
            slots = slot_array(member.offsets)
        else:
            left_m_s = instance.budgets_m_s[index]
            slots = await grid(member, left_m_s if reach_m_s is None else reach_m_s[index])
            if not is_same_slot(slots, initial).any():
                # It has moved off this grid, which would leave it no choices in its own plane.
                slots = _centred(await grid(member, left_m_s), initial, member.orbit)
        slots = np.vstack([initial, slots[~is_same_slot(slots, initial)]])
        return Choices(instance.satellite(index, [slots]))

    return await gather(lay_out(index) for index in range(len(fleet)))


async def _grid(session: Session, member: FleetMember, reach_m_s: float | None) -> FloatArray:
    request = GenerateSlotsRequest(orbit=member.orbit, grid=member.grid, budget_m_s=reach_m_s)
    with about(member.name):
        return slot_array((await session.services.visibility.ask("GenerateSlots", request)).slots)


def _centred(slots: FloatArray, centre: FloatArray, orbit: orbit_pb2.Orbit) -> FloatArray:
    moved = slots + centre
    moved[:, 1:] = wrapped_deg(moved[:, 1:])
    own = orbit.circular if orbit.HasField("circular") else orbit.elements
    inclination_deg = own.inclination_deg + moved[:, 0]
    return moved[(inclination_deg >= 0) & (inclination_deg <= 180)]


async def compute_visibility(
    session: Session, instance: Instance, choices: Sequence[Choices]
) -> Matrices:
    """Matrices that lack their costs and their demands."""

    async def survey(batch: Sequence[int]) -> tuple[list[VisibilityChunk], list[Passes], Warnings]:
        if instance.is_drift:
            lattices = {index: choices[index].lattice for index in batch}
            arcs = partial(drift_observers, instance, lattices)
            return [], await find_passes(session, instance, batch, arcs), ()
        slots = [instance.observer(choices[index].satellite) for index in batch]
        chunks, warnings = await find_windows(
            session, instance, lambda: (ComputeVisibilityRequest(slots=one) for one in slots)
        )
        passes = await find_passes(
            session, instance, batch, lambda: (ComputePassesRequest(slots=one) for one in slots)
        )
        return chunks, passes, warnings

    answers = await gather(map(survey, batches(session, range(len(choices)))))
    passes = [own for _, found, _ in answers for own in found]
    visibility: list[list[VisibilityChunk]] = [[] for _ in choices]
    for chunk in (chunk for found, _, _ in answers for chunk in found):
        visibility[chunk.satellite].append(chunk)
    for index, own in enumerate(choices):
        counts = [own.count(stage) for stage in range(instance.stage_count)]
        visibility[index] = visibility[index] or windows_in(instance, index, passes[index], counts)
    warnings = [warning for _, _, said in answers for warning in said]
    if not any(passes) and not any(len(chunk.slot) for own in visibility for chunk in own):
        warnings.append(never_in_view("any slot"))
    return Matrices(choices, visibility, (), tuple(warnings), passes if instance.goals else ())


async def compute_costs(
    session: Session, instance: Instance, choices: Sequence[Choices]
) -> tuple[list[list[CostChunk]], Warnings]:
    async def ask(satellite: orbit_pb2.Satellite) -> list[transfer_pb2.ComputeCostsResponse]:
        request = transfer_pb2.ComputeCostsRequest(mover=instance.mover(satellite))
        with about(satellite.name):
            return await session.services.transfer.collect("ComputeCosts", request)

    answers = await gather(ask(one.satellite) for one in choices)
    warnings = grouped(chain.from_iterable(map(read_warnings, chain.from_iterable(answers))))
    costs = [[one.costs for one in answer if one.HasField("costs")] for answer in answers]
    return costs, tuple(warnings)


def never_in_view(slots: str) -> Diagnostic:
    return Diagnostic(
        Code.NEVER_IN_VIEW,
        "",
        f"No target is ever in view, from {slots}, while it has a reward. "
        "Check the dates, the coordinates, min_elevation_deg and the sensors.",
    )
