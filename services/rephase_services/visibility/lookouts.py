"""Two ways to find what slots see: from their paths, or from the planes that they share.

Both give exactly what `rules.sees` gives on SGP4's positions. Angles that only sort cases into
sure and doubtful are in single precision, and widened by more than its rounding.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from rephase_services.arrays import BoolArray, FloatArray, IntArray
from rephase_services.orbits import frames, propagation
from rephase_services.orbits.elements import Orbit
from rephase_services.orbits.horizon import Horizon
from rephase_services.visibility import rules
from rephase_services.visibility.planes import MeanPlanes
from rephase_services.visibility.rules import Places, Sensor
from rephase_services.visibility.targets import TargetGroup
from rephase_services.visibility.windows import Sightings, expand

SingleArray = NDArray[np.float32]

_ROUNDING = 4e-6  # of a sine or cosine in single precision, with room to spare
_BINS = 8192  # to a turn, in the table that finds slots by phase
_BIN_RAD = math.tau / _BINS


class Lookout(Protocol):
    def sightings(self, group: TargetGroup) -> Sightings | None: ...


@dataclass(frozen=True)
class PlaneFamily:
    """Planes with slots at the same phases, which rise from 0. `slot` is (plane, phase)."""

    orbits: Sequence[Orbit]
    phases_rad: FloatArray
    slot: IntArray


class PathLookout:
    """`position_teme_km`: (step, slot, 3)."""

    def __init__(
        self,
        horizon: Horizon,
        steps: IntArray,
        slot: IntArray,
        position_teme_km: FloatArray,
        sensor: Sensor,
    ) -> None:
        self._steps, self._slot, self._sensor = steps, slot, sensor
        sidereal_rad = frames.sidereal_angle_rad(horizon.start_unix_s, steps * horizon.step_s)
        self._position_km = frames.earth_fixed(position_teme_km, sidereal_rad[:, None])
        radius_km = rules.length(self._position_km)
        self._radii_km = float(radius_km.min()), float(radius_km.max())
        self._direction = (self._position_km / radius_km[..., None]).astype(np.float32)

    def sightings(self, group: TargetGroup) -> Sightings | None:
        is_open = group.has_reward(self._steps)
        if group.fixed is not None:
            centre, spread_rad = _cap(group.fixed, self._sensor, *self._radii_km)
            nearness = _cosines(self._direction, centre)[..., 0].max(axis=1)
            is_open &= nearness >= _cosine_below(spread_rad)
        rows = np.flatnonzero(is_open)
        if not len(rows):
            return None
        steps = self._steps[rows]
        places = group.places(steps)
        _, outer_rad = rules.reach_rad(places, self._sensor, *self._radii_km)
        wanted = group.is_wanted(steps, places, self._sensor)
        least = np.where(wanted, _cosine_below(outer_rad), 2)[:, None]
        is_near = _cosines(self._direction[rows], _directions(places)) >= least
        row, path, member = _indices(np.flatnonzero(is_near), is_near.shape)
        satellite_km = _pick(self._position_km, rows.take(row), path)
        seen = np.flatnonzero(
            rules.sees(satellite_km, _places_at(places, row, member), self._sensor)
        )
        return Sightings(
            self._slot.take(path.take(seen)), member.take(seen), steps.take(row.take(seen))
        )


class PlaneLookout:
    """A target near a plane is seen from an arc of it. SGP4 decides for slots near the arc's ends."""

    def __init__(
        self,
        horizon: Horizon,
        steps: IntArray,
        family: PlaneFamily,
        planes: MeanPlanes,
        sensor: Sensor,
    ) -> None:
        self._horizon, self._steps, self._sensor = horizon, steps, sensor
        self._family, self._planes = family, planes
        self._sidereal_rad = frames.sidereal_angle_rad(horizon.start_unix_s, steps * horizon.step_s)
        self._axes = plane_axes(planes, self._sidereal_rad)
        # Phases are numbered on through three turns, so that an arc is always one range.
        bins = np.minimum(family.phases_rad / _BIN_RAD, _BINS - 1).astype(np.int64)
        counts = np.bincount(bins, minlength=_BINS)
        self._phases_below = np.tile(counts, 3).cumsum()
        self._phase = np.tile(np.arange(len(bins)), 3)

    def sightings(self, group: TargetGroup) -> Sightings | None:
        planes, sensor = self._planes, self._sensor
        is_open = group.has_reward(self._steps)
        if group.fixed is not None:
            centre, spread_rad = _cap(group.fixed, sensor, planes.low_km, planes.high_km)
            distance = np.abs(_cosines(self._axes[2], centre)[..., 0]).min(axis=1)
            is_open &= distance <= _sine_above(spread_rad + planes.stray_rad)
        rows = np.flatnonzero(is_open)
        if not len(rows):
            return None
        steps = self._steps[rows]
        places = group.places(steps)
        wanted = group.is_wanted(steps, places, sensor)
        row, plane, member, phase, seen = self._candidates(rows, places, wanted)
        slot = plane * len(self._family.phases_rad) + phase
        doubtful = np.flatnonzero(~seen)
        satellite_km = self._positions_km(slot.take(doubtful), rows.take(row.take(doubtful)))
        targets = _places_at(places, row.take(doubtful), member.take(doubtful))
        seen[doubtful] = rules.sees(satellite_km, targets, sensor)
        return Sightings(self._family.slot.take(slot[seen]), member[seen], steps.take(row[seen]))

    def _candidates(
        self, rows: IntArray, places: Places, wanted: BoolArray
    ) -> tuple[IntArray, IntArray, IntArray, IntArray, BoolArray]:
        """The row, plane, member and phase of all that may be seen, and whether it surely is."""
        planes = self._planes
        inner_rad, outer_rad = rules.reach_rad(places, self._sensor, planes.low_km, planes.high_km)
        inner_rad, outer_rad = inner_rad - planes.stray_rad, outer_rad + planes.stray_rad
        directions = _directions(places)
        ahead, abeam, normal = (_cosines(axis[rows], directions) for axis in self._axes)
        is_near = (
            np.abs(normal, out=normal) <= np.where(wanted, _sine_above(outer_rad), -1)[:, None]
        )
        pair = np.flatnonzero(is_near)
        row, plane, member = _indices(pair, is_near.shape)
        ahead, abeam = ahead.take(pair), abeam.take(pair)
        centre_rad = np.arctan2(abeam, ahead)
        level = np.sqrt(ahead * ahead + abeam * abeam) + np.float32(1e-20)
        slip_rad = np.float32(planes.slip_rad + 2 * _BIN_RAD)

        # On a sphere, cos(distance) = cos(angle off the plane) * cos(angle along it).
        cosine = _pick(_cosine_below(outer_rad), row, member) / level
        first, end = self._arc(centre_rad, np.arccos(np.clip(cosine, -1, 1)) + slip_rad)
        owner, number = expand(first, np.minimum(end - first, len(self._family.phases_rad)))
        cosine = _pick(_cosine_above(inner_rad), row, member) / level
        first, end = self._arc(centre_rad, np.arccos(np.clip(cosine, -1, 1)) - slip_rad)
        is_sure = (first.take(owner) <= number) & (number < end.take(owner))
        phase = self._phase.take(number)
        return row.take(owner), plane.take(owner), member.take(owner), phase, is_sure

    def _arc(self, centre_rad: SingleArray, half_rad: SingleArray) -> tuple[IntArray, IntArray]:
        """The range of phase numbers in each arc, whose ends may be out by a bin."""
        centre = centre_rad * np.float32(1 / _BIN_RAD) + np.float32(2 * _BINS)
        half = np.minimum(half_rad * np.float32(1 / _BIN_RAD), _BINS / 2 + 2)
        return (
            self._phases_below.take((centre - half).astype(np.int64), mode="clip"),
            self._phases_below.take((centre + half).astype(np.int64), mode="clip"),
        )

    def _positions_km(self, slot: IntArray, row: IntArray) -> FloatArray:
        """SGP4's Earth-fixed positions. `slot` counts through the family, plane by plane."""
        family, horizon = self._family, self._horizon
        key, inverse = np.unique(slot * len(self._steps) + row, return_inverse=True)
        slot, row = np.divmod(key, len(self._steps))
        first = np.flatnonzero(np.diff(slot, prepend=-1))
        plane, phase = np.divmod(slot[first], len(family.phases_rad))
        records = map(
            Orbit.record, [family.orbits[p] for p in plane], family.phases_rad[phase].tolist()
        )
        spans = map(slice, first.tolist(), [*first[1:].tolist(), len(key)])
        teme_km = propagation.slot_positions_teme_km(
            family.orbits[0],
            horizon.start_unix_s,
            self._steps.take(row) * horizon.step_s,
            zip(records, spans, strict=True),
        )
        return frames.earth_fixed(teme_km, self._sidereal_rad.take(row)).take(inverse, axis=0)


