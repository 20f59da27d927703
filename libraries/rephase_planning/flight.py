"""Price, fly and score a plan from its paths alone. Every plan passes through here."""

import asyncio
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from rephase_api.diagnostics import read_warnings
from rephase_api.transfer.v1 import transfer_pb2
from rephase_planning import scoring, sighting
from rephase_planning.arrays import FloatArray
from rephase_planning.diagnostics import about
from rephase_planning.instance import Instance
from rephase_planning.paths import Path
from rephase_planning.scoring import Sightings
from rephase_planning.session import Session, gather
from rephase_planning.surveys import Warnings, batches

_STEPS_PER_CALL = 1_000_000
"""Of all the ephemerides that are scored together: 24 MB."""
_STATE_STEP_S = 60.0
"""Between the states from which passes are found. Interpolation then errs by under a metre."""


@dataclass(frozen=True)
class SatelliteFlight:
    """A satellite's transfer into each stage, and what it sees.

    Attributes:
        in_slots: With instant moves.
        flown: Along the path that its burns give.
        levelled: The same, had it never risen above its own orbit. Only found on request.
        baseline: Had it never moved.
    """

    transfers: Sequence[transfer_pb2.Transfer]
    in_slots: Sightings
    flown: Sightings
    levelled: Sightings
    baseline: Sightings
    warnings: Warnings

    @property
    def priced_m_s(self) -> float:
        return math.fsum(transfer.delta_v_m_s for transfer in self.transfers)

    @property
    def burned_m_s(self) -> float:
        return math.fsum(
            math.hypot(*impulse.delta_v_teme_m_s)
            for transfer in self.transfers
            for impulse in transfer.impulses
        )


@dataclass(frozen=True)
class Flight:
    instance: Instance
    paths: Sequence[Path]
    satellites: Sequence[SatelliteFlight]

    @cached_property
    def stage_rewards(self) -> FloatArray:
        """(stage,): the reward that the scenario plans for, as flown or with instant moves."""
        return scoring.stage_rewards(self.instance, self.planned_for)

    @property
    def planned_for(self) -> list[Sightings]:
        return [one.flown if self.instance.is_flown else one.in_slots for one in self.satellites]


class Simulator:
    """Flies plans of one instance. A path that it has flown before is not sent again."""

    def __init__(self, session: Session, instance: Instance, *, levels: bool = False) -> None:
        self.session = session
        self.instance = instance
        self._levels = levels
        self._flown: dict[tuple[object, ...], SatelliteFlight] = {}

    async def fly(self, paths: Sequence[Path]) -> Flight:
        keys = [(index, *path.key) for index, path in enumerate(paths)]
        new = [index for index, key in enumerate(keys) if key not in self._flown]
        most = _STEPS_PER_CALL // self.instance.scenario.horizon.stage_boundaries[-1]
        groups = batches(self.session, new, most)
        # This keeps the ephemerides of a large fleet from all being in memory at once.
        room = asyncio.Semaphore(self.session.services.visibility.width + 1)

        async def fly_group(group: Sequence[int]) -> list[SatelliteFlight]:
            async with room:
                return await self._fly_batch({index: paths[index] for index in group})

        for group, answer in zip(groups, await gather(map(fly_group, groups)), strict=True):
            self._flown.update(zip((keys[index] for index in group), answer, strict=True))
        return Flight(self.instance, paths, [self._flown[key] for key in keys])

    async def _fly_batch(self, paths: dict[int, Path]) -> list[SatelliteFlight]:
        session, instance = self.session, self.instance
        answers = await gather(self._fly_path(index, path) for index, path in paths.items())
        burned = {
            index: sighting.Burned.read(answer)
            for index, answer in zip(paths, answers, strict=True)
        }
        planned, baseline, warnings = await sighting.along_paths(session, instance, paths)
        flown = levelled = dict(planned)
        if not instance.is_drift:
            flown = levelled = await sighting.after_burns(session, instance, burned, planned)
        if self._levels and (climbers := sighting.levelled(instance, burned)):
            levelled = flown | await sighting.after_burns(session, instance, climbers, planned)
        # One that was stranded between its slots did not reach the second, so it counts as flown.
        for index in paths:
            if (stage := burned[index].stranded_stage) is not None:
                planned[index] = sighting.spliced(instance, planned[index], flown[index], stage)
        return [
            SatelliteFlight(
                burned[index].transfers,
                in_slots=planned[index],
                flown=flown[index],
                levelled=levelled[index],
                baseline=baseline[index],
                warnings=(*warnings, *(said for one in answer for said in read_warnings(one))),
            )
            for index, answer in zip(paths, answers, strict=True)
        ]

    async def _fly_path(self, index: int, path: Path) -> list[transfer_pb2.FlyPathResponse]:
        instance = self.instance
        if instance.stays(index, path):
            stays = (transfer_pb2.Transfer(stage=stage) for stage in range(instance.stage_count))
            return [transfer_pb2.FlyPathResponse(transfer=stay) for stay in stays]
        # A drift's arcs are its path as flown already.
        is_traced = has_burns(instance.scenario.transfer) and not instance.is_drift
        return await fly_path(
            self.session,
            instance,
            index,
            path,
            with_ephemeris=is_traced and instance.counts_steps,
            arc_step_s=_STATE_STEP_S if is_traced and instance.goals else 0.0,
        )


async def fly_until_failure(session: Session, instance: Instance, paths: Sequence[Path]) -> Flight:
    """With slots, a satellite whose thruster has failed stays in the last that it set out for."""
    simulator = Simulator(session, instance, levels=True)
    flight, held = await simulator.fly(paths), list(paths)
    for index, member in enumerate(instance.scenario.satellites):
        if member.HasField("failed_time") and not instance.is_drift:
            transfers = flight.satellites[index].transfers
            done = max((one.stage + 1 for one in transfers if one.impulses), default=0)
            offsets = np.vstack([instance.initial_offsets[index], paths[index].offsets])
            held[index] = Path(offsets[np.minimum(np.arange(len(transfers)) + 1, done)])
    return await simulator.fly(held)


def joined(
    legs: Sequence[Flight], kind: Literal["in_slots", "flown", "levelled", "baseline"]
) -> list[Sightings]:
    """Each satellite's sightings of one kind, over the flights of consecutive legs."""
    fleet = zip(*(leg.satellites for leg in legs), strict=True)
    return [Sightings.joined([getattr(part, kind) for part in parts]) for parts in fleet]


def has_burns(settings: transfer_pb2.TransferSettings) -> bool:
    """Whether moves under these rules can be flown. The published cost model only prices them."""
    return settings.cost_model != transfer_pb2.COST_MODEL_PUBLISHED


async def fly_path(
    session: Session,
    instance: Instance,
    index: int,
    path: Path,
    *,
    with_ephemeris: bool = False,
    arc_step_s: float = 0.0,
    drift_burns: Sequence[transfer_pb2.Impulse] = (),
) -> list[transfer_pb2.FlyPathResponse]:
    """`drift_burns` are flown in place of those that the path would be given."""
    satellite = instance.satellite(index, () if path.arcs else path.offsets[:, np.newaxis])
    request = transfer_pb2.FlyPathRequest(
        mover=instance.mover(satellite),
        with_ephemeris=with_ephemeris,
        arc_step_s=arc_step_s,
        drift_arcs=() if drift_burns else path.arcs,
        drift_burns=drift_burns,
    )
    with about(satellite.name):
        return await session.services.transfer.collect("FlyPath", request)
