"""What satellites see along chosen paths: in their slots or arcs, and after their burns."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rephase_api.drifts import DriftArcs
from rephase_api.orbit.v1.orbit_pb2 import DriftArc, DriftSet, Trajectory
from rephase_api.packed import CHUNK_BYTES, pack, unpack
from rephase_api.problem.v1.problem_pb2 import VisibilityChunk
from rephase_api.radii import EQUATOR_KM, mean_radius_km
from rephase_api.stages import stage_times_s
from rephase_api.transfer.v1.transfer_pb2 import ArcChunk, FlyPathResponse, Transfer
from rephase_api.visibility.v1 import visibility_pb2
from rephase_api.visibility.v1.visibility_pb2 import ComputePassesRequest, ComputeVisibilityRequest
from rephase_planning import coverage
from rephase_planning.arrays import FloatArray
from rephase_planning.copies import changed
from rephase_planning.instance import Instance
from rephase_planning.passes import Passes
from rephase_planning.paths import Path
from rephase_planning.scoring import Sightings
from rephase_planning.session import Session
from rephase_planning.surveys import Warnings, find_passes, find_windows

_CHOSEN, _UNMOVED = 0, 1
_POSITIONS_PER_CHUNK = CHUNK_BYTES // 24
_OWN_SWING_KM = 15.0
"""How far J2 lifts a low orbit above its mean apogee."""
_CLIMB_KM = 50.0
"""A lesser climb widens a low orbit's view by a few percent, which is not worth a second look."""


@dataclass(frozen=True)
class Burned:
    """The transfer into each stage, and the path that they give, as far as it was asked for.

    `position_teme_km`: (step, 3), from the horizon's first step to its last, or empty.
    """

    transfers: Sequence[Transfer]
    position_teme_km: FloatArray
    trajectories: Sequence[Trajectory]

    @classmethod
    def read(cls, answer: Sequence[FlyPathResponse]) -> "Burned":
        pieces = (one.ephemeris for one in answer if one.HasField("ephemeris"))
        numbers = [np.empty(0), *(unpack(piece, "position_teme_km")[0] for piece in pieces)]
        return cls(
            [one.transfer for one in answer if one.HasField("transfer")],
            np.concatenate(numbers).reshape(-1, 3),
            trajectories_of([one.arc for one in answer if one.HasField("arc")]),
        )

    @property
    def first_stage(self) -> int:
        """Of its first burn; the number of stages if it has none."""
        return next((one.stage for one in self.transfers if one.impulses), len(self.transfers))

    @property
    def stranded_stage(self) -> int | None:
        """In which its thruster failed between two burns."""
        return next((one.stage for one in self.transfers if one.HasField("stranded_orbit")), None)


def trajectories_of(chunks: Sequence[ArcChunk]) -> list[Trajectory]:
    """Each chunk, begun with the last state of the one before where both are of one arc."""
    found = []
    for before, chunk in zip([None, *chunks], chunks, strict=False):
        trajectory = Trajectory()
        if before is not None and before.arc == chunk.arc:
            trajectory.time_s.append(before.time_s[-1])
            trajectory.position_teme_km.extend(before.position_teme_km[-3:])
            trajectory.velocity_teme_km_s.extend(before.velocity_teme_km_s[-3:])
        names = "time_s", "position_teme_km", "velocity_teme_km_s"
        found.append(pack(trajectory, **dict(zip(names, unpack(chunk, *names), strict=True))))
    return [trajectory for trajectory in found if len(trajectory.time_s) > 1]


