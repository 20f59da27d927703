"""Price, fly and score a plan from its offsets alone. Every plan passes through here."""

import asyncio
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rephase._planning import coverage
from rephase._planning.coverage import Windows
from rephase._planning.job import FloatArray, Job
from rephase._planning.matrices import batches, look, naming
from rephase._transport.tasks import gather
from rephase_api.orbit.v1 import orbit_pb2
from rephase_api.problem.v1 import problem_pb2
from rephase_api.scenario.v1.scenario_pb2 import ResolvedScenario
from rephase_api.transfer.v1 import transfer_pb2
from rephase_api.visibility.v1 import visibility_pb2

_CHOSEN, _UNMOVED = 0, 1
_STEPS_PER_CALL = 1_000_000
"""Of all the ephemerides that are scored together: 24 MB."""


@dataclass(frozen=True)
class SatelliteFlight:
    """A satellite's transfer into each stage, and what it sees: in its slots, flown, unmoved."""

    transfers: Sequence[transfer_pb2.Transfer]
    slot_windows: Windows
    flown_windows: Windows
    baseline_windows: Windows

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
    """`offsets` is (satellite, stage, 3). The rewards are (stage,), and summed when first asked
    for: planning for the transit flies many plans, and needs only one of the three."""

    scenario: ResolvedScenario
    offsets: FloatArray
    satellites: Sequence[SatelliteFlight]

    @cached_property
    def stage_rewards(self) -> FloatArray:
        return self._earned([one.slot_windows for one in self.satellites])

    @cached_property
    def flown_stage_rewards(self) -> FloatArray:
        return self._earned([one.flown_windows for one in self.satellites])

    @cached_property
    def baseline_stage_rewards(self) -> FloatArray:
        return self._earned([one.baseline_windows for one in self.satellites])

    def _earned(self, windows: Sequence[Windows]) -> FloatArray:
        return coverage.stage_rewards(self.scenario, windows)


async def fly(job: Job, offsets: FloatArray) -> Flight:
    """`offsets` is (satellite, stage, 3). A path that this job has flown before is not sent."""
    keys = [(index, path.tobytes()) for index, path in enumerate(offsets)]
    new = [index for index, key in enumerate(keys) if key not in job.flights]
    groups = batches(job, new, most=_STEPS_PER_CALL // job.scenario.horizon.stage_boundaries[-1])
    # This keeps the ephemerides of a large fleet from all being in memory at once.
    room = asyncio.Semaphore(job.services.visibility.replicas.width + 1)

    async def fly_in_turn(group: Sequence[int]) -> list[SatelliteFlight]:
        async with room:
            return await _fly_batch(job, group, offsets)

    answers = await gather(map(fly_in_turn, groups))
    for group, answer in zip(groups, answers, strict=True):
        job.flights.update(zip((keys[index] for index in group), answer, strict=True))
    return Flight(job.scenario, offsets, [job.flights[key] for key in keys])


async def fly_path(
    job: Job, index: int, path: FloatArray, *, with_ephemeris: bool = False, arc_step_s: float = 0.0
) -> list[transfer_pb2.FlyPathResponse]:
    """`path` is (stage, 3)."""
    satellite = job.satellite(index, path[:, np.newaxis])
    request = transfer_pb2.FlyPathRequest(
        mover=job.mover(satellite), with_ephemeris=with_ephemeris, arc_step_s=arc_step_s
    )
    with naming(satellite.name):
        return await job.services.transfer.collect("FlyPath", request)


async def _fly_batch(job: Job, group: Sequence[int], offsets: FloatArray) -> list[SatelliteFlight]:
    paths = await gather(_transfers(job, index, offsets[index]) for index in group)
    in_transit = await _look_in_transit(job, [piece for _, path in paths for piece in path])
    observers = [
        job.observer(job.satellite(index, np.stack([path, np.zeros_like(path)], axis=1)))
        for index, path in zip(group, offsets[list(group)], strict=True)
    ]
    in_slots = await look(
        job, lambda: (visibility_pb2.ComputeVisibilityRequest(slots=one) for one in observers)
    )
    flights = []
    for index, (transfers, _) in zip(group, paths, strict=True):
        chunks = [chunk for chunk in in_slots if chunk.satellite == index]
        as_flown = [chunk for chunk in chunks if not transfers[chunk.stage].impulses]
        as_flown += [chunk for chunk in in_transit if chunk.satellite == index]
        flights.append(
            SatelliteFlight(
                transfers,
                slot_windows=coverage.windows_of(chunks, _CHOSEN),
                flown_windows=coverage.windows_of(as_flown, _CHOSEN),
                baseline_windows=coverage.windows_of(chunks, _UNMOVED),
            )
        )
    return flights


async def _transfers(
    job: Job, index: int, path: FloatArray
) -> tuple[list[transfer_pb2.Transfer], list[orbit_pb2.EphemerisChunk]]:
    """The transfer into each stage, and the ephemeris of the stages that have burns."""
    if (path == job.initial_offsets[index]).all():
        return [transfer_pb2.Transfer(stage=stage) for stage in range(len(path))], []
    has_burns = job.scenario.transfer.cost_model != transfer_pb2.COST_MODEL_PUBLISHED
    responses = await fly_path(job, index, path, with_ephemeris=has_burns)
    transfers = [response.transfer for response in responses if response.HasField("transfer")]
    pieces = [response.ephemeris for response in responses if response.HasField("ephemeris")]
    return transfers, [piece for piece in pieces if transfers[piece.stage].impulses]


async def _look_in_transit(
    job: Job, pieces: Sequence[orbit_pb2.EphemerisChunk]
) -> list[problem_pb2.VisibilityChunk]:
    def observers() -> Iterator[visibility_pb2.ComputeVisibilityRequest]:
        for piece in pieces:
            sensor = job.scenario.satellites[piece.satellite].sensor
            observer = visibility_pb2.EphemerisObserver(ephemeris=piece, sensor=sensor)
            yield visibility_pb2.ComputeVisibilityRequest(ephemeris=observer)

    return await look(job, observers) if pieces else []
