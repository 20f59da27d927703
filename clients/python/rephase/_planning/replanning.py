"""Take up an earlier plan part-way through: where each satellite is, and what it has left."""

import math
from collections.abc import Sequence

import numpy as np
from google.protobuf.timestamp_pb2 import Timestamp

from rephase._errors import InputError
from rephase._planning import history, horizons, review
from rephase._planning.history import PastMove
from rephase._planning.itinerary import Itinerary, Leg
from rephase._planning.job import FloatArray, Job, budget_of, wrapped_deg
from rephase._planning.propellant import BUDGET_SLACK_M_S
from rephase._text import counted, listed
from rephase_api.orbit.v1 import orbit_pb2
from rephase_api.plan.v1 import plan_pb2
from rephase_api.scenario.v1.scenario_pb2 import TRANSIT_FLOWN, FleetMember, ResolvedScenario
from rephase_api.transfer.v1.transfer_pb2 import COST_MODEL_PUBLISHED


async def take_up(job: Job, plan: plan_pb2.Plan, time: Timestamp) -> Itinerary:
    """Keep the stages that began before `time`. The open ones end where the scenario's do."""
    horizon = _horizon_of(plan, job.scenario)
    scenario = horizons.on_axis_of(horizon, job.scenario)
    elapsed_s = horizons.seconds_since(horizon.start, time)
    kept_count = sum(step * horizon.step_s < elapsed_s for step in horizon.stage_boundaries[:-1])
    _compare_fleets(job, plan)
    _query_redated_orbits(job, plan)
    if kept_count == 0:
        job.warn(f"No stage had begun by {time.ToJsonString()}, so all are planned afresh.")
        return Itinerary.whole(job)
    kept = horizon.stage_boundaries[: kept_count + 1]
    now = elapsed_s / horizon.step_s
    rest = [step for step in scenario.horizon.stage_boundaries if step > kept[-1]]
    if not rest or rest[-1] <= now:
        raise InputError(
            f"Every stage has begun by {time.ToJsonString()}, so none is left to plan. "
            "Give an earlier time, or a scenario that lasts longer."
        )
    planned = horizon.stage_boundaries[kept_count + 1 :]
    if rest != planned and rest[-1] == horizon.stage_boundaries[-1]:
        job.warn(
            f"The time that is left is cut into {counted(len(rest), 'stage')}, by the scenario's "
            f"stage count or --stages. The earlier plan had {len(planned)} there."
        )
    scenario.horizon.stage_boundaries[:] = [*kept, *rest]
    return await resume(job, scenario, plan, kept_count, time)


async def resume(
    job: Job, scenario: ResolvedScenario, plan: plan_pb2.Plan, kept_count: int, time: Timestamp
) -> Itinerary:
    """`scenario` has the plan's time axis and kept stages. Its orbits and budgets are mended."""
    if review.is_published(scenario) or plan.cost_model == COST_MODEL_PUBLISHED:
        raise InputError("Plans under the published cost model cannot be flown, or re-planned.")
    legs = await history.fly_kept(job, scenario, plan, kept_count)
    rest = horizons.with_stages(scenario, scenario.horizon.stage_boundaries[kept_count:])
    rest.transfer.lead_time_s += horizons.seconds_since(scenario.horizon.start, time)
    initial_offsets = np.zeros((len(scenario.satellites), 3))
    reach_m_s = []
    for index, (member, open_member) in enumerate(
        zip(scenario.satellites, rest.satellites, strict=True)
    ):
        moves = history.past_moves(legs, index)
        initial_offsets[index], is_fresh = _locate(job, member, legs, index, moves)
        open_member.orbit.CopyFrom(member.orbit)
        if member.HasField("budget_m_s"):
            open_member.budget_m_s = _charge(job, member, moves, plan)
        # On its old elements it keeps its old grid, which is centred on where it began.
        reach_m_s.append(budget_of(open_member if is_fresh else member))
    return Itinerary(scenario, job.with_scenario(rest, initial_offsets), legs, time, reach_m_s)


def _horizon_of(plan: plan_pb2.Plan, scenario: ResolvedScenario) -> orbit_pb2.Horizon:
    """A plan of only names and offsets is taken to span the scenario in even stages."""
    stage_count = len(plan.satellites[0].stages)
    horizon = orbit_pb2.Horizon()
    horizon.CopyFrom(plan.horizon if plan.HasField("horizon") else scenario.horizon)
    if not plan.HasField("horizon"):
        step_count = horizon.stage_boundaries[-1]
        horizon.stage_boundaries[:] = [
            s * step_count // stage_count for s in range(stage_count + 1)
        ]
    if len(horizon.stage_boundaries) != stage_count + 1:
        raise InputError("The plan's horizon does not fit its stages. Was it edited by hand?")
    return horizon


