"""Index the rewarded targets near a satellite's planes by plane, step and phase."""

import math
from collections.abc import Sequence

import numpy as np

from rephase_services.arrays import FloatArray, IntArray
from rephase_services.orbits import frames, propagation
from rephase_services.orbits.elements import Orbit
from rephase_services.visibility import culling, rules
from rephase_services.visibility.circles import Circles
from rephase_services.visibility.planes import mean_angles
from rephase_services.visibility.rules import Sensor
from rephase_services.visibility.search import Search
from rephase_services.visibility.targets import TargetGroup
from rephase_services.visibility.transits import kernels
from rephase_services.visibility.transits.kernels import PHASE_BINS, SHAPE_SAMPLES, TargetIndex
from rephase_services.visibility.windows import expand

_SLACK_RAD = 1e-3  # for the kernel's tables, and single precision


def build_target_index(
    search: Search,
    orbits: Sequence[Orbit],
    sensor: Sensor,
    span: range,
    radius_factors: tuple[float, float],
) -> TargetIndex:
    """List each target in every phase bin from which a phasing orbit might see it.

    The reach is the outer angle of `rules.reach_rad` over all the moves' radii, widened by the
    orbit's excursion from its plane. So a target left out of a bin is not seen from it.

    `orbits`: each plane's slot at phase 0. `radius_factors`: as in `Moves`.
    """
    horizon = search.horizon
    steps = np.arange(span.start, span.stop)
    times_s = horizon.step_times_s(steps)
    shape = _shapes(orbits, horizon.start_unix_s, float(times_s.mean()))
    angles = mean_angles(orbits, horizon.start_unix_s, times_s)
    circles = Circles.of(angles, frames.sidereal_angle_rad(horizon.start_unix_s, times_s))
    radii_km = radius_factors[0] * shape[..., 0].min(), radius_factors[1] * shape[..., 0].max()
    cross_track_rad = np.abs(shape[..., 2]).max() + _SLACK_RAD
    found = [(np.empty((0, kernels.REWARD + 1)), np.empty((3, 0), np.int64))]
    for group in search.groups:
        if not search.stop.is_set() and group.has_reward(steps).any():
            found.append(_near_targets(group, steps, circles, sensor, radii_km, cross_track_rad))
    targets = np.concatenate([each for each, _ in found])
    line, first_bin, bin_count = np.concatenate([arcs for _, arcs in found], axis=1)

    is_snapshot = np.bincount(line, minlength=len(orbits) * (len(steps) + 1)) > 0
    first_snapshot = is_snapshot.cumsum() - is_snapshot
    plane, step = np.divmod(np.flatnonzero(is_snapshot), len(steps) + 1)
    row, phase_bin = expand(first_bin, bin_count)
    bucket = first_snapshot.take(line).take(row) * PHASE_BINS + (phase_bin & PHASE_BINS - 1)
    counts = np.bincount(bucket, minlength=len(step) * PHASE_BINS)
    return TargetIndex(
        first_snapshot=first_snapshot.reshape(len(orbits), -1).astype(np.int32),
        step=step.astype(np.float64),
        phase=angles.arg_latitude_rad[plane, step] / math.tau % 1,
        bins=np.packbits(counts > 0, bitorder="little").view("<u8"),
        first_entry=np.append(0, counts).cumsum(dtype=np.int32),
        entries=np.sort(bucket << 32 | row).astype(np.int32),
        targets=targets,
        shape=shape,
    )


def _near_targets(
    group: TargetGroup,
    steps: IntArray,
    circles: Circles,
    sensor: Sensor,
    radii_km: tuple[float, float],
    cross_track_rad: float,
) -> tuple[FloatArray, IntArray]:
    """Rows of `TargetIndex.targets`, and their flat (plane, step), first bin and bin count."""
    places = group.places(steps)
    reach_rad = rules.reach_rad(places, sensor, *radii_km)[1] + cross_track_rad
    unit, wanted = group.directions(places), group.is_wanted(steps, places, sensor)
    near = culling.near_pairs(circles, circles.normals(), unit, wanted, reach_rad)
    half_rad = near.half_arc_rad(culling.cosine_below(reach_rad))
    first_bin, last_bin = np.floor(
        np.array([near.phase_rad - half_rad, near.phase_rad + half_rad]) * (PHASE_BINS / math.tau)
    ).astype(np.int64)
    bin_count = np.minimum(last_bin - first_bin + 1, PHASE_BINS)

    chosen = culling.places_at(places, near.row, near.member)
    targets = np.zeros((len(near.row), kernels.REWARD + 1))
    for column, axis in enumerate(circles.pick(near.plane, near.row).axes().astype(np.float64)):
        targets[:, kernels.POSITION + column] = rules.dot(axis, chosen.position_km)
        targets[:, kernels.POLE + column] = axis[:, 2]
        if chosen.up is not None:
            targets[:, kernels.UP + column] = rules.dot(axis, chosen.up)
    targets[:, kernels.MASK] = kernels.IN_ORBIT if chosen.up is None else chosen.mask_sine
    targets[:, kernels.REWARD] = culling.pick(group.rewards(steps), near.row, near.member)
    return targets, np.array([near.plane * (len(steps) + 1) + near.row, first_bin, bin_count])


def _shapes(orbits: Sequence[Orbit], start_unix_s: float, time_s: float) -> FloatArray:
    """`TargetIndex.shape`, from the revolution that ends at this time."""
    times_s = time_s + np.linspace(-orbits[0].period_s, 0, SHAPE_SAMPLES // 2, endpoint=False)
    angles = mean_angles(orbits, start_unix_s, times_s)
    circles, rows = Circles.of(angles, np.zeros(len(times_s))), np.arange(len(times_s))
    axes = circles.pick(np.arange(len(orbits))[:, None], rows).axes()
    samples = (np.arange(SHAPE_SAMPLES) + 0.5) / SHAPE_SAMPLES
    shape = np.empty((len(orbits), SHAPE_SAMPLES, 3))
    for plane, orbit in enumerate(orbits):
        position_km = propagation.positions_teme_km(orbit, start_unix_s, times_s)
        radius_km = rules.length(position_km)
        ahead, abeam, across = (axes[:, plane] * position_km).sum(axis=-1) / radius_km
        phase = angles.arg_latitude_rad[plane] / math.tau % 1
        order = np.argsort(phase)
        phases = np.concatenate([phase[order] + shift for shift in (-1, 0, 1)])
        order = np.tile(order, 3)
        for column, known in enumerate((radius_km, np.arctan2(abeam, ahead) / math.tau, across)):
            shape[plane, :, column] = np.interp(samples, phases, known[order])
    return shape
