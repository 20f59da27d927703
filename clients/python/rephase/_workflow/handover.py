"""Gather the paths that a plan's files show, and have the files written."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rephase._outputs.files import write_outputs
from rephase._outputs.outcome import Course, Outcome, arc_step_s
from rephase._planning.coverage import join
from rephase._planning.flight import fly_path
from rephase._planning.itinerary import Itinerary, Leg
from rephase._planning.job import FloatArray, Job
from rephase._transport.tasks import gather
from rephase_api.plan.v1 import plan_pb2
from rephase_api.scenario.v1 import scenario_pb2
from rephase_api.transfer.v1.transfer_pb2 import ArcChunk


async def write_out(
    plan: plan_pb2.Plan, itinerary: Itinerary, legs: Sequence[Leg], folder: Path
) -> None:
    job, step_s = itinerary.job, arc_step_s(itinerary.scenario)
    job.report("Writing the files")
    fleet = range(len(plan.satellites))
    paths = await gather(_before_and_after(legs, index, step_s) for index in fleet)
    can_fly = plan.HasField("flown_reward") or plan.transit == scenario_pb2.TRANSIT_FLOWN
    flights = [[leg.flight.satellites[index] for leg in legs] for index in fleet]
    outcome = Outcome(
        plan,
        itinerary.scenario,
        before=Course(
            [before for before, _ in paths],
            [join([part.baseline_windows for part in parts]) for parts in flights],
        ),
        after=Course(
            [after for _, after in paths],
            [
                join([p.flown_windows if can_fly else p.slot_windows for p in parts])
                for parts in flights
            ],
        ),
        target_arcs=await _target_arcs(itinerary, step_s),
    )
    for warning in await asyncio.to_thread(write_outputs, outcome, folder):
        job.notify(warning)


async def _before_and_after(
    legs: Sequence[Leg], index: int, step_s: float
) -> tuple[list[ArcChunk], list[ArcChunk]]:
    before: list[ArcChunk] = []
    after: list[ArcChunk] = []
    has_moved = False
    for leg in legs:
        path = leg.flight.offsets[index]
        has_moved |= bool(path.any() or leg.job.initial_offsets[index].any())
        unmoved = replace(leg.job, initial_offsets=np.zeros_like(leg.job.initial_offsets))
        before += await _arcs(unmoved, index, np.zeros_like(path), step_s, before)
        after = after + await _arcs(leg.job, index, path, step_s, after) if has_moved else [*before]
    return before, after


async def _arcs(
    job: Job, index: int, path: FloatArray, step_s: float, earlier: Sequence[ArcChunk] = ()
) -> list[ArcChunk]:
    """Numbered on from the `earlier` ones."""
    responses = await fly_path(job, index, path, arc_step_s=step_s)
    arcs = [response.arc for response in responses if response.HasField("arc")]
    for arc in arcs:
        arc.arc += earlier[-1].arc + 1 if earlier else 0
    return arcs


async def _target_arcs(itinerary: Itinerary, step_s: float) -> dict[int, list[ArcChunk]]:
    scenario = itinerary.scenario
    in_orbit = {k: target for k, target in enumerate(scenario.targets) if target.HasField("orbit")}
    members = [
        scenario_pb2.FleetMember(name=one.name, orbit=one.orbit) for one in in_orbit.values()
    ]
    job = itinerary.job.with_scenario(
        scenario_pb2.ResolvedScenario(horizon=scenario.horizon, satellites=members)
    )
    stay = np.zeros((job.stage_count, 3))
    arcs = await gather(_arcs(job, index, stay, step_s) for index in range(len(members)))
    return dict(zip(in_orbit, arcs, strict=True))
