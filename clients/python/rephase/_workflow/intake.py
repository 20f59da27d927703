"""The caller's arguments, read into a job."""

import asyncio
import os
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from numbers import Integral
from pathlib import Path

import numpy as np
from google.protobuf.timestamp_pb2 import Timestamp

from rephase._errors import InputError
from rephase._files.times import space_age_time
from rephase._files.values import BadValueError
from rephase._planning.itinerary import Itinerary
from rephase._planning.job import Job
from rephase._progress import OnProgress
from rephase._results.plan import Plan
from rephase._scenario import Scenario, resolve
from rephase._transport.services import Services
from rephase._transport.tasks import Signal, Stop, current_stop
from rephase_api.plan.v1 import plan_pb2
from rephase_api.scenario.v1.scenario_pb2 import ResolvedScenario


@dataclass(frozen=True)
class Earlier:
    """A plan to take up, and when."""

    plan: plan_pb2.Plan
    time: Timestamp


async def read_scenario(
    scenario: object, stage_count: int | None, elements_near: Timestamp | None = None
) -> ResolvedScenario:
    def read() -> ResolvedScenario:
        loaded = Scenario.load(scenario) if isinstance(scenario, str | os.PathLike) else scenario
        if not isinstance(loaded, Scenario):
            raise InputError(
                f"The scenario is a {type(loaded).__name__}; give a path, or a rephase.Scenario "
                "such as Scenario(**keys)."
            )
        near = None if elements_near is None else elements_near.ToDatetime()
        return resolve(loaded, stage_count=stage_count, elements_near=near)

    if stage_count is not None:
        if isinstance(stage_count, bool) or not isinstance(stage_count, Integral):
            raise InputError(f"The stage count is {stage_count!r}; give a whole number.")
        stage_count = int(stage_count)
    # Large files take seconds, and other jobs share this loop.
    return await asyncio.to_thread(read)


def read_plan(plan: object) -> plan_pb2.Plan:
    from rephase._planning.plan_file import load_plan, parse_plan

    if isinstance(plan, Plan):
        return plan._message
    if isinstance(plan, Mapping):
        return parse_plan(dict(plan), "The plan")
    if isinstance(plan, str | os.PathLike):
        return load_plan(plan)
    raise InputError(f"The plan is a {type(plan).__name__}; give a path, a rephase.Plan or a dict.")


def read_earlier(plan: object, at: datetime | str | None) -> Earlier | None:
    if plan is None and at is None:
        return None
    if plan is None or at is None:
        raise InputError("Re-planning needs both the earlier plan (--from) and the time (--at).")
    time = Timestamp()
    try:
        time.FromDatetime(space_age_time(at))
    except BadValueError as error:
        raise InputError(f"--at {error}") from None
    return Earlier(read_plan(plan), time)


def read_folder(out: str | os.PathLike[str] | None, drawn: ResolvedScenario | None) -> Path | None:
    """Checked now, so that files that cannot be written cost no solve.

    `drawn` is the scenario whose orbits go into the files, if any do.
    """
    if out is None:
        return None
    from rephase._outputs.folder import prepare_folder
    from rephase._outputs.outcome import check_size

    if drawn is not None:
        check_size(drawn)
    folder = Path(os.path.expanduser(out))  # noqa: PTH111
    prepare_folder(folder)
    return folder


def job_on(
    services: Services,
    scenario: ResolvedScenario,
    progress: OnProgress | None,
    signal: Signal | None = None,
) -> Job:
    stop = current_stop.get() or Stop()
    stop.signal = signal
    initial_offsets = np.zeros((len(scenario.satellites), 3))
    return Job(scenario, initial_offsets, services, stop, progress, list(scenario.warnings))


async def itinerary_of(job: Job, earlier: Earlier | None) -> Itinerary:
    if earlier is None:
        return Itinerary.whole(job)
    from rephase._planning.replanning import take_up

    return await take_up(job, earlier.plan, earlier.time)
