"""A cheap model of where the slots of an orbital plane are, with bounds on how far SGP4 strays.

The model is a circle with SGP4's own mean node and mean argument of latitude, which all slots of
a plane share but for their phase. Each bound is the sum of the amplitudes of the periodic terms
that SGP4 adds to these, so it holds at all times and for all phases.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sgp4.api import Satrec

from rephase_services.arrays import FloatArray
from rephase_services.orbits.elements import Orbit
from rephase_services.orbits.propagation import LOWEST_RADIUS_KM

_KNOT_SPACING_MIN = 120.0
_LARGEST_ECCENTRICITY = 0.1
_LARGEST_SHRINKAGE = 0.05  # of the semi-major axis: keeps drag's gain between knots below a radian
_LARGEST_SLACK_RAD = 0.3
_SAFETY = 1.05  # covers the products of small terms, which the sums leave out


@dataclass(frozen=True)
class MeanPlanes:
    """The angles are in TEME: (time, plane), but (plane,) for the inclination.

    A slot's true direction is within `stray_rad` of some point of its plane that is within
    `slip_rad` of its mean place. Its radius is from `low_km` to `high_km`.
    """

    inclination_rad: FloatArray
    node_rad: FloatArray
    arg_latitude_rad: FloatArray
    stray_rad: float
    slip_rad: float
    low_km: float
    high_km: float


def mean_planes(
    orbits: Sequence[Orbit], start_unix_s: float, times_s: FloatArray
) -> MeanPlanes | None:
    """None where the bounds are unsafe or too wide: in deep space, and for orbits that are
    eccentric or about to re-enter. The times rise, and the orbits are slots of one satellite."""
    records = [orbit.record() for orbit in orbits]
    if any(record.method == "d" for record in records):
        return None
    ages_min = ((start_unix_s - orbits[0].epoch_unix_s) + times_s) / 60
    span_min = max(ages_min[-1] - ages_min[0], 1e-3)
    # With no drag the mean angles are straight lines in time.
    count = 3 + int(span_min / _KNOT_SPACING_MIN) if records[0].bstar else 3
    if count > 3 + 4 * len(times_s):
        return None
    knots_min = ages_min[0] + np.linspace(0, span_min, count)
    means = np.array([_mean_elements(record, knots_min) for record in records])
    size, eccentricity, node_drag_rad, phase_drag_rad = means.transpose(2, 0, 1)
    if not np.abs(size / records[0].a - 1).max() < _LARGEST_SHRINKAGE:
        return None
    inclination_rad = np.array([record.inclo for record in records])
    stray_rad, slip_rad, low_km, high_km = _bounds(records[0], inclination_rad, size, eccentricity)
    stray_rad += _interpolation_error(node_drag_rad)
    slip_rad += _interpolation_error(phase_drag_rad)
    if not (stray_rad + slip_rad < _LARGEST_SLACK_RAD and low_km > LOWEST_RADIUS_KM):
        return None
    node_rad, arg_latitude_rad = np.empty((2, len(times_s), len(records)))
    for plane, record in enumerate(records):
        node_rad[:, plane], arg_latitude_rad[:, plane] = _without_drag_rad(record, ages_min)
        if record.bstar:
            node_rad[:, plane] += np.interp(ages_min, knots_min, node_drag_rad[plane])
            arg_latitude_rad[:, plane] += np.interp(ages_min, knots_min, phase_drag_rad[plane])
    return MeanPlanes(
        inclination_rad, node_rad, arg_latitude_rad, stray_rad, slip_rad, low_km, high_km
    )


def _without_drag_rad(record: Satrec, ages_min: FloatArray) -> tuple[FloatArray, FloatArray]:
    return (
        record.nodeo + record.nodedot * ages_min,
        record.mo + record.argpo + (record.mdot + record.argpdot) * ages_min,
    )


def _mean_elements(record: Satrec, ages_min: FloatArray) -> FloatArray:
    """(time, 4): size in Earth radii, eccentricity, and what drag adds to node and to phase."""
    rows = []
    for age_min in ages_min.tolist():
        size = math.inf if record.sgp4_tsince(age_min)[0] else record.am
        rows.append((size, record.em, record.Om, record.om + record.mm))
    elements = np.array(rows)
    drag_rad = elements[:, 2:] - np.column_stack(_without_drag_rad(record, ages_min))
    drag_rad[1:] -= math.tau * np.rint(np.diff(drag_rad, axis=0) / math.tau).cumsum(axis=0)
    elements[:, 2:] = drag_rad
    return elements


def _interpolation_error(knots: FloatArray) -> float:
    """A parabola leaves its chord by an eighth of its second difference: allow four times that."""
    return float(np.abs(np.diff(knots, 2)).max() / 2)


def _bounds(
    record: Satrec, inclination_rad: FloatArray, size: FloatArray, eccentricity: FloatArray
) -> tuple[float, float, float, float]:
    """The stray, slip and radii of MeanPlanes, from the mean elements at the knots."""
    cosine, sine = np.cos(inclination_rad), np.abs(np.sin(inclination_rad))
    # Drag swings the eccentricity with the phase, by at most 4 |B*| C5, and C5 is below 0.025.
    mean = eccentricity.max() + 0.1 * abs(record.bstar) + 2e-6
    if not mean < _LARGEST_ECCENTRICITY:
        return math.inf, math.inf, 0.0, math.inf
    semi_latus = size.min() * (1 - (mean + 0.002) ** 2)
    j3_term = _SAFETY * abs(record.j3oj2) / (2 * semi_latus)
    j2_term = _SAFETY * record.j2 / (2 * semi_latus**2)
    largest = mean + j3_term * sine.max()
    stray_rad = 1.5 * j2_term * (np.abs(cosine) * (1 + sine)).max()
    slip_rad = (
        2 * largest * (1 + largest)  # the equation of the centre
        + j3_term * mean * np.abs((1.5 + 2.5 * cosine) * np.tan(inclination_rad / 2)).max()
        + j2_term * np.abs(7 * cosine**2 - 1).max() / 4
    )
    lift = 1.5 * j2_term * (1 - 3 * cosine**2)
    ripple = j2_term * sine.max() ** 2 / 2 + _interpolation_error(size) + 1e-5
    low = size.min() * (1 - largest) * (1 + min(lift.min(), 0) - ripple)
    high = size.max() * (1 + largest) * (1 + max(lift.max(), 0) + ripple)
    return stray_rad, slip_rad, low * record.radiusearthkm, high * record.radiusearthkm