async def along_paths(
    session: Session, instance: Instance, paths: Mapping[int, Path]
) -> tuple[dict[int, Sightings], dict[int, Sightings], Warnings]:
    """By satellite: what it sees on its path with instant moves, and what on its own orbit."""
    if instance.is_drift:
        lattices = {
            index: list(map(_beside_own, range(len(p.arcs)), p.arcs)) for index, p in paths.items()
        }
        passes = await find_passes(
            session, instance, list(paths), lambda: drift_observers(instance, lattices)
        )
        pairs = zip(paths, passes, strict=True)
        counts = [2] * instance.stage_count
        chunks = [one for index, own in pairs for one in windows_in(instance, index, own, counts)]
        warnings: Warnings = ()
    else:
        observers = [
            instance.observer(
                instance.satellite(index, np.stack([p.offsets, np.zeros_like(p.offsets)], axis=1))
            )
            for index, p in paths.items()
        ]
        chunks, warnings = await find_windows(
            session, instance, lambda: (ComputeVisibilityRequest(slots=one) for one in observers)
        )
        passes = await find_passes(
            session,
            instance,
            list(paths),
            lambda: (ComputePassesRequest(slots=o) for o in observers),
        )

    chosen, unmoved, own_chunks = {}, {}, _by_satellite(chunks)
    for index, own in zip(paths, passes, strict=True):
        windows = coverage.windows_by_slot(own_chunks[index], (_CHOSEN, _UNMOVED))
        chosen[index] = Sightings(windows[0], own.where(own.slot == _CHOSEN))
        unmoved[index] = Sightings(windows[1], own.where(own.slot == _UNMOVED))
    return chosen, unmoved, warnings


async def after_burns(
    session: Session,
    instance: Instance,
    fleet: Mapping[int, Burned],
    in_slots: Mapping[int, Sightings],
) -> dict[int, Sightings]:
    """What each sees as flown: from its slots, and from the stage of its first burn its path."""
    movers = [index for index, one in fleet.items() if one.first_stage < instance.stage_count]
    seen = {index: in_slots[index] for index in fleet}
    if not movers:
        return seen
    horizon = instance.scenario.horizon
    times_s, boundaries = stage_times_s(horizon), list(horizon.stage_boundaries)
    # A chunk holds one stage. With the stages as one, a path needs few messages each way.
    one_stage = changed(horizon, stage_boundaries=None, stage_times_s=None)
    one_stage.stage_boundaries.extend([boundaries[0], boundaries[-1]])

    def ephemerides() -> Iterator[ComputeVisibilityRequest]:
        for index in movers:
            sensor = instance.scenario.satellites[index].sensor
            for step in range(
                boundaries[fleet[index].first_stage], boundaries[-1], _POSITIONS_PER_CHUNK
            ):
                position_km = fleet[index].position_teme_km[step - boundaries[0] :]
                request = ComputeVisibilityRequest()
                request.ephemeris.sensor.CopyFrom(sensor)
                piece = request.ephemeris.ephemeris
                piece.satellite, piece.first_step = index, step
                pack(piece, position_teme_km=position_km[:_POSITIONS_PER_CHUNK])
                yield request

    def trajectories() -> Iterator[ComputePassesRequest]:
        for index in movers:
            from_s = times_s[fleet[index].first_stage]
            later = [one for one in fleet[index].trajectories if one.time_s[-1] > from_s]
            yield from trajectory_observers(instance, index, later)

    chunks = _by_satellite((await find_windows(session, instance, ephemerides, one_stage))[0])
    passes = await find_passes(session, instance, movers, trajectories)
    for index, flown in zip(movers, passes, strict=True):
        own = Sightings(coverage.windows_of(chunks[index], _CHOSEN).cut_at(boundaries), flown)
        seen[index] = spliced(instance, in_slots[index], own, fleet[index].first_stage)
    return seen


def spliced(instance: Instance, early: Sightings, late: Sightings, stage: int) -> Sightings:
    """The first before the stage, and the second from it on."""
    step = instance.scenario.horizon.stage_boundaries[stage]
    before = early.windows.where(early.windows.first_step < step)
    after = late.windows.where(late.windows.first_step >= step)
    return Sightings.joined(
        [
            Sightings(before, early.passes.where(early.passes.stage < stage)),
            Sightings(after, late.passes.where(late.passes.stage >= stage)),
        ]
    )


