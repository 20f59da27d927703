"""Cheap models of where the slots of an orbital plane are, with bounds on their error from SGP4.

The first is a circle with SGP4's own mean node and mean argument of latitude, which all slots of
a plane share but for their phase. The second adds SGP4's largest periodic terms to it. Each bound
is the sum of the amplitudes of the terms left out, so it holds at all times and for all phases.
The terms are those of Hoots and Roehrich, "Models for Propagation of NORAD Element Sets",
Spacetrack Report 3 (1980).
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from sgp4.api import Satrec

from rephase_api.offsets import Offset
from rephase_services.arrays import FloatArray, IntArray
from rephase_services.orbits.elements import Orbit
from rephase_services.orbits.propagation import LOWEST_RADIUS_KM

_KNOT_SPACING_MIN = 120.0
"""Drag changes the mean angles slowly. The error of interpolating is added to the bounds."""
_LARGEST_ECCENTRICITY = 0.1
"""The bounds are series in the eccentricity, cut after the second order."""
_LARGEST_SHRINKAGE = 0.05  # of the semi-major axis: keeps drag's gain between knots below a radian
_LARGEST_SLACK_RAD = 0.3
"""Wider margins would leave most slots near a target to SGP4 anyway."""
_SAFETY = 1.05  # covers the products of small terms, which the sums leave out


@dataclass(frozen=True)
class PlaneFamily:
    """Planes with slots at the same phases, ascending from 0. `slot` is (plane, phase)."""

    orbits: Sequence[Orbit]
    phases_rad: FloatArray
    slot: IntArray


@dataclass(frozen=True)
class MeanAngles:
    """In TEME, of the slot at phase 0: (plane, time), but (plane,) for the inclination."""

    inclination_rad: FloatArray
    node_rad: FloatArray
    arg_latitude_rad: FloatArray


@dataclass(frozen=True)
class Perturbations:
    """What `circles.estimates_km` needs, and a bound on its distance from SGP4.

    Each array is (plane,), but `elapsed_s`, which is (time,) and counts from the first. The mean
    elements are those at that first time. `j2_km2` over the square of the semi-major axis is the
    size of J2's terms, and `j3_km` over that axis is the eccentricity that J3 gives a polar orbit.
    """

    elapsed_s: FloatArray
    axis_km: FloatArray
    axis_rate_km_s: FloatArray
    perigee_rad: FloatArray
    perigee_rate_rad_s: FloatArray
    eccentricity: NDArray[np.float32]
    j2_km2: float
    j3_km: float
    error_km: float


@dataclass(frozen=True)
class MeanPlanes:
    """Mean planes, and bounds on how far a slot is from its mean position on them.

    A slot's true direction is within `cross_track_rad` of a point on its plane. That point is
    within `along_track_rad` of its mean position. Its radius is from `low_km` to `high_km`.
    """

    angles: MeanAngles
    cross_track_rad: float
    along_track_rad: float
    low_km: float
    high_km: float
    perturbations: Perturbations


def phases_rad(offsets_deg: FloatArray) -> FloatArray:
    """From 0 up to a revolution, for offsets (..., 3)."""
    return np.radians(offsets_deg[..., 2] % 360) % math.tau


def plane_families(orbit: Orbit, offsets_deg: FloatArray, start_unix_s: float) -> list[PlaneFamily]:
    phase_rad = phases_rad(offsets_deg)
    planes: dict[tuple[float, float], list[int]] = defaultdict(list)
    order = np.lexsort((phase_rad, offsets_deg[:, 1], offsets_deg[:, 0]))
    for slot, plane_deg in zip(order.tolist(), offsets_deg[order, :2].tolist(), strict=True):
        planes[tuple(plane_deg)].append(slot)
    alike: dict[bytes, list[tuple[float, float]]] = defaultdict(list)
    for plane_deg, slots in planes.items():
        alike[phase_rad[slots].tobytes()].append(plane_deg)
    return [
        PlaneFamily(
            [orbit.slot(Offset(*plane_deg), start_unix_s) for plane_deg in planes_deg],
            np.frombuffer(phases),
            np.array([planes[plane_deg] for plane_deg in planes_deg]),
        )
        for phases, planes_deg in alike.items()
    ]


def mean_angles(orbits: Sequence[Orbit], start_unix_s: float, times_s: FloatArray) -> MeanAngles:
    """The times ascend, and the orbits are slots of one satellite."""
    return _Knots(orbits, start_unix_s, times_s).angles()


def mean_planes(
    orbits: Sequence[Orbit], start_unix_s: float, times_s: FloatArray
) -> MeanPlanes | None:
    """The model and its bounds, or None if every slot must be propagated instead.

    The bounds are unsafe or too wide in deep space, and for orbits that are eccentric or about to
    re-enter. The model saves no work if it needs more knots than there are times.
    """
    if times_s[-1] - times_s[0] > 240 * _KNOT_SPACING_MIN * len(times_s):
        return None
    if orbits[0].record().method == "d":
        return None
    knots = _Knots(orbits, start_unix_s, times_s)
    record = knots.records[0]
    shrinkage = max(abs(size / record.a - 1) for size in knots.size_range)
    if knots.in_deep_space or not shrinkage < _LARGEST_SHRINKAGE:
        return None
    # Drag swings the eccentricity with the phase, by at most 4 |B*| C5, and C5 is below 0.025.
    eccentricity = float(knots.eccentricity.max()) + 0.1 * abs(record.bstar) + 2e-6
    if not eccentricity < _LARGEST_ECCENTRICITY:
        return None
    size_error, node_error_rad, phase_error_rad = knots.interpolation_errors()
    amplitudes = _Amplitudes(knots, eccentricity)
    cross_track_rad, along_track_rad, low_km, high_km = amplitudes.circle_bounds(size_error)
    cross_track_rad += node_error_rad
    along_track_rad += phase_error_rad
    if not (cross_track_rad + along_track_rad < _LARGEST_SLACK_RAD and low_km > LOWEST_RADIUS_KM):
        return None
    error = amplitudes.first_order_error() + size_error + node_error_rad + phase_error_rad
    perturbations = knots.perturbations(error, high_km)
    return MeanPlanes(
        knots.angles(), cross_track_rad, along_track_rad, low_km, high_km, perturbations
    )


class _Knots:
    """SGP4's mean elements, (plane, knot), at a few times that span those wanted.

    `size` is in Earth radii. A gain is how far an angle has run ahead of its secular rate.
    """

    def __init__(self, orbits: Sequence[Orbit], start_unix_s: float, times_s: FloatArray) -> None:
        self.records = [orbit.record() for orbit in orbits]
        self.in_deep_space = any(record.method == "d" for record in self.records)
        self._elapsed_s = times_s - times_s[0]
        span_min = max(float(self._elapsed_s[-1]) / 60, 1e-3)
        # With no drag, Sun or Moon, the mean angles are straight lines in time.
        is_bent = self.in_deep_space or orbits[0].bstar_per_earth_radius != 0
        count = 3 + min(int(span_min / _KNOT_SPACING_MIN), 4 * len(times_s)) * is_bent
        self._knots_s = np.arange(count) * (60 * span_min / (count - 1))
        ages_min = ((start_unix_s - orbits[0].epoch_unix_s) + times_s[0] + self._knots_s) / 60
        ages = ages_min.tolist()
        means = np.array([_mean_elements(record, ages) for record in self.records])
        self._means = means.transpose(2, 0, 1)
        self.size, self.eccentricity, self._inclination_rad = self._means[:3]
        self.size_range = float(self.size.min()), float(self.size.max())
        at_epoch, rates = np.array([_secular_rad(record) for record in self.records]).T.reshape(
            2, 3, -1, 1
        )
        self._straight_rad = at_epoch + rates * ages_min
        self._perigee_rate_rad_s = rates[2, :, 0] / 60
        self._gain_rad = gain_rad = self._means[3:] - self._straight_rad
        wraps = np.rint((gain_rad[..., 1:] - gain_rad[..., :-1]) / math.tau)
        gain_rad[..., 1:] -= math.tau * wraps.cumsum(axis=-1)

    def angles(self) -> MeanAngles:
        node_rad, phase_rad, _ = self._straight_rad + self._gain_rad
        # One interpolation of complex numbers does for both.
        both = np.array(
            [np.interp(self._elapsed_s, self._knots_s, row) for row in node_rad + 1j * phase_rad]
        )
        return MeanAngles(self._inclination_rad.mean(axis=1), both.real, both.imag)

    def interpolation_errors(self) -> list[float]:
        """Of the size, the node and the phase.

        A parabola leaves its chord by an eighth of its second difference: allow four times that.
        """
        knots = np.array([self.size, *self._gain_rad[:2]])
        bends = knots[..., 2:] - 2 * knots[..., 1:-1] + knots[..., :-2]
        errors: list[float] = (np.abs(bends).max(axis=(1, 2)) / 2).tolist()
        return errors

    def perturbations(self, error: float, high_km: float) -> Perturbations:
        """`error`: as a share of the radius, before that of holding the elements to lines."""
        record, size, gain_rad = self.records[0], self.size, self._gain_rad[2]
        radius_km = record.radiusearthkm
        size_rate = (size[:, -1] - size[:, 0]) / self._knots_s[-1]
        error += np.abs(size[:, :1] + size_rate[:, None] * self._knots_s - size).max()
        # The eccentricity vector is taken to turn at the perigee's secular rate, and do no more.
        vector = self.eccentricity * np.exp(1j * gain_rad)
        error += 2 * np.abs(vector - vector[:, :1]).max()
        return Perturbations(
            self._elapsed_s,
            size[:, 0] * radius_km,
            size_rate * radius_km,
            self._means[5, :, 0],
            self._perigee_rate_rad_s,
            self.eccentricity[:, 0].astype(np.float32),
            record.j2 / 2 * radius_km**2,
            -record.j3oj2 / 2 * radius_km,
            float(_SAFETY * error * high_km),
        )


def _secular_rad(record: Satrec) -> tuple[float, ...]:
    """The node, the phase and the perigee at the epoch, and then their rates in a minute."""
    at_epoch = record.nodeo, record.mo + record.argpo, record.argpo
    return *at_epoch, record.nodedot, record.mdot + record.argpdot, record.argpdot


def _mean_elements(record: Satrec, ages_min: list[float]) -> list[tuple[float, ...]]:
    """At each time: the size, eccentricity, inclination, node, phase and perigee."""
    rows: list[tuple[float, ...]] = []
    for age_min in ages_min:
        size = math.inf if record.sgp4_tsince(age_min)[0] else record.am
        rows.append((size, record.em, record.im, record.Om, record.om + record.mm, record.om))
    return rows


class _Amplitudes:
    """The greatest sizes of SGP4's periodic terms, for a mean eccentricity up to the given one."""

    def __init__(self, knots: _Knots, eccentricity: float) -> None:
        self._records, self._size_range = knots.records, knots.size_range
        record, tilts_rad = knots.records[0], {each.inclo for each in knots.records}
        self._tilts = [(math.cos(tilt), abs(math.sin(tilt))) for tilt in tilts_rad]
        self._sine = max(sine for _, sine in self._tilts)
        semi_latus = knots.size_range[0] * (1 - (eccentricity + 0.002) ** 2)
        j3_term = _SAFETY * abs(record.j3oj2) / (2 * semi_latus)
        self._j2_term: float = _SAFETY * record.j2 / (2 * semi_latus**2)
        self._eccentricity: float = eccentricity + j3_term * self._sine
        lever = max(abs((1.5 + 2.5 * math.cos(tilt)) * math.tan(tilt / 2)) for tilt in tilts_rad)
        self._j3_lead_rad: float = j3_term * eccentricity * lever

    def circle_bounds(self, size_error: float) -> tuple[float, float, float, float]:
        """The two angular bounds and the radii of MeanPlanes."""
        largest, j2_term, tilts = self._eccentricity, self._j2_term, self._tilts
        cross_track_rad = 1.5 * j2_term * max(abs(cosine) * (1 + sine) for cosine, sine in tilts)
        along_track_rad = (
            2 * largest * (1 + largest)  # the equation of the centre
            + self._j3_lead_rad
            + j2_term * max(abs(7 * cosine**2 - 1) for cosine, _ in tilts) / 4
        )
        lifts = [0.0, *(1.5 * j2_term * (1 - 3 * cosine**2) for cosine, _ in tilts)]
        ripple = j2_term * self._sine**2 / 2 + size_error + 1e-5
        low = self._size_range[0] * (1 - largest) * (1 + min(lifts) - ripple)
        high = self._size_range[1] * (1 + largest) * (1 + max(lifts) + ripple)
        radius_km = self._records[0].radiusearthkm
        return cross_track_rad, along_track_rad, low * radius_km, high * radius_km

    def first_order_error(self) -> float:
        """As a share of the radius: the periodic terms that `circles.estimates_km` leaves out."""
        largest, j2_term, record = self._eccentricity, self._j2_term, self._records[0]
        # SGP4's density at perigee. Below 220 km it drops the terms that this bounds.
        perigee_km = max(min(each.altp for each in self._records) * record.radiusearthkm, 220)
        drag: float = abs(record.bstar) * record.a * (42 / (perigee_km - 78)) ** 4
        return (
            3 * largest**2  # Kepler's motion: 5/4 e^2 along the track, e^2 in radius, and the rest
            + 10 * j2_term * (largest + j2_term)  # J2's terms, times the eccentricity and their own
            + self._j3_lead_rad
            # Drag swings the eccentricity vector with the phase, by 8 of these in length and 11
            # in direction, and turns it by 2 between knots. That moves a slot twice as far.
            + 2 * 21 * drag
            + 1e-5  # single precision
        )