def plane_axes(planes: MeanPlanes, sidereal_rad: FloatArray) -> SingleArray:
    """(3, time, plane, 3): Earth-fixed unit vectors to phase 0, to phase 90, and to the normal."""
    node_cos, node_sin = _cosine_and_sine(planes.node_rad - sidereal_rad[:, None])
    phase_cos, phase_sin = _cosine_and_sine(planes.arg_latitude_rad)
    tilt_cos, tilt_sin = _cosine_and_sine(planes.inclination_rad)
    axes = np.empty((3, *node_cos.shape, 3), np.float32)
    for axis, along, across in (axes[0], phase_cos, phase_sin), (axes[1], -phase_sin, phase_cos):
        axis[..., 0] = node_cos * along - node_sin * tilt_cos * across
        axis[..., 1] = node_sin * along + node_cos * tilt_cos * across
        axis[..., 2] = tilt_sin * across
    axes[2, ..., 0], axes[2, ..., 1] = node_sin * tilt_sin, -node_cos * tilt_sin
    axes[2, ..., 2] = tilt_cos
    return axes


def _cosine_and_sine(angle_rad: FloatArray) -> tuple[SingleArray, SingleArray]:
    reduced_rad = (angle_rad - math.tau * np.rint(angle_rad / math.tau)).astype(np.float32)
    return np.cos(reduced_rad), np.sin(reduced_rad)


