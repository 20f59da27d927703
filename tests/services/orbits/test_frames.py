"""The Earth-fixed frame against ERFA."""

import erfa
import numpy as np
import pytest

from rephase_services.orbits import frames

START_UNIX_S = 3e8
TIMES_S = np.random.default_rng(0).uniform(0, 70 * 365 * 86400, 500)
DAYS = 2440587.5, (START_UNIX_S + TIMES_S) / 86400


def test_sidereal_time():
    difference_rad = frames.sidereal_angle_rad(START_UNIX_S, TIMES_S) - erfa.gmst82(*DAYS)
    assert np.abs(np.angle(np.exp(1j * difference_rad))).max() < 1e-9


def test_places_on_the_ellipsoid():
    latitude, longitude, altitude_km = (
        np.random.default_rng(0).uniform((-90, -180, -1), (90, 360, 500), (100, 3)).T
    )
    expected_m = erfa.gd2gc(1, np.radians(longitude), np.radians(latitude), 1000 * altitude_km)
    found_km = frames.place_km(frames.ellipsoid_normal(latitude, longitude), altitude_km)
    assert found_km == pytest.approx(expected_m / 1000, abs=1e-8)


def test_the_sun_is_within_its_stated_error():
    terrestrial_days = DAYS[0], DAYS[1] + 69 / 86400
    _, sun = erfa.pn(-erfa.epv00(*terrestrial_days)[0]["p"])
    expected = erfa.rxp(erfa.c2t00b(*terrestrial_days, *DAYS, 0, 0), sun)
    assert np.degrees(erfa.sepp(frames.sun_direction(START_UNIX_S, TIMES_S), expected)).max() < 0.02
