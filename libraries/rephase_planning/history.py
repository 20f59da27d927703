"""What an earlier plan has done by a given stage: its legs, flown again over the new targets."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise

import numpy as np

from rephase_api.diagnostics import Code
from rephase_api.errors import InputError
from rephase_api.offsets import offset_array
from rephase_api.orbit.v1.orbit_pb2 import DriftState
from rephase_api.plan.v1 import plan_pb2
from rephase_api.scenario.v1.scenario_pb2 import ResolvedScenario
from rephase_api.stages import stage_times_s
from rephase_api.transfer.v1.transfer_pb2 import Transfer
from rephase_planning import horizons
from rephase_planning.arrays import FloatArray
from rephase_planning.copies import changed
from rephase_planning.drift_history import DriftRecord
from rephase_planning.flight import Flight, SatelliteFlight, fly_until_failure
from rephase_planning.instance import Instance, limits_of, optional
from rephase_planning.paths import Path
from rephase_planning.session import Session, gather
from rephase_planning.sighting import along_paths
from rephase_planning.surveys import batches


@dataclass(frozen=True)
class PastMove:
    """`change` is (3,): the offset after less the offset before. Times are ns since 1970, UTC."""

    stage: int
    change: FloatArray
    priced_m_s: float
    burn_times_ns: Sequence[int]
    burns_m_s: Sequence[float]


async def fly_kept(
    session: Session,
    scenario: ResolvedScenario,
    plan: plan_pb2.Plan,
    kept_count: int,
    drifts: Sequence[DriftRecord],
) -> list[Flight]:
    """The plan's first stages, with the scenario's satellites. One that is new stays put.

    `drifts` has each satellite's record if it is a drift plan, and is otherwise empty.
    """
    session.report("Flying the stages that are kept")
    records = list(plan.legs) or [_only_leg(plan, scenario)]
    firsts = [record.first_stage - 1 for record in records]
    legs = []
    for record, first, end in zip(records, firsts, [*firsts[1:], kept_count], strict=True):
        if first < kept_count:
            stages = range(first, min(end, kept_count))
            instance, paths = _leg(scenario, plan, record, stages)
            if drifts:
                legs.append(await _recall_drifts(session, instance, drifts, stages, kept_count))
            else:
                legs.append(await fly_until_failure(session, instance, paths))
    return legs


def past_moves(legs: Sequence[Flight], index: int) -> list[PastMove]:
    moves = []
    for stage, (change, transfer) in enumerate(_transfers(legs, index), start=1):
        if math.isinf(transfer.delta_v_m_s):
            name = legs[0].instance.scenario.satellites[index].name
            raise InputError(
                f"The plan's stage {stage} has begun, but {name} cannot have made its move. "
                f"{transfer.forbidden_reason}",
                code=Code.INVALID_PLAN,
                subject=name,
            )
        if transfer.impulses:
            times_ns = [impulse.time.ToNanoseconds() for impulse in transfer.impulses]
            burns_m_s = [math.hypot(*impulse.delta_v_teme_m_s) for impulse in transfer.impulses]
            moves.append(PastMove(stage, change, transfer.delta_v_m_s, times_ns, burns_m_s))
    return moves


def _transfers(legs: Sequence[Flight], index: int) -> Iterator[tuple[FloatArray, Transfer]]:
    for leg in legs:
        path = np.vstack([leg.instance.initial_offsets[index], leg.paths[index].offsets])
        yield from zip(np.diff(path, axis=0), leg.satellites[index].transfers, strict=True)


def _only_leg(plan: plan_pb2.Plan, scenario: ResolvedScenario) -> plan_pb2.Leg:
    leg = plan_pb2.Leg(
        first_stage=1, transfer=plan.transfer if plan.HasField("transfer") else scenario.transfer
    )
    for satellite in plan.satellites:
        leg.satellites.add(
            orbit=satellite.orbit if satellite.HasField("orbit") else None,
            max_burn_m_s=optional(satellite, "max_burn_m_s"),
            thruster=optional(satellite, "thruster"),
        )
    return leg


def _leg(
    scenario: ResolvedScenario, plan: plan_pb2.Plan, record: plan_pb2.Leg, stages: range
) -> tuple[Instance, list[Path]]:
    """These stages as they were planned, but with the scenario's targets and failures."""
    members = list(scenario.satellites)
    initial_offsets = np.zeros((len(members), 3))
    offsets = np.zeros((len(members), len(stages), 3))
    places = {satellite.name: place for place, satellite in enumerate(plan.satellites)}
    for index, member in enumerate(scenario.satellites):
        if member.name not in places:
            continue
        start = record.satellites[places[member.name]]
        orbit = start.orbit if start.HasField("orbit") else member.orbit
        # A failure stays in the past even if the thruster has since been mended.
        failed_time = optional(start, "failed_time") or optional(member, "failed_time")
        limits = limits_of(start) | {"failed_time": failed_time}
        members[index] = changed(member, orbit=orbit, **limits)
        initial_offsets[index] = offset_array(start.initial_offset)
        offsets[index] = Path.of_moves(plan.satellites[places[member.name]].stages).offsets[stages]
    times_s = stage_times_s(scenario.horizon)[stages.start : stages.stop + 1]
    past = changed(
        horizons.with_stages(scenario, times_s), transfer=record.transfer, satellites=members
    )
    horizon = plan.horizon if plan.HasField("horizon") else scenario.horizon
    end_s = record.planned_end_s or stage_times_s(horizon)[-1]
    return Instance(past, initial_offsets, planned_end_s=end_s), list(map(Path, offsets))


async def _recall_drifts(
    session: Session,
    leg: Instance,
    drifts: Sequence[DriftRecord],
    stages: range,
    kept_count: int,
) -> Flight:
    """The burns are those that were made, and not worked out again."""
    spans_s = list(zip(stages, pairwise(stage_times_s(leg.scenario.horizon)), strict=True))
    paths = [Path.of_arcs([one.arc(stage, *span_s) for stage, span_s in spans_s]) for one in drifts]
    starts = [
        DriftState(lead_s=p.arcs[0].lead_s, rate_s_day=p.arcs[0].rate_s_day[0]) for p in paths
    ]
    instance = replace(leg, initial_drifts=starts)

    async def recall(batch: Sequence[int]) -> list[SatelliteFlight]:
        seen, baseline, _ = await along_paths(session, instance, {k: paths[k] for k in batch})
        return [
            SatelliteFlight(
                [drifts[index].transfer(stage, stage == kept_count - 1) for stage in stages],
                in_slots=seen[index],
                flown=seen[index],
                levelled=seen[index],
                baseline=baseline[index],
                warnings=(),
            )
            for index in batch
        ]

    answers = await gather(map(recall, batches(session, range(len(paths)))))
    return Flight(instance, paths, list(chain.from_iterable(answers)))
