"""Seeded orbits, targets and sensors that lean towards the awkward."""

import numpy as np

from rephase_api.visibility.v1 import visibility_pb2 as api
from tests.services.visibility.calls import catalogued, circular, point, track


def random_orbit(rng, kinds=("circular", "drag", "eccentric", "deep")):
    inclination_deg = rng.choice([0, 0.01, 63.4, 90, 179.9, 180, *rng.uniform(0, 180, 12)])
    kind = rng.choice(kinds)
    if kind == "circular":
        return circular(rng.uniform(150, 3000), inclination_deg, *rng.uniform(0, 360, 2))
    motion, eccentricity, drag = {
        "drag": (rng.uniform(14, 15.8), rng.uniform(0, 0.004), rng.uniform(-1e-3, 2e-3)),
        "eccentric": (rng.uniform(7, 12), rng.uniform(0.01, 0.15), rng.uniform(0, 1e-2)),
        "deep": (rng.choice([1.0027, 2.006, 5.0]), rng.uniform(0, 0.5), 0),
    }[kind]
    raan_deg, arg_perigee_deg, mean_anomaly_deg = rng.uniform(0, 360, 3)
    return catalogued(
        rng.uniform(-3, 5),
        mean_motion_rev_day=motion,
        eccentricity=eccentricity,
        inclination_deg=inclination_deg,
        raan_deg=raan_deg,
        arg_perigee_deg=arg_perigee_deg,
        mean_anomaly_deg=mean_anomaly_deg,
        bstar_per_earth_radius=drag,
    )


def random_point(rng):
    latitude_deg = rng.choice([-90, 0, 90, *np.degrees(np.arcsin(rng.uniform(-1, 1, 20)))])
    altitude_km = rng.choice([0, 0, 0, 0, -0.4, 12, 400, 5000])
    mask_deg = rng.choice([-90, -20, 0, 0, 5, 5, 10, 10, 30, 60, 89])
    return point(latitude_deg, rng.uniform(-180, 360), altitude_km, mask_deg)


def random_targets(rng, span_s):
    targets = [random_point(rng) for _ in range(6)]
    for _ in range(2):
        time_s = np.sort(rng.uniform(-0.2, 1.2, 5)) * span_s
        altitude_km = rng.uniform(0, rng.choice([15, 1500]), 5)
        place = rng.uniform(-90, 90, 5), rng.uniform(-180, 360, 5), altitude_km
        targets.append(track(time_s, *place, mask_deg=rng.choice([-5, 0, 20])))
        targets.append(api.Target(orbit=random_orbit(rng)))
    return [targets[index] for index in rng.permutation(len(targets))]


def random_runs(rng, target_count, step_count):
    runs = []
    for target in range(target_count):
        cuts = [0, *np.unique(rng.integers(1, step_count, rng.integers(5))).tolist(), step_count]
        for first, count in zip(cuts, np.diff(cuts).tolist(), strict=False):
            runs.append((target, first, count, rng.choice([0, 0.3, 1, 4])))
    return runs


def random_sensor(rng):
    choices = {
        "max_off_nadir_deg": rng.choice([5, 30, 55, 65, 85, 100, 180]),
        "max_range_km": rng.choice([600, 1500, 3000, 9000, 40000]),
        "min_sun_elevation_deg": rng.uniform(-20, 30),
    }
    return {name: limit for name, limit in choices.items() if rng.random() < 0.35}
