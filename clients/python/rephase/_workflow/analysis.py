"""Answers about a problem that are not plans: a bound, and the integer program as a file."""

import contextlib
import math
import secrets
from pathlib import Path

from rephase._errors import InputError
from rephase._planning import coverage, solving
from rephase._planning.enums import word
from rephase._planning.itinerary import Itinerary
from rephase._planning.job import Job
from rephase._results.parts import Bound
from rephase._workflow import pipeline
from rephase_api.optimizer.v1.optimizer_pb2 import BoundOptions
from rephase_api.scenario.v1.scenario_pb2 import TRANSIT_FLOWN


async def bound(job: Job, options: BoundOptions) -> Bound:
    if job.scenario.transit == TRANSIT_FLOWN:
        job.warn("This bound is for instant moves. It does not hold for the reward as flown.")
    matrices = await pipeline.gather_problem(Itinerary.whole(job))
    response = await solving.compute_bound(job, matrices, options)
    job.warn(*response.warnings)
    unmoved = [coverage.windows_of(chunks, 0) for chunks in matrices.visibility]
    return Bound(
        upper_bound=response.upper_bound,
        kind=str(word(options, "kind")),
        baseline_reward=math.fsum(coverage.stage_rewards(job.scenario, unmoved)),
        solve_time_s=response.solve_time_s,
        warnings=tuple(job.warnings),
    )


async def export_model(job: Job, path: Path) -> None:
    """The file appears whole or not at all."""
    if job.scenario.transit == TRANSIT_FLOWN:
        job.warn("This model is for instant moves: `transit: flown` is not one integer program.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is not a plain file; name one such as model.mps.")
    partial = path.with_name(f".rephase-{secrets.token_hex(8)}")
    try:
        with partial.open("xb") as file:
            matrices = await pipeline.gather_problem(Itinerary.whole(job))
            await solving.export_model(job, matrices, file)
        partial.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); name another.") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
    for warning in job.warnings:
        job.notify(warning)
