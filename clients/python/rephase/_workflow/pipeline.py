"""The steps from an itinerary to a plan."""

from collections.abc import Sequence
from pathlib import Path

from rephase._errors import OutputError, RephaseError, ServiceError
from rephase._planning import assembly, review, solving
from rephase._planning.flight import fly
from rephase._planning.itinerary import Itinerary, Leg
from rephase._planning.job import FloatArray, Job
from rephase._planning.matrices import Matrices, chosen_offsets, gather_matrices
from rephase._results.plan import Plan
from rephase_api.optimizer.v1.optimizer_pb2 import Solution, SolveOptions
from rephase_api.orbit.v1 import orbit_pb2
from rephase_api.plan.v1 import plan_pb2
from rephase_api.scenario.v1.scenario_pb2 import TRANSIT_FLOWN


async def gather_problem(itinerary: Itinerary) -> Matrices:
    job = itinerary.job
    matrices = await gather_matrices(job, itinerary.reach_m_s)
    if not any(len(chunk.slot) for chunks in matrices.visibility for chunk in chunks):
        job.warn(review.NEVER_IN_VIEW)
    return matrices


async def plan(itinerary: Itinerary, options: SolveOptions, out: Path | None) -> plan_pb2.Plan:
    matrices = await gather_problem(itinerary)
    solution = await _solve(itinerary.job, matrices, options)
    satellites = matrices.satellites
    del matrices
    return await finish(itinerary, satellites, options, solution, out)


async def plan_on(job: Job, matrices: Matrices, options: SolveOptions) -> plan_pb2.Plan:
    """A plan for a whole horizon whose matrices are at hand."""
    solution = await _solve(job, matrices, options)
    return await finish(Itinerary.whole(job), matrices.satellites, options, solution, None)


async def finish(
    itinerary: Itinerary,
    satellites: Sequence[orbit_pb2.Satellite],
    options: SolveOptions,
    solution: Solution,
    out: Path | None,
) -> plan_pb2.Plan:
    """The plan of a solution, scored as any other is and checked against what it claims."""
    try:
        slots = solving.slots_of(solution).reshape(len(satellites), itinerary.job.stage_count)
        offsets = chosen_offsets(satellites, slots)
    except (IndexError, ValueError):
        raise ServiceError("The optimizer's plan does not fit the problem's slots.") from None
    legs = await _fly_legs(itinerary, offsets)
    review.confirm(legs[-1], solution)
    itinerary.job.warn(*solution.warnings)
    message = assembly.assemble(itinerary, legs)
    assembly.add_solve(message, options, solution, itinerary.kept_stage_count)
    return await _hand_over(message, itinerary, legs, out)


async def evaluate(itinerary: Itinerary, offsets: FloatArray, out: Path | None) -> plan_pb2.Plan:
    """`offsets` is (satellite, open stage, 3)."""
    legs = await _fly_legs(itinerary, offsets)
    seen = [one for leg in legs for one in leg.flight.satellites]
    if not any(len(one.slot_windows.target) + len(one.baseline_windows.target) for one in seen):
        itinerary.job.warn(review.NEVER_IN_VIEW.replace("any slot", "this plan's slots"))
    if review.is_published(itinerary.scenario):
        itinerary.job.warn(review.UNFLYABLE)
    return await _hand_over(assembly.assemble(itinerary, legs), itinerary, legs, out)


async def _solve(job: Job, matrices: Matrices, options: SolveOptions) -> Solution:
    if job.scenario.transit == TRANSIT_FLOWN:
        from rephase._transit import plan_flown

        return await plan_flown(job, matrices, options)
    return await solving.solve(job, matrices, options)


async def _fly_legs(itinerary: Itinerary, offsets: FloatArray) -> list[Leg]:
    itinerary.job.report("Working out the burns, and checking the plan")
    return [*itinerary.kept, Leg(itinerary.job, await fly(itinerary.job, offsets))]


async def _hand_over(
    message: plan_pb2.Plan, itinerary: Itinerary, legs: Sequence[Leg], out: Path | None
) -> plan_pb2.Plan:
    itinerary.job.warn(*review.warnings(message, legs))
    message.warnings.extend(itinerary.job.warnings)
    if out is not None:
        from rephase._workflow.handover import write_out

        try:
            await write_out(message, itinerary, legs, out)
        except RephaseError as error:
            raise OutputError(str(error), Plan(message)) from None
    return message