def levelled(instance: Instance, fleet: Mapping[int, Burned]) -> dict[int, Burned]:
    """The satellites that climb far, over the same ground but no higher than their own orbits."""
    found = {}
    for index, burned in fleet.items() if not instance.is_drift else ():
        orbit = instance.scenario.satellites[index].orbit
        top_km = mean_radius_km(orbit) * (1 + orbit.elements.eccentricity) + _OWN_SWING_KM
        highest_km = EQUATOR_KM + max(one.highest_apogee_km for one in burned.transfers)
        if highest_km > top_km + _CLIMB_KM:
            position_km = burned.position_teme_km
            found[index] = replace(
                burned,
                position_teme_km=position_km * _shrinking(position_km, top_km),
                trajectories=[_lowered_trajectory(one, top_km) for one in burned.trajectories],
            )
    return found


def drift_observers(
    instance: Instance, lattices: Mapping[int, Sequence[DriftSet]]
) -> Iterator[ComputePassesRequest]:
    for index, lattice in lattices.items():
        satellite, sensor = instance.satellite(index), instance.scenario.satellites[index].sensor
        for arcs in lattice:
            observer = visibility_pb2.DriftObserver(satellite=satellite, sensor=sensor, arcs=arcs)
            yield ComputePassesRequest(drift=observer)


def trajectory_observers(
    instance: Instance, index: int, trajectories: Sequence[Trajectory]
) -> Iterator[ComputePassesRequest]:
    sensor = instance.scenario.satellites[index].sensor
    for one in trajectories:
        observer = visibility_pb2.TrajectoryObserver(satellite=index, sensor=sensor, trajectory=one)
        yield ComputePassesRequest(trajectory=observer)


def windows_in(
    instance: Instance, index: int, passes: Passes, slot_counts: Sequence[int]
) -> list[VisibilityChunk]:
    """The steps within a satellite's passes, for the targets that earn by time in view."""
    has_goal = np.zeros(len(instance.scenario.targets), dtype=bool)
    has_goal[instance.goals.target] = True
    passes = passes.where(~has_goal[passes.target])
    first, end = passes.steps(instance.scenario.horizon)
    windows = np.array([passes.slot, passes.target, first, end - first])
    return [
        chunk
        for stage, count in enumerate(slot_counts)
        for chunk in coverage.window_chunks(
            index, stage, count, windows[:, (passes.stage == stage) & (first < end)]
        )
    ]


def _by_satellite(chunks: Iterable[VisibilityChunk]) -> dict[int, list[VisibilityChunk]]:
    found = defaultdict(list)
    for chunk in chunks:
        found[chunk.satellite].append(chunk)
    return found


def _beside_own(stage: int, arc: DriftArc) -> DriftSet:
    """The arc as slot 0, and the undisturbed orbit as slot 1."""
    one = DriftArcs.read(arc)
    rates_s_day = np.vstack([one.rate_s_day, np.zeros_like(one.rate_s_day)])
    return DriftArcs(one.time_s, np.append(one.lead_s, 0.0), rates_s_day).set_message(stage)


def _shrinking(position_km: FloatArray, top_km: float) -> FloatArray:
    """(state, 1): the factor that brings each position down to the top, or 1."""
    radius_km = np.sqrt(np.einsum("ij,ij->i", position_km, position_km))
    return np.asarray(np.minimum(top_km / radius_km, 1)[:, None])


def _lowered_trajectory(trajectory: Trajectory, top_km: float) -> Trajectory:
    time_s, *vectors = unpack(trajectory, "time_s", "position_teme_km", "velocity_teme_km_s")
    position_km, velocity_km_s = (vector.reshape(-1, 3) for vector in vectors)
    factor = _shrinking(position_km, top_km)
    up = position_km / np.linalg.norm(position_km, axis=1, keepdims=True)
    climb_km_s = (factor < 1) * (velocity_km_s * up).sum(axis=1, keepdims=True) * up
    return pack(
        Trajectory(),
        time_s=time_s,
        position_teme_km=position_km * factor,
        velocity_teme_km_s=(velocity_km_s - climb_km_s) * factor,
    )
