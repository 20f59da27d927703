"""Fit any plan to a scenario, so that it can be scored."""

import numpy as np

from rephase._errors import InputError
from rephase._files.records import nearest
from rephase._planning import horizons, replanning
from rephase._planning.history import offsets_of
from rephase._planning.itinerary import Itinerary
from rephase._planning.job import FloatArray, Job, offset_array
from rephase._text import listed
from rephase_api.plan.v1 import plan_pb2


async def fit(job: Job, plan: plan_pb2.Plan) -> tuple[Itinerary, FloatArray]:
    """The itinerary, and the offsets of its open stages: (satellite, stage, 3)."""
    places = _places(job, plan)
    offsets = np.array([offsets_of(plan.satellites[place]) for place in places])
    itinerary = await _refit_legs(job, plan) if plan.legs else Itinerary.whole(job)
    if plan.legs:
        # Other elements may hold other moves, so it is the changes of slot that are kept.
        starts = [offset_array(plan.legs[-1].satellites[k].initial_offset) for k in places]
        shift = itinerary.job.initial_offsets - np.array(starts)
        offsets = offsets[:, itinerary.kept_stage_count :] + shift[:, np.newaxis]
        offsets = np.where(np.abs(offsets) > 360, offsets % 360, offsets)
    _warn_of_differences(itinerary, plan, places)
    return itinerary, offsets


def _places(job: Job, plan: plan_pb2.Plan) -> list[int]:
    """Where each of the scenario's satellites is in the plan."""
    places = {satellite.name: place for place, satellite in enumerate(plan.satellites)}
    names = [member.name for member in job.scenario.satellites]
    missing = [name for name in names if name not in places]
    if unknown := places.keys() - set(names):
        name = min(unknown, key=places.__getitem__)
        close = nearest(name, missing)
        raise InputError(
            f"The plan's satellites[{places[name]}].name is {name!r}, which the scenario does not "
            + (f"have; did you mean {close!r}?" if close else f"have; it has {listed(names)}.")
        )
    if missing:
        raise InputError(
            f"The plan leaves out {listed(missing)}; give every satellite of the scenario, with "
            "offsets of 0 to stay put."
        )
    return [places[name] for name in names]


async def _refit_legs(job: Job, plan: plan_pb2.Plan) -> Itinerary:
    scenario = horizons.on_axis_of(plan.horizon, job.scenario)
    starts, end = plan.horizon.stage_boundaries[:-1], scenario.horizon.stage_boundaries[-1]
    if end <= starts[-1]:
        raise InputError(
            "The scenario ends before the plan's last stage begins; give a longer duration_s."
        )
    scenario.horizon.stage_boundaries[:] = [*starts, end]
    kept_count = plan.legs[-1].first_stage - 1
    return await replanning.resume(job, scenario, plan, kept_count, plan.replan_time)


def _warn_of_differences(itinerary: Itinerary, plan: plan_pb2.Plan, places: list[int]) -> None:
    horizon = itinerary.scenario.horizon
    start = plan.horizon.start if plan.HasField("horizon") else horizon.start
    others = [
        member.name
        for member, place in zip(itinerary.scenario.satellites, places, strict=True)
        if plan.satellites[place].HasField("orbit")
        and not horizons.is_same_orbit(
            horizons.dated(plan.satellites[place].orbit, start), member.orbit, horizon.start
        )
    ]
    if others:
        itinerary.job.warn(
            f"The plan was made for other orbits of {listed(others)}. Its moves are applied to the "
            "scenario's orbits; if those hold some of the moves already, use plan --from instead."
        )
    if plan.HasField("horizon") and plan.horizon != horizon:
        itinerary.job.warn(
            "The plan was made for another start, step or duration, so its moves fall elsewhere."
        )