def _compare_fleets(job: Job, plan: plan_pb2.Plan) -> None:
    old = dict.fromkeys(satellite.name for satellite in plan.satellites)
    new = dict.fromkeys(member.name for member in job.scenario.satellites)
    gone, added = [name for name in old if name not in new], [n for n in new if n not in old]
    if len(gone) == len(old):
        raise InputError(
            f"The plan is for {listed(gone)}, and the scenario has none of them; "
            "give the plan that this fleet is flying."
        )
    if gone:
        job.warn(f"Not in the scenario, and so left out, with what they saw: {listed(gone)}.")
    if added:
        job.warn(f"Not in the earlier plan, and so taken not to have moved: {listed(added)}.")


def _query_redated_orbits(job: Job, plan: plan_pb2.Plan) -> None:
    """A circular orbit with no epoch follows `start`, so a later start moves the satellite."""
    if not plan.HasField("horizon") or plan.horizon.start == job.scenario.horizon.start:
        return
    earlier = {satellite.name: satellite.orbit for satellite in plan.satellites}
    names = [
        member.name
        for member in job.scenario.satellites
        if member.name in earlier
        and member.orbit.HasField("circular")
        and not member.orbit.circular.HasField("epoch")
        and horizons.is_same_orbit(member.orbit, earlier[member.name], plan.horizon.start)
    ]
    if names:
        job.warn(
            f"The elements of {listed(names)} are the earlier plan's, but the later start gives "
            "them another epoch, so they are taken as fresh. If they are not, give them "
            f"`epoch: {plan.horizon.start.ToJsonString()}`."
        )


def _locate(
    job: Job, member: FleetMember, legs: Sequence[Leg], index: int, moves: Sequence[PastMove]
) -> tuple[FloatArray, bool]:
    """Its offset when the kept stages end, and whether that is from elements that are new."""
    start = legs[-1].job.scenario.horizon.start
    # Elements that a leg was planned from hold none of its moves, whatever their epoch.
    since = np.zeros(3)
    for leg in reversed(legs):
        offset = leg.flight.offsets[index, -1]
        if horizons.is_same_orbit(member.orbit, leg.job.scenario.satellites[index].orbit, start):
            return wrapped_deg(offset + since) if since.any() else offset, False
        since += offset - leg.job.initial_offsets[index]
    orbit = horizons.dated(member.orbit, start)
    epoch = orbit.circular.epoch if orbit.HasField("circular") else orbit.elements.epoch
    epoch_ns = epoch.ToNanoseconds()
    for move in moves:
        if move.burn_times_ns[0] < epoch_ns < move.burn_times_ns[-1]:
            job.warn(
                f"The elements of {member.name} date from {epoch.ToJsonString()}, between the "
                f"burns of stage {move.stage}, when it was in no slot. Its predicted orbit is "
                "used; give elements from after that transfer."
            )
            member.orbit.CopyFrom(legs[-1].job.scenario.satellites[index].orbit)
            return legs[-1].flight.offsets[index, -1], False
    # Elements hold the moves made before their epoch, and no others. Many a move begins at its
    # stage's first instant, and elements of that instant are the ones that it starts from.
    later = [move for move in moves if move.burn_times_ns[0] >= epoch_ns]
    return wrapped_deg(sum((move.change for move in later), np.zeros(3))), True


def _charge(job: Job, member: FleetMember, moves: Sequence[PastMove], plan: plan_pb2.Plan) -> float:
    """The Δv that it has left. Its budget becomes the one for the whole horizon."""
    priced_m_s = math.fsum(move.priced_m_s for move in moves)
    burns = [
        pair for move in moves for pair in zip(move.burn_times_ns, move.burns_m_s, strict=True)
    ]
    most_m_s = max(priced_m_s, math.fsum(burn_m_s for _, burn_m_s in burns))
    measured_ns = member.propellant.measured_time.ToNanoseconds()
    if member.propellant.HasField("measured_time") and burns and burns[0][0] < measured_ns:
        since_m_s = math.fsum(burn_m_s for time_ns, burn_m_s in burns if time_ns >= measured_ns)
        left_m_s = member.budget_m_s - since_m_s
        member.budget_m_s = most_m_s + left_m_s
    elif member.budget_m_s == 0:
        # As after a thruster has failed: no more moves, but those made were within their budget.
        left_m_s, member.budget_m_s = 0.0, most_m_s
    else:
        is_flown = job.scenario.transit == TRANSIT_FLOWN
        left_m_s = member.budget_m_s - (most_m_s if is_flown else priced_m_s)
        if burns and _has_undated_fuel(member, plan):
            job.warn(
                f"The fuel of {member.name} differs from the earlier plan's but has no "
                "measured_time, so it is taken as the level before the first burn. If it was "
                "gauged since, give the time as propellant.measured_time."
            )
    if left_m_s < -BUDGET_SLACK_M_S:
        job.warn(f"{member.name} has spent more than its new budget already, so it stays put.")
    return max(left_m_s, 0.0)


def _has_undated_fuel(member: FleetMember, plan: plan_pb2.Plan) -> bool:
    earlier = next(satellite for satellite in plan.satellites if satellite.name == member.name)
    return (
        member.HasField("propellant")
        and not member.propellant.HasField("measured_time")
        and member.propellant.fuel_mass_kg != earlier.propellant.fuel_mass_kg
    )
