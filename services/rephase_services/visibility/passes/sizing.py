"""Estimates made before a search, to size its jobs and to refuse an answer that is too large."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from rephase_services.orbits.earth import GRAVITY_KM3_S2
from rephase_services.visibility.passes import layout
from rephase_services.visibility.passes.layout import Records
from rephase_services.visibility.passes.observers import ObserverStage
from rephase_services.visibility.sizing import footprint_rad

PASS_BYTES = 24
_MOVING_WORK = 2
"""In passes, to follow a target for a revolution. One in orbit costs more, a slow track less."""


class TargetLoad:
    """How long targets are wanted for. Counts are for one slot, were the targets spread evenly."""

    def __init__(self, groups: Sequence[Records]) -> None:
        members = np.concatenate([np.empty(0, layout.TARGET), *groups])
        self._start_s, self._end_s = members["start_s"].copy(), members["end_s"].copy()
        self._moves = members["kind"] != layout.POINT
        mask_sine = members["mask_sine"][members["kind"] != layout.ORBIT]
        self._mask_deg = float(np.degrees(np.arcsin(mask_sine)).mean()) if len(mask_sine) else 0.0
        self._totals = lru_cache(1024)(self._add_up)

    def pass_count(self, observer: ObserverStage, start_s: float, end_s: float) -> float:
        """The targets that are in the footprint at first, and those that its width sweeps over."""
        count, wanted_s, _ = self._totals(start_s, end_s)
        reach_rad = footprint_rad(observer.radius_km, observer.sensor, self._mask_deg)
        swept = _motion_rad_s(observer) * wanted_s * math.sin(reach_rad) / math.tau
        lit = 1 if observer.sensor.min_sun_elevation_deg is None else 0.5
        return lit * (count * (1 - math.cos(reach_rad)) / 2 + swept)

    def work(self, observer: ObserverStage, start_s: float, end_s: float) -> float:
        """In passes. It is 0 only if no target is wanted."""
        count, _, moving_s = self._totals(start_s, end_s)
        following = _MOVING_WORK * _motion_rad_s(observer) * moving_s / math.tau
        return min(count, 1) + self.pass_count(observer, start_s, end_s) + following

    def _add_up(self, start_s: float, end_s: float) -> tuple[int, float, float]:
        """How many targets are wanted, for how long in all, and how much of that they move."""
        wanted_s = np.maximum(
            np.minimum(self._end_s, end_s) - np.maximum(self._start_s, start_s), 0
        )
        count = int(np.count_nonzero(wanted_s))
        return count, float(wanted_s.sum()), float(wanted_s[self._moves].sum())


def _motion_rad_s(observer: ObserverStage) -> float:
    return math.sqrt(GRAVITY_KM3_S2 / observer.radius_km**3)
