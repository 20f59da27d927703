"""Access finders: which slot sees which target at which step.

Both finders filter with cheap, conservative tests and then refine with the exact one, so both give
exactly what `rules.sees` gives on SGP4's positions.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from rephase_services.arrays import BoolArray, FloatArray, IntArray, SingleArray
from rephase_services.orbits import propagation
from rephase_services.orbits.elements import Orbit
from rephase_services.visibility import culling, rules
from rephase_services.visibility.circles import Circles, estimates_km
from rephase_services.visibility.culling import NearPairs
from rephase_services.visibility.planes import MeanPlanes, PlaneFamily
from rephase_services.visibility.rules import Places, Sensor
from rephase_services.visibility.steps import Steps
from rephase_services.visibility.targets import TargetGroup
from rephase_services.visibility.windows import Sightings, expand, sightings_of

_BINS = 8192
"""Phase bins per revolution. A bin, under 0.001 rad, is narrower than the arcs' other margins."""
_BIN_RAD = math.tau / _BINS


class AccessFinder(Protocol):
    def sightings(self, group: TargetGroup) -> Sightings | None:
        """Those of each slot come in order of member, and then of step."""


class Refinement(NamedTuple):
    """For estimated positions: a bound on their error, and the exact ones by path and row."""

    error_km: float
    positions_km: Callable[[IntArray, IntArray], FloatArray]


class PhasedSlots(NamedTuple):
    """Slots that each keep to one of the planes of `orbits`, though their phases may change.

    `slot` and `plane` are (path,). `phase_rad` is (set, path), and `phase_set` gives each row's.
    """

    orbits: Sequence[Orbit]
    slot: IntArray
    plane: IntArray
    phase_rad: FloatArray
    phase_set: IntArray

    @classmethod
    def of_family(cls, family: PlaneFamily, steps: Steps) -> "PhasedSlots":
        """The paths count through the family's slots, plane by plane."""
        plane, phase = np.divmod(np.arange(family.slot.size), len(family.phases_rad))
        phase_set = np.zeros(len(steps.index), np.int64)
        return cls(
            family.orbits, family.slot.ravel(), plane, family.phases_rad[None, phase], phase_set
        )


class PathAccessFinder:
    """Tests given positions against the targets within reach. It suits any orbit or ephemeris.

    `position_km`: (3, slot, step), Earth-fixed. They are exact unless there is a `refinement`.
    """

    def __init__(
        self,
        steps: Steps,
        slot: IntArray,
        position_km: FloatArray,
        sensor: Sensor,
        refinement: Refinement | None = None,
    ) -> None:
        self._steps, self._slot, self._sensor = steps.index, slot, sensor
        self._position_km, self._refinement = position_km, refinement
        radius_km = np.sqrt(np.einsum("ijk,ijk->jk", position_km, position_km))
        error_km = refinement.error_km if refinement else 0.0
        low_km, high_km = float(radius_km.min()) - error_km, float(radius_km.max()) + error_km
        self._radii_km = culling.rounded_outwards(low_km, high_km)
        self._error_rad = math.asin(error_km / low_km)
        self._direction = (position_km / radius_km).astype(np.float32)

    @classmethod
    def estimating(
        cls, steps: Steps, slots: PhasedSlots, planes: MeanPlanes, sensor: Sensor
    ) -> "PathAccessFinder":
        position_km = estimates_km(
            Circles.of(planes.angles, steps.sidereal_rad),
            planes.perturbations,
            slots.plane[:, None],
            np.arange(len(steps.index)),
            slots.phase_rad.T.take(slots.phase_set, axis=1),
        ).astype(np.float64)
        return cls(steps, slots.slot, position_km, sensor, _by_sgp4(steps, slots, planes))

    def sightings(self, group: TargetGroup) -> Sightings | None:
        sensor, direction = self._sensor, self._direction
        is_open = group.has_reward(self._steps)
        if group.fixed is not None:
            _, outer_rad, spread_rad = group.fixed_reach_rad(sensor, *self._radii_km)
            if spread_rad < culling.WIDEST_CAP_RAD:
                nearness = culling.cosines(group.centre, direction).max(axis=0)
                is_open &= nearness >= culling.cosine_below(spread_rad + self._error_rad)
        rows = np.flatnonzero(is_open)
        if not len(rows):
            return None
        steps = self._steps[rows]
        places = group.places(steps)
        if group.fixed is None:
            _, outer_rad = rules.reach_rad(places, sensor, *self._radii_km)
        member, path, row = culling.near_paths(
            direction.take(rows, axis=2) if len(rows) < len(is_open) else direction,
            group.directions(places),
            group.is_wanted(steps, places, sensor),
            outer_rad + self._error_rad,
        )
        own_row, places = rows.take(row), culling.places_at(places, row, member)
        line = path * len(self._steps) + own_row
        position_km = self._position_km.reshape(3, -1).take(line, axis=1).T.copy()
        seen = _sees(position_km, places, sensor, self._refinement, path, own_row)
        return sightings_of(self._slot.take(path), member, steps.take(row))[seen]


