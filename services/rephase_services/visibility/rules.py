"""When a satellite sees a target: the exact test, and the angles that settle most cases early."""

import math
from dataclasses import dataclass

import numpy as np

from rephase_services.arrays import BoolArray, FloatArray, IntArray
from rephase_services.orbits.earth import FLATTENING, RADIUS_KM

POLAR_STRETCH = 1 / (1 - FLATTENING)
"""Stretching z by this makes the ellipsoid a sphere."""


@dataclass(frozen=True)
class Sensor:
    max_off_nadir_deg: float | None = None
    max_range_km: float | None = None
    min_sun_elevation_deg: float | None = None


@dataclass(frozen=True)
class Places:
    """Where targets are, Earth-fixed. The arrays broadcast together, vectors ending in 3.

    `up` is the ellipsoid's normal, and `mask_sine` the sine of the least elevation from it. Targets
    in orbit have no `up`, and so no mask.
    """

    position_km: FloatArray
    up: FloatArray | None
    mask_sine: FloatArray

    def take(self, index: IntArray) -> "Places":
        up = None if self.up is None else self.up.take(index, axis=0)
        return Places(self.position_km.take(index, axis=0), up, self.mask_sine.take(index, axis=0))


def sees(satellite_km: FloatArray, places: Places, sensor: Sensor) -> BoolArray:
    """Every rule but daylight, which does not depend on where the satellite is."""
    return margin_km(satellite_km, places, sensor) >= 0


def margin_km(satellite_km: FloatArray, places: Places, sensor: Sensor) -> FloatArray:
    """0 or more where the satellite sees the target.

    Each rule's margin is divided by a bound on its gradient. So the satellite must move by this
    much, or by a third of its radius, before the answer can change.
    """
    sight_km = satellite_km - places.position_km
    range_km = length(sight_km)
    if places.up is None:
        least_km = _clearance_km(places.position_km, sight_km) / POLAR_STRETCH
    else:
        least_km = (dot(sight_km, places.up) - range_km * places.mask_sine) / 2
    if sensor.max_range_km is not None:
        least_km = np.minimum(least_km, sensor.max_range_km - range_km)
    if sensor.max_off_nadir_deg is not None and sensor.max_off_nadir_deg < 180:
        radius_km, cosine = length(satellite_km), math.cos(math.radians(sensor.max_off_nadir_deg))
        inside_km2 = dot(sight_km, satellite_km) - range_km * radius_km * cosine
        least_km = np.minimum(least_km, inside_km2 / (3 * radius_km + 2 * range_km))
    return least_km


def is_lit(places: Places, sun: FloatArray, min_sun_elevation_deg: float) -> BoolArray:
    """`sun`: unit vectors. A target in orbit is lit when the Earth does not hide the Sun."""
    if places.up is None:
        return _clearance_km(places.position_km, sun * 1.496e8) >= 0
    return dot(places.up, sun) >= math.sin(math.radians(min_sun_elevation_deg))


def reach_rad(
    places: Places, sensor: Sensor, low_km: float, high_km: float
) -> tuple[FloatArray, FloatArray]:
    """Inner and outer Earth central angles, for a satellite at any radius in the given range.

    `sees` is true within the inner angle of a target, and false beyond the outer. Each rule gives
    its own pair, from its worst and best case of radius. All rules must hold, so the least is kept.
    """
    radius_km = length(places.position_km)
    if places.up is None:
        # Each end sees as far as its horizon on a sphere around, or inside, the ellipsoid.
        polar_km = RADIUS_KM / POLAR_STRETCH
        inner = _acos(RADIUS_KM / low_km) + _acos(RADIUS_KM / radius_km)
        outer = _acos(polar_km / high_km) + _acos(polar_km / radius_km)
    else:
        # Elevation from the normal is within this tilt of elevation from the radius.
        tilt_rad = _acos(dot(places.up, places.position_km) / radius_km) + 1e-7
        mask_rad = np.arcsin(places.mask_sine)
        inner = _mask_reach_rad(radius_km / low_km, mask_rad + tilt_rad)
        outer = _mask_reach_rad(radius_km / high_km, mask_rad - tilt_rad)
        is_below = radius_km < low_km
        inner, outer = np.where(is_below, inner, -1), np.where(is_below, outer, np.pi)
    if sensor.max_range_km is not None:
        near, far = _range_reach_rad(radius_km, sensor.max_range_km, low_km, high_km)
        inner, outer = np.minimum(inner, near), np.minimum(outer, far)
    if sensor.max_off_nadir_deg is not None:
        cone_rad = math.radians(min(sensor.max_off_nadir_deg, 90))
        entry_rad, _ = _cone_crossings_rad(low_km / radius_km, cone_rad)
        inner = np.where(radius_km < low_km, np.minimum(inner, entry_rad), -1)
        # The cone leaves the target's sphere again on the far side, which must be out of reach.
        entry_rad, exit_rad = _cone_crossings_rad(high_km / radius_km, cone_rad)
        is_bounded = (outer < exit_rad) & (radius_km < low_km)
        outer = np.where(is_bounded, np.minimum(outer, entry_rad), outer)
    return inner, outer


def dot(first: FloatArray, second: FloatArray) -> FloatArray:
    product: FloatArray = np.einsum("...i,...i->...", first, second)
    return product


def length(vector: FloatArray) -> FloatArray:
    return np.sqrt(dot(vector, vector))


def _clearance_km(start_km: FloatArray, sight_km: FloatArray) -> FloatArray:
    """How far a line of sight passes above the ellipsoid, once that is stretched to a sphere."""
    stretch = np.array([1, 1, POLAR_STRETCH])
    start_km, sight_km = start_km * stretch, sight_km * stretch
    share = np.clip(-dot(start_km, sight_km) / np.maximum(dot(sight_km, sight_km), 1e-300), 0, 1)
    return length(start_km + share[..., None] * sight_km) - RADIUS_KM


def _acos(cosine: FloatArray | float) -> FloatArray:
    angle_rad: FloatArray = np.arccos(np.clip(cosine, -1, 1))
    return angle_rad


def _mask_reach_rad(radius_ratio: FloatArray, elevation_rad: FloatArray) -> FloatArray:
    elevation_rad = np.clip(elevation_rad, -np.pi / 2, np.pi / 2)
    return _acos(radius_ratio * np.cos(elevation_rad)) - elevation_rad


def _range_reach_rad(
    radius_km: FloatArray, range_km: float, low_km: float, high_km: float
) -> tuple[FloatArray, FloatArray]:
    """The least and the greatest angle at which the range runs out, over the satellite's radii."""
    excess_km2 = radius_km**2 - min(range_km, 1e9) ** 2

    def angle_rad(satellite_km: FloatArray | float) -> FloatArray:
        return _acos((satellite_km**2 + excess_km2) / (2 * satellite_km * radius_km))

    widest_km = np.clip(np.sqrt(np.maximum(excess_km2, 0)), low_km, high_km)
    return np.minimum(angle_rad(low_km), angle_rad(high_km)), angle_rad(widest_km)


def _cone_crossings_rad(radius_ratio: FloatArray, cone_rad: float) -> tuple[FloatArray, FloatArray]:
    """Where a cone about nadir enters and leaves a lower sphere: pi and 0 if it holds it all."""
    sine = radius_ratio * math.sin(cone_rad)
    slant_rad = np.arcsin(np.minimum(sine, 1))
    return (
        np.where(sine < 1, slant_rad - cone_rad, np.pi),
        np.where(sine < 1, np.pi - slant_rad - cone_rad, 0),
    )