def _cap(
    fixed: Places, sensor: Sensor, low_km: float, high_km: float
) -> tuple[SingleArray, FloatArray]:
    """A direction, (1, 1, 3), and the angle from it beyond which none of these places is seen."""
    direction = fixed.position_km / rules.length(fixed.position_km)[..., None]
    centre = direction[:, rules.dot(direction[0], direction[0].mean(axis=0)).argmax(), None]
    _, outer_rad = rules.reach_rad(fixed, sensor, low_km, high_km)
    apart_rad = np.arccos(np.clip(rules.dot(direction, centre), -1, 1))
    return centre.astype(np.float32), (apart_rad + outer_rad).max(axis=1)


def _directions(places: Places) -> SingleArray:
    return (places.position_km / rules.length(places.position_km)[..., None]).astype(np.float32)


def _cosines(axes: SingleArray, directions: SingleArray) -> SingleArray:
    """(step, axis, member), from (step, axis, 3) and (step or 1, member, 3)."""
    if len(directions) > 1:
        return axes @ directions.transpose(0, 2, 1)
    return (axes.reshape(-1, 3) @ directions[0].T).reshape(*axes.shape[:2], -1)


def _cosine_below(angle_rad: FloatArray) -> SingleArray:
    return (np.cos(np.minimum(angle_rad, np.pi)) - _ROUNDING).astype(np.float32)


def _cosine_above(angle_rad: FloatArray) -> SingleArray:
    return (np.cos(np.clip(angle_rad, 0, np.pi)) + _ROUNDING).astype(np.float32)


def _sine_above(angle_rad: FloatArray) -> SingleArray:
    return (np.sin(np.minimum(angle_rad, np.pi / 2)) + _ROUNDING).astype(np.float32)


def _indices(flat: IntArray, shape: tuple[int, ...]) -> tuple[IntArray, IntArray, IntArray]:
    """As np.unravel_index for three axes, but several times as fast."""
    line = flat // shape[2]
    row = line // shape[1]
    return row, line - row * shape[1], flat - line * shape[2]


def _pick(table: NDArray[Any], row: IntArray, column: IntArray) -> NDArray[Any]:
    """table[row, column], where a table of one row holds for all rows."""
    index = row * table.shape[1] + column if len(table) > 1 else column
    return table.reshape(-1, *table.shape[2:]).take(index, axis=0)


def _places_at(places: Places, row: IntArray, member: IntArray) -> Places:
    return Places(
        _pick(places.position_km, row, member),
        None if places.up is None else _pick(places.up, row, member),
        _pick(places.min_elevation_rad, row, member),
    )
