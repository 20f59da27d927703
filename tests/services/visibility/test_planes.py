"""The mean-plane model's bounds hold for SGP4 itself."""

import math
import os
from contextlib import suppress

import numpy as np
import pytest

from rephase_api.offsets import Offset
from rephase_services.orbits.messages import read_orbit
from rephase_services.orbits.propagation import PropagationError, positions_teme_km
from rephase_services.visibility.circles import Circles, estimates_km
from rephase_services.visibility.planes import mean_planes
from tests.services.visibility.calls import START_UNIX_S, catalogued, circular
from tests.services.visibility.random_scenes import random_orbit

ROWS = np.arange(1500)
TIMES_S = ROWS * 173.0


def model(message, times_s=TIMES_S):
    orbit = read_orbit("", message, START_UNIX_S)
    return orbit, mean_planes([orbit], START_UNIX_S, times_s)


def shares_of_bounds(orbit, planes, phase_deg):
    """How much of each angular bound one slot uses, after checking its radius."""
    slot = orbit.slot(Offset(0, 0, phase_deg), START_UNIX_S)
    position_km = positions_teme_km(slot, START_UNIX_S, TIMES_S)
    radius_km = np.linalg.norm(position_km, axis=1)
    assert planes.low_km <= radius_km.min() and radius_km.max() <= planes.high_km
    axes = Circles.of(planes.angles, 0 * TIMES_S).pick(0 * ROWS, ROWS).axes()
    ahead, abeam, across = (axes * position_km).sum(axis=2) / radius_km
    along_rad = np.abs(np.angle((ahead + 1j * abeam) * np.exp(-1j * math.radians(phase_deg))))
    beyond_rad = np.hypot(np.maximum(along_rad - planes.along_track_rad, 0), across)
    return (
        beyond_rad.max() - 1e-6
    ) / planes.cross_track_rad, along_rad.max() / planes.along_track_rad


def test_sgp4_stays_within_the_bounds():
    rng = np.random.default_rng(0)
    used = []
    for _ in range(int(os.environ.get("REPHASE_TEST_SEEDS", 300))):
        orbit, planes = model(random_orbit(rng, ("circular", "drag", "drag", "eccentric")))
        if planes is not None:
            used += [shares_of_bounds(orbit, planes, phase) for phase in rng.uniform(0, 360, 3)]
    cross_track, along_track = np.array(used).T
    assert len(used) > 600
    assert cross_track.max() <= 1
    assert np.median(along_track) > 0.5, "the bounds are needlessly wide"


def low_and_dragged(rng):
    """Where drag's periodic terms, and its change of the mean elements, are largest."""
    return catalogued(
        rng.uniform(-1, 1),
        mean_motion_rev_day=rng.uniform(15.6, 16.3),
        eccentricity=10 ** rng.uniform(-6, -2),
        inclination_deg=rng.uniform(0, 180),
        arg_perigee_deg=rng.uniform(0, 360),
        mean_anomaly_deg=rng.uniform(0, 360),
        bstar_per_earth_radius=rng.choice([-1, 1, 1]) * 10 ** rng.uniform(-4.5, -2),
    )


def test_estimates_are_within_their_error_of_sgp4():
    rng = np.random.default_rng(1)
    used, errors_km = [], []
    for draw in range(int(os.environ.get("REPHASE_TEST_SEEDS", 400))):
        kinds = "circular", "drag", "eccentric"
        message = low_and_dragged(rng) if draw % 2 else random_orbit(rng, kinds)
        own = read_orbit("", message, START_UNIX_S)
        tilt_deg = rng.uniform(0, 9) * (1 if own.inclination_rad < math.pi / 2 else -1)
        offsets = Offset(), Offset(tilt_deg, 20)
        orbits = [own.slot(offset, START_UNIX_S) for offset in offsets]
        times_s = rng.uniform(0, 1e5) + ROWS * rng.choice([0.1, 5, 60, 173, 900])
        if (planes := mean_planes(orbits, START_UNIX_S, times_s)) is None:
            continue
        circles, terms = Circles.of(planes.angles, 0 * times_s), planes.perturbations
        errors_km.append(terms.error_km)
        for plane, phase_deg in enumerate(rng.uniform(0, 360, 2)):
            slot = orbits[plane].slot(Offset(0, 0, phase_deg), START_UNIX_S)
            estimate_km = estimates_km(
                circles, terms, 0 * ROWS + plane, ROWS, np.radians(phase_deg)
            )
            with suppress(PropagationError):  # Drag can take SGP4's eccentricity out of range.
                miss_km = estimate_km.T - positions_teme_km(slot, START_UNIX_S, times_s)
                used.append(np.linalg.norm(miss_km, axis=1).max() / terms.error_km)
    assert len(used) > 400
    assert max(used) <= 1
    assert np.median(errors_km) < 2, "the bound is needlessly wide"


@pytest.mark.parametrize(
    "message",
    [
        catalogued(mean_motion_rev_day=1.0027, inclination_deg=0.05),
        catalogued(mean_motion_rev_day=10, eccentricity=0.2),
        catalogued(mean_motion_rev_day=16.3, bstar_per_earth_radius=0.002),
        circular(inclination_deg=180),
    ],
    ids=["geostationary", "eccentric", "decaying", "retrograde equatorial"],
)
def test_orbits_that_the_model_does_not_fit_are_left_to_sgp4(message):
    assert model(message)[1] is None