class PlaneAccessFinder:
    """Tests all the slots of a plane at once, and propagates few of them.

    A target near a plane gives two nested arcs. Every slot in the inner arc sees it, and no slot
    outside the outer arc does. The slots between the two are placed one by one.
    """

    def __init__(
        self, steps: Steps, family: PlaneFamily, planes: MeanPlanes, sensor: Sensor
    ) -> None:
        self._steps, self._sensor = steps.index, sensor
        self._family, self._planes = family, planes
        self._circles = Circles.of(planes.angles, steps.sidereal_rad)
        self._normals = self._circles.normals()
        self._refinement = _by_sgp4(steps, PhasedSlots.of_family(family, steps), planes)
        # Phases are numbered over three revolutions, so that an arc is always one range.
        bins = np.minimum(family.phases_rad / _BIN_RAD, _BINS - 1).astype(np.int64)
        self._phases_below = np.tile(np.bincount(bins, minlength=_BINS), 3).cumsum()
        self._numbered = np.tile(np.arange(family.slot.size).reshape(family.slot.shape), 3).ravel()
        self._slot_bits = sightings_of(family.slot.take(self._numbered), 0, 0)

    def sightings(self, group: TargetGroup) -> Sightings | None:
        planes, sensor, circles, normals = self._planes, self._sensor, self._circles, self._normals
        is_open = group.has_reward(self._steps)
        if group.fixed is not None:
            *reach_rad, spread_rad = group.fixed_reach_rad(sensor, planes.low_km, planes.high_km)
            if spread_rad < culling.WIDEST_CAP_RAD:
                distance = np.abs(culling.cosines(group.centre, normals)).min(axis=0)
                is_open &= distance <= culling.sine_above(spread_rad + planes.cross_track_rad)
        rows = np.flatnonzero(is_open)
        if not len(rows):
            return None
        if len(rows) < len(is_open):
            circles, normals = circles.at(rows), normals.take(rows, axis=2)
        steps = self._steps[rows]
        places = group.places(steps)
        if group.fixed is None:
            reach_rad = [*rules.reach_rad(places, sensor, planes.low_km, planes.high_km)]
        # By the triangle inequality, a slot's error moves its angle to a target by no more.
        inner_rad = reach_rad[0] - planes.cross_track_rad
        outer_rad = reach_rad[1] + planes.cross_track_rad
        wanted = group.is_wanted(steps, places, sensor)
        near = culling.near_pairs(circles, normals, group.directions(places), wanted, outer_rad)
        pair, number, edge = self._candidates(near, inner_rad, outer_rad)
        found = sightings_of(0, near.member, steps.take(near.row)).take(pair)
        found += self._slot_bits.take(number)

        pair, path = pair.take(edge), self._numbered.take(number.take(edge))
        row, plane = near.row.take(pair), near.plane.take(pair)
        own_row, phases_rad = rows.take(row), self._family.phases_rad
        phase_rad = phases_rad.take(path - plane * len(phases_rad))
        estimate_km = estimates_km(self._circles, planes.perturbations, plane, own_row, phase_rad)
        places = culling.places_at(places, row, near.member.take(pair))
        seen = np.ones(len(found), bool)
        seen[edge] = _sees(
            estimate_km.T.astype(np.float64, "C"), places, sensor, self._refinement, path, own_row
        )
        return found.take(np.flatnonzero(seen))

    def _candidates(
        self, near: NearPairs, inner_rad: FloatArray, outer_rad: FloatArray
    ) -> tuple[IntArray, IntArray, IntArray]:
        """The pair and the number of each slot in an outer arc, and which are outside the inner."""
        phase_count = len(self._family.phases_rad)
        # Two more bins cover the rounding to bins of a slot's phase and of an arc's end.
        along_track_rad = np.float32(self._planes.along_track_rad + 2 * _BIN_RAD)
        first, end = self._arc(
            near, near.half_arc_rad(culling.cosine_below(outer_rad)) + along_track_rad
        )
        inner_first, inner_end = self._arc(
            near, near.half_arc_rad(culling.cosine_above(inner_rad)) - along_track_rad
        )
        pair, phase = expand(first, np.clip(end - first, 0, phase_count))
        edge = np.flatnonzero((phase < inner_first.take(pair)) | (phase >= inner_end.take(pair)))
        phase += (near.plane * (3 * phase_count)).take(pair)
        return pair, phase, edge

    def _arc(self, near: NearPairs, half_rad: SingleArray) -> tuple[IntArray, IntArray]:
        """The range of phase numbers in each pair's arc. Its ends may be out by a bin."""
        centre = near.phase_rad * np.float32(1 / _BIN_RAD) + np.float32(2 * _BINS)
        half = np.minimum(half_rad * np.float32(1 / _BIN_RAD), _BINS / 2 + 2)
        return (
            self._phases_below.take((centre - half).astype(np.int64), mode="clip"),
            self._phases_below.take((centre + half).astype(np.int64), mode="clip"),
        )


