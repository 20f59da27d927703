"""Estimates made before a search, to size its blocks and to refuse an answer that is too large."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rephase_api.diagnostics import Code, Diagnostic
from rephase_services.arrays import IntArray
from rephase_services.orbits.earth import RADIUS_KM
from rephase_services.orbits.elements import Orbit
from rephase_services.orbits.frames import EARTH_RATE_RAD_S
from rephase_services.orbits.horizon import Horizon
from rephase_services.rewards import RewardRuns
from rephase_services.visibility import rules
from rephase_services.visibility.rules import Places, Sensor
from rephase_services.visibility.targets import Point, Target

_WINDOW_BYTES = 16
_SHARE_IN_ORBIT = 0.2  # of the time that one low satellite has another in sight


@dataclass(frozen=True)
class RewardSummary:
    """Totals over the targets that have a reward within the horizon.

    `targets_at`: (step,), how many have a reward at each step. `peak_targets` is at least 1. The
    masks leave out targets in orbit.
    """

    targets_at: IntArray
    target_steps: int
    peak_targets: int
    share_in_orbit: float
    mean_mask_deg: float
    lowest_mask_deg: float
    highest_mask_deg: float | None
    highest_altitude_km: float


def summarize_rewards(
    horizon: Horizon, targets: Sequence[Target], runs: RewardRuns
) -> RewardSummary:
    span = horizon.stage_boundaries[0], horizon.stage_boundaries[-1]
    first, end = np.clip([runs.first_step, runs.end_step], *span)
    change = np.bincount(first, minlength=span[1] + 1) - np.bincount(end, minlength=span[1] + 1)
    targets_at = change.cumsum()
    steps = np.bincount(runs.target, end - first, len(targets))
    total = int(steps.sum())
    steps[[isinstance(target.place, Orbit) for target in targets]] = 0
    mask_deg = np.array([target.min_elevation_deg for target in targets])
    return RewardSummary(
        targets_at=targets_at,
        target_steps=total,
        peak_targets=max(1, int(targets_at.max())),
        share_in_orbit=1 - steps.sum() / max(total, 1),
        mean_mask_deg=float(np.average(mask_deg, weights=steps)) if steps.any() else 0.0,
        lowest_mask_deg=float(mask_deg[steps > 0].min(initial=90)),
        highest_mask_deg=float(mask_deg[steps > 0].max()) if steps.any() else None,
        highest_altitude_km=max((_top_km(target) for target in targets), default=0.0),
    )


def share_in_view(summary: RewardSummary, orbit: Orbit, sensor: Sensor) -> float:
    """The share of the targets that a slot sees at once, were they spread evenly."""
    on_ground = (
        1 - math.cos(footprint_rad(orbit.semi_major_axis_km, sensor, summary.mean_mask_deg))
    ) / 2
    return on_ground + summary.share_in_orbit * max(0, _SHARE_IN_ORBIT - on_ground)


def share_in_reach(summary: RewardSummary, orbit: Orbit, sensor: Sensor) -> float:
    """Roughly the largest share of a plane's slots that culling leaves for one target."""
    lowest_km = orbit.semi_major_axis_km * (1 - orbit.eccentricity) - RADIUS_KM
    if summary.highest_altitude_km > lowest_km / 2:
        return 1.0
    slack_rad = 0.02 + 4 * orbit.eccentricity
    return min(
        1.0,
        (footprint_rad(orbit.semi_major_axis_km, sensor, summary.lowest_mask_deg) + slack_rad)
        / math.pi,
    )


def answer_bytes(
    summary: RewardSummary, horizon: Horizon, orbit: Orbit, sensor: Sensor, slot_count: float
) -> float:
    """The size of a satellite's windows."""
    sightings = slot_count * summary.target_steps * share_in_view(summary, orbit, sensor)
    pass_steps = _overhead_pass_s(orbit, sensor, summary.mean_mask_deg) / horizon.step_s
    return _WINDOW_BYTES * sightings / max(1, pass_steps)


def coarse_step_warning(
    summary: RewardSummary, horizon: Horizon, name: str, orbit: Orbit, sensor: Sensor
) -> Diagnostic | None:
    if summary.highest_mask_deg is None:
        return None
    pass_s = _overhead_pass_s(orbit, sensor, summary.highest_mask_deg)
    if not 0 < pass_s < horizon.step_s:
        return None
    text = (
        f"step_s of {horizon.step_s:g} is too coarse for the sensor and elevation mask of "
        f"{name[:80] or 'a satellite'}: even a pass straight overhead is shorter, at about "
        f"{_rounded(pass_s)} s, so passes can fall between steps. Use a step_s of "
        f"{_rounded(pass_s / 3)} or less."
    )
    return Diagnostic(Code.COARSE_STEP, name, text)


def _top_km(target: Target) -> float:
    place = target.place
    if isinstance(place, Orbit):
        return math.inf
    return place.altitude_km if isinstance(place, Point) else float(place.altitude_km.max())


def _rounded(seconds: float) -> str:
    return f"{float(f'{seconds:.2g}'):g}"


def _overhead_pass_s(orbit: Orbit, sensor: Sensor, mask_deg: float) -> float:
    rate_rad_s = orbit.mean_motion_rad_min / 60
    rate_rad_s -= EARTH_RATE_RAD_S * math.cos(orbit.inclination_rad)
    return (
        2 * footprint_rad(orbit.semi_major_axis_km, sensor, mask_deg) / max(abs(rate_rad_s), 1e-12)
    )


@lru_cache(64)
def footprint_rad(radius_km: float, sensor: Sensor, mask_deg: float) -> float:
    """The Earth central angle within which a satellite at this radius sees the ground."""
    up = np.array([[1.0, 0.0, 0.0]])
    place = Places(RADIUS_KM * up, up, np.sin(np.radians([mask_deg])))
    return max(0.0, float(rules.reach_rad(place, sensor, radius_km, radius_km)[1][0]))
