"""Targets with their rewards, in groups of neighbours that can be culled together."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from rephase_services.arrays import BoolArray, FloatArray, IntArray, SingleArray
from rephase_services.errors import OrbitDecayedError
from rephase_services.orbits import frames, propagation
from rephase_services.orbits.elements import Orbit
from rephase_services.orbits.horizon import Horizon
from rephase_services.rewards import RewardRuns
from rephase_services.visibility import rules
from rephase_services.visibility.rules import Places, Sensor
from rephase_services.visibility.tracks import Track
from rephase_services.visibility.windows import expand

_MOVING_GROUP_SIZE = 32
"""Small, since each moving member needs a position at every step of a block."""
_REACHES_KEPT = 16  # A fleet has few kinds of orbit and sensor.
_KEY_SPAN = 1 << 32  # above any step, so that keys sort by member and then by step


class Point(NamedTuple):
    latitude_deg: float
    longitude_deg: float
    altitude_km: float = 0.0


class Target(NamedTuple):
    name: str
    place: Point | Track | Orbit
    min_elevation_deg: float = 0.0


@contextmanager
def refusing_decayed(field: str, name: str) -> Iterator[None]:
    """Report a failed propagation as an error that names the field and the satellite."""
    try:
        yield
    except propagation.PropagationError as error:
        owner = f"({name[:80]})" if name else ""
        raise OrbitDecayedError(field, owner, str(error), name=name) from None


class TargetGroup:
    """Targets of one kind: points, tracks or orbits. Each is a member of the group.

    An array with 1 in place of `step` holds for all steps. Only points have `fixed` places, with
    a `centre` among their directions and a `fixed_reach_rad`.
    """

    def __init__(
        self, horizon: Horizon, targets: Sequence[Target], index: IntArray, runs: RewardRuns
    ) -> None:
        self.index = index
        self._horizon = horizon
        self._members = [targets[target] for target in index.tolist()]
        self._mask_sine = np.sin(np.radians([[each.min_elevation_deg for each in self._members]]))
        bounds = np.searchsorted(runs.target, [index, index + 1])
        self._run_member, run = expand(bounds[0], bounds[1] - bounds[0])
        self._run_steps = np.stack([runs.first_step[run], runs.end_step[run]])
        self._run_reward = np.append(0.0, runs.reward[run])
        self._run_keys = self._run_member * _KEY_SPAN + self._run_steps
        self.fixed: Places | None = None
        self._tracks = [each.place for each in self._members if isinstance(each.place, Track)]
        if self._tracks:
            self._end_runs_with_tracks()
        elif isinstance(self._members[0].place, Point):
            geodetic = np.array([[member.place for member in self._members]])
            up = frames.ellipsoid_normal(geodetic[..., 0], geodetic[..., 1])
            self.fixed = Places(frames.place_km(up, geodetic[..., 2]), up, self._mask_sine)
            direction = self.fixed.position_km[0] / rules.length(self.fixed.position_km[0])[:, None]
            centre = direction[rules.dot(direction, direction.mean(axis=0)).argmax()]
            self.centre = centre.astype(np.float32)
            apart_rad = np.arccos(np.clip(rules.dot(direction, centre), -1, 1))
            self.fixed_reach_rad = lru_cache(_REACHES_KEPT)(
                partial(_reach_with_cap_rad, self.fixed, apart_rad)
            )
            self._fixed_directions = _directions(self.fixed)
        is_one_run_each = np.array_equal(self._run_member, np.arange(len(index)))
        first, end = self._run_steps
        self._steady_steps = range(first.max(), end.min()) if is_one_run_each else range(0)

    def directions(self, places: Places) -> SingleArray:
        """(3, step or 1, member): unit vectors to these places of the members."""
        return self._fixed_directions if places is self.fixed else _directions(places)

    def places(self, steps: IntArray) -> Places:
        """(step or 1, member)."""
        if self.fixed is not None:
            return self.fixed
        times_s = self._horizon.step_times_s(steps)
        if self._tracks:
            followed = zip(*(track.follow(times_s) for track in self._tracks), strict=True)
            up, altitude_km = (np.stack(column, axis=1) for column in followed)
            return Places(frames.place_km(up, altitude_km), up, self._mask_sine)
        teme_km = np.stack([self._orbit_km(each, times_s) for each in range(len(self.index))], 1)
        sidereal_rad = frames.sidereal_angle_rad(self._horizon.start_unix_s, times_s)
        return Places(frames.earth_fixed(teme_km, sidereal_rad[:, None]), None, self._mask_sine)

    def has_reward(self, steps: IntArray) -> BoolArray:
        """(step,): whether any member has a reward at each of these ascending steps."""
        if self._is_steady(steps):
            return np.ones(len(steps), bool)
        _, first, end = self._runs_over(steps)
        size = len(steps) + 1
        change = np.bincount(first, minlength=size) - np.bincount(end, minlength=size)
        return change[:-1].cumsum() > 0

    def is_wanted(self, steps: IntArray, places: Places, sensor: Sensor) -> BoolArray:
        """(step or 1, member): whether it has a reward, and the light that the sensor needs."""
        wanted = self._runs_at(steps) > 0
        if sensor.min_sun_elevation_deg is None:
            return wanted
        sun = frames.sun_direction(self._horizon.start_unix_s, self._horizon.step_times_s(steps))
        return wanted & rules.is_lit(places, sun[:, None], sensor.min_sun_elevation_deg)

    def rewards(self, steps: IntArray) -> FloatArray:
        """(step or 1, member)."""
        return self._run_reward[self._runs_at(steps)]

    def _runs_at(self, steps: IntArray) -> IntArray:
        """(step or 1, member): the run at each of these ascending steps, from 1; 0 if none."""
        if self._is_steady(steps):
            return np.arange(1, len(self.index) + 1)[None]
        run, first, end = self._runs_over(steps)
        member = self._run_member[run]
        if not first.any() and (end == len(steps)).all():
            held = np.zeros((1, len(self.index)), np.int64)
            held[0, member] = run + 1
            return held
        change = np.zeros((len(steps) + 1, len(self.index)), np.int64)
        change[first, member] = run + 1
        change[end, member] -= run + 1
        return change.cumsum(axis=0, out=change)[:-1]

    def _is_steady(self, steps: IntArray) -> bool:
        """Whether each member has one run, which holds all these ascending steps."""
        return bool(self._steady_steps.start <= steps[0] and steps[-1] < self._steady_steps.stop)

    def _runs_over(self, steps: IntArray) -> tuple[IntArray, IntArray, IntArray]:
        """The runs that hold any of these ascending steps, and the range of steps in each."""
        keys = np.arange(len(self.index)) * _KEY_SPAN
        first_run = np.searchsorted(self._run_keys[1], keys + steps[0], side="right")
        end_run = np.searchsorted(self._run_keys[0], keys + steps[-1], side="right")
        _, run = expand(first_run, end_run - first_run)
        first, end = np.searchsorted(steps, self._run_steps[:, run])
        holds = first < end
        return run[holds], first[holds], end[holds]

    def _orbit_km(self, member: int, times_s: FloatArray) -> FloatArray:
        name, place, _ = self._members[member]
        assert isinstance(place, Orbit)
        with refusing_decayed(f"targets[{self.index[member]}].orbit", name):
            return propagation.positions_teme_km(place, self._horizon.start_unix_s, times_s)

    def _end_runs_with_tracks(self) -> None:
        spans = np.array([track.time_s[[0, -1]] for track in self._tracks]) / self._horizon.step_s
        # The slack keeps a step that falls on the first or last fix, whatever the rounding.
        first, end = np.ceil(spans[:, 0] - 1e-9), np.floor(spans[:, 1] + 1e-9) + 1
        member = self._run_member
        clipped = np.clip(self._run_steps, first[member], end[member])
        self._run_steps = np.clip(clipped, 0, self._horizon.stage_boundaries[-1]).astype(np.int64)


def _reach_with_cap_rad(
    places: Places, apart_rad: FloatArray, sensor: Sensor, low_km: float, high_km: float
) -> tuple[FloatArray, FloatArray, float]:
    """As `rules.reach_rad`, and then the angle from a centre beyond which no place is seen.

    That is the largest of a place's distance from the centre plus its reach, so by the triangle
    inequality this cap holds every place's own.
    """
    inner_rad, outer_rad = rules.reach_rad(places, sensor, low_km, high_km)
    return inner_rad, outer_rad, float((apart_rad + outer_rad).max())


def _directions(places: Places) -> SingleArray:
    unit = places.position_km / rules.length(places.position_km)[..., None]
    return np.moveaxis(unit, -1, 0).astype(np.float32, "C")


def group_targets(
    horizon: Horizon, targets: Sequence[Target], runs: RewardRuns
) -> list[TargetGroup]:
    """Leaves out the targets that have no reward within the horizon."""
    first, end = horizon.stage_boundaries[0], horizon.stage_boundaries[-1]
    rewarded = np.flatnonzero(
        np.bincount(runs.target[(runs.first_step < end) & (runs.end_step > first)])
    )
    points, tracks, orbits = (
        rewarded[[isinstance(targets[target].place, kind) for target in rewarded.tolist()]]
        for kind in (Point, Track, Orbit)
    )
    members = [
        moving[first : first + _MOVING_GROUP_SIZE]
        for moving in (tracks, orbits)
        for first in range(0, len(moving), _MOVING_GROUP_SIZE)
    ]
    if len(points):
        geodetic = np.array([targets[target].place for target in points.tolist()])
        up = frames.ellipsoid_normal(geodetic[:, 0], geodetic[:, 1])
        # Each group costs a fixed time, and each member a little for every step near the group.
        members += neighbours(points, up, max(128, 2 * math.isqrt(len(points))))
    return [TargetGroup(horizon, targets, index, runs) for index in members]


def neighbours(index: IntArray, direction: FloatArray, size: int) -> list[IntArray]:
    """The leaves of a k-d tree."""
    if len(index) <= size:
        return [index]
    order = np.argsort(direction[:, np.ptp(direction, axis=0).argmax()], kind="stable")
    halves = np.array_split(order, 2)
    return [leaf for half in halves for leaf in neighbours(index[half], direction[half], size)]