def _sees(
    position_km: FloatArray,
    places: Places,
    sensor: Sensor,
    refinement: Refinement | None,
    path: IntArray,
    row: IntArray,
) -> BoolArray:
    """An estimate decides, unless its error could take it across the edge of a rule."""
    margin_km = rules.margin_km(position_km, places, sensor)
    seen = margin_km >= 0
    if refinement and len(unsure := np.flatnonzero(np.abs(margin_km) <= refinement.error_km)):
        exact_km = refinement.positions_km(path.take(unsure), row.take(unsure))
        seen[unsure] = rules.sees(exact_km, places.take(unsure), sensor)
    return seen


def _by_sgp4(steps: Steps, slots: PhasedSlots, planes: MeanPlanes) -> Refinement:
    def positions_km(path: IntArray, row: IntArray) -> FloatArray:
        phase = slots.phase_set.take(row) * len(slots.slot) + path
        key, inverse = np.unique(phase * len(steps.index) + row, return_inverse=True)
        phase, row = np.divmod(key, len(steps.index))
        first = np.flatnonzero(np.diff(phase, prepend=-1))
        plane = slots.plane.take(phase[first] % len(slots.slot))
        orbits = map(slots.orbits.__getitem__, plane.tolist())
        records = map(Orbit.record, orbits, slots.phase_rad.take(phase[first]).tolist())
        spans = map(slice, first.tolist(), [*first[1:].tolist(), len(key)])
        teme_km = propagation.slot_positions_teme_km(
            slots.orbits[0],
            steps.start_unix_s,
            steps.times_s.take(row),
            zip(records, spans, strict=True),
        )
        return steps.earth_fixed(teme_km, row).T.take(inverse, axis=0)

    return Refinement(planes.perturbations.error_km, positions_km)
