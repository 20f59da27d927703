"""Split the search for what an observer sees into blocks of steps, each of bounded memory."""

import math
import threading
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import groupby

import numpy as np

from rephase_api.offsets import Offset
from rephase_services.arrays import FloatArray
from rephase_services.orbits import propagation
from rephase_services.orbits.elements import Orbit, Satellite
from rephase_services.orbits.horizon import Horizon
from rephase_services.rewards import RewardRuns
from rephase_services.visibility import sizing, windows
from rephase_services.visibility.access import (
    AccessFinder,
    PathAccessFinder,
    PhasedSlots,
    PlaneAccessFinder,
)
from rephase_services.visibility.planes import PlaneFamily, mean_planes, phases_rad, plane_families
from rephase_services.visibility.rules import Sensor
from rephase_services.visibility.steps import Steps
from rephase_services.visibility.targets import Target, TargetGroup, group_targets, refusing_decayed
from rephase_services.visibility.windows import Sightings, Windows

_FEWEST_PHASES = 3  # with fewer in a plane, following each slot is faster
_FEWEST_ESTIMATES = 2000  # of positions, below which SGP4 is faster than setting up the model
_LIGHT_TRIPLES = 1 << 26  # of a slot, a step and a target, below which threads only hinder
_SPANS_KEPT = 32  # Observers come back to the same few.
# The rest cap the size of working arrays, and the work between two checks for cancellation.
_LONGEST_BLOCK = 16384
_PAIRS_AT_ONCE = 1 << 22  # of a plane or path, a step and a target
_SIGHTINGS_AT_ONCE = 1 << 22
_SIGHTINGS_IN_BLOCK = 1 << 23
_POSITIONS_AT_ONCE = 1 << 19
_STEPS_OF_TARGETS = 1 << 27  # in a block of an ephemeris, which sees few of them


@dataclass(frozen=True)
class SlotObserver:
    satellite: Satellite
    sensor: Sensor


@dataclass(frozen=True)
class EphemerisObserver:
    """`position_teme_km`: (step, 3), all in one stage."""

    satellite: int
    stage: int
    first_step: int
    position_teme_km: FloatArray
    sensor: Sensor


@dataclass(frozen=True)
class Block:
    """Steps of one observer: some of one stage, or all of several stages with the same slots.

    If `is_rephased`, those slots are few and change their phases from stage to stage. `families`
    then gives only their number and their planes.
    """

    observer: SlotObserver | EphemerisObserver
    families: Sequence[PlaneFamily]
    slot_count: int
    stages: range
    steps: range
    ends_stage: bool
    is_rephased: bool = False


@dataclass(frozen=True)
class StageWindows:
    """Some of the windows of one satellite and stage."""

    satellite: int
    stage: int
    slot_count: int
    windows: Windows
    is_last: bool


class Search:
    """The targets and rewards of one call, and the search for their access windows.

    Setting `stop` cuts the work short, leaving its results partial.
    """

    def __init__(
        self, horizon: Horizon, targets: Sequence[Target], runs: RewardRuns, stop: threading.Event
    ) -> None:
        self.horizon = horizon
        self.groups = group_targets(horizon, targets, runs)
        self.summary = sizing.summarize_rewards(horizon, targets, runs)
        self.stop = stop
        steps = partial(_rewarded_steps, horizon, self.summary)
        self._rewarded_steps = lru_cache(_SPANS_KEPT)(steps)
        self._group_size = max((len(group.index) for group in self.groups), default=1)
        self._starts_stage = np.zeros(horizon.stage_boundaries[-1] + 1, bool)
        self._starts_stage[list(horizon.stage_boundaries)] = True

    def blocks(self, observer: SlotObserver | EphemerisObserver) -> Iterator[Block]:
        if isinstance(observer, EphemerisObserver):
            first = observer.first_step
            end = first + len(observer.position_teme_km)
            stages = range(observer.stage, observer.stage + 1)
            length = min(
                _LONGEST_BLOCK,
                math.ceil(_STEPS_OF_TARGETS / self.summary.peak_targets),
                _PAIRS_AT_ONCE // self._group_size,
            )
            for step in range(first, max(end, first + 1), length):
                steps = range(step, min(step + length, end))
                yield Block(observer, (), 1, stages, steps, steps.stop == end)
            return
        satellite = observer.satellite
        first = 0
        for _, alike in groupby(satellite.offsets_deg, key=_likeness):
            offsets_deg, *others = alike
            families = plane_families(satellite.orbit, offsets_deg, self.horizon.start_unix_s)
            length = self.block_length(observer, families)
            is_rephased = any(other.tobytes() != offsets_deg.tobytes() for other in others)
            for stages, steps in self._spans(range(first, first + 1 + len(others)), length):
                ends_stage = bool(self._starts_stage[steps.stop])
                yield Block(
                    observer, families, len(offsets_deg), stages, steps, ends_stage, is_rephased
                )
            first += 1 + len(others)

    def block_length(self, observer: SlotObserver, families: Sequence[PlaneFamily]) -> int:
        summary, orbit, sensor = self.summary, observer.satellite.orbit, observer.sensor
        slot_count = sum(family.slot.size for family in families)
        seen = slot_count * sizing.share_in_view(summary, orbit, sensor) * summary.peak_targets
        lengths = [
            _LONGEST_BLOCK,
            _PAIRS_AT_ONCE / self._group_size,
            _SIGHTINGS_IN_BLOCK / (seen + 1),
        ]
        tried = sizing.share_in_reach(summary, orbit, sensor) * min(
            self._group_size, summary.peak_targets
        )
        for family in families:
            if len(family.phases_rad) >= _FEWEST_PHASES:
                lengths.append(
                    min(_POSITIONS_AT_ONCE, _PAIRS_AT_ONCE / self._group_size) / len(family.orbits)
                )
                lengths.append(_SIGHTINGS_AT_ONCE / (family.slot.size * tried))
        return math.ceil(min(lengths))

    def is_light(self, block: Block) -> bool:
        return block.slot_count * len(block.steps) * self.summary.peak_targets < _LIGHT_TRIPLES

    def find_windows(self, block: Block) -> Windows:
        found = self.sightings(block.observer, block.families, block.steps)
        if block.is_rephased:
            found = self._rephased_sightings(block)
        return windows.join(
            [windows.gather(seen, group.index, self._starts_stage) for group, seen in found]
        )

    def _rephased_sightings(self, block: Block) -> Iterator[tuple[TargetGroup, Sightings]]:
        """A plan's path: one model and one sweep serve all its stages, if the model fits."""
        observer, horizon = block.observer, self.horizon
        assert isinstance(observer, SlotObserver)
        satellite, start_unix_s = observer.satellite, horizon.start_unix_s
        offsets_deg = np.array(satellite.offsets_deg[block.stages.start : block.stages.stop])
        steps = self._rewarded_steps(block.steps)
        if not len(steps.index):
            return
        planes_deg = [tuple(plane_deg) for plane_deg in offsets_deg[0, :, :2].tolist()]
        distinct = list(dict.fromkeys(planes_deg))
        orbits = [satellite.orbit.slot(Offset(*plane_deg), start_unix_s) for plane_deg in distinct]
        if planes := mean_planes(orbits, start_unix_s, steps.times_s):
            ends = horizon.stage_boundaries[block.stages.start + 1 : block.stages.stop]
            slots = PhasedSlots(
                orbits,
                np.arange(block.slot_count),
                np.array(list(map(distinct.index, planes_deg))),
                phases_rad(offsets_deg),
                np.searchsorted(ends, steps.index, side="right"),
            )
            with refusing_decayed("slots.satellite.orbit", satellite.name):
                finder = PathAccessFinder.estimating(steps, slots, planes, observer.sensor)
                yield from self._sweep(finder)
            return
        for stage, own_deg in zip(block.stages, offsets_deg, strict=True):
            own = horizon.steps(stage)
            span = range(max(own.start, block.steps.start), min(own.stop, block.steps.stop))
            families = plane_families(satellite.orbit, own_deg, start_unix_s)
            yield from self.sightings(observer, families, span)

    def sightings(
        self,
        observer: SlotObserver | EphemerisObserver,
        families: Sequence[PlaneFamily],
        span: range,
    ) -> Iterator[tuple[TargetGroup, Sightings]]:
        steps = self._rewarded_steps(span)
        if not len(steps.index):
            return
        if isinstance(observer, EphemerisObserver):
            teme_km = observer.position_teme_km.take(steps.index - observer.first_step, axis=0)
            slot, path_km = np.zeros(1, np.int64), steps.earth_fixed(teme_km[None])
            yield from self._sweep(PathAccessFinder(steps, slot, path_km, observer.sensor))
            return
        with refusing_decayed("slots.satellite.orbit", observer.satellite.name):
            for finder in self._access_finders(families, steps, observer.sensor):
                yield from self._sweep(finder)
                if self.stop.is_set():
                    return

    def _sweep(self, finder: AccessFinder) -> Iterator[tuple[TargetGroup, Sightings]]:
        for group in self.groups:
            if self.stop.is_set():
                return
            sightings = finder.sightings(group)
            if sightings is not None:
                yield group, sightings

    def _access_finders(
        self, families: Sequence[PlaneFamily], steps: Steps, sensor: Sensor
    ) -> Iterator[AccessFinder]:
        start_unix_s, times_s, count = steps.start_unix_s, steps.times_s, len(steps.index)
        at_once = max(1, min(_POSITIONS_AT_ONCE, _PAIRS_AT_ONCE // self._group_size) // count)
        paths: list[tuple[int, Orbit, float]] = []
        for family in families:
            if len(family.phases_rad) >= _FEWEST_PHASES:
                if planes := mean_planes(family.orbits, start_unix_s, times_s):
                    yield PlaneAccessFinder(steps, family, planes, sensor)
                    continue
            elif _FEWEST_ESTIMATES / count <= family.slot.size <= at_once and (
                planes := mean_planes(family.orbits, start_unix_s, times_s)
            ):
                yield PathAccessFinder.estimating(
                    steps, PhasedSlots.of_family(family, steps), planes, sensor
                )
                continue
            for orbit, slots in zip(family.orbits, family.slot.tolist(), strict=True):
                paths += zip(slots, [orbit] * len(slots), family.phases_rad.tolist(), strict=True)
        for first in range(0, len(paths), at_once):
            some = paths[first : first + at_once]
            spans = (
                (orbit.record(ahead_rad), slice(path * count, (path + 1) * count))
                for path, (_, orbit, ahead_rad) in enumerate(some)
            )
            teme_km = propagation.slot_positions_teme_km(
                some[0][1], start_unix_s, np.tile(times_s, len(some)), spans
            ).reshape(len(some), -1, 3)
            slot = np.array([slot for slot, _, _ in some])
            yield PathAccessFinder(steps, slot, steps.earth_fixed(teme_km), sensor)

    def _spans(self, stages: range, length: int) -> Iterator[tuple[range, range]]:
        """Stages and their steps, in spans of at most `length` steps."""
        boundaries = self.horizon.stage_boundaries
        stage = stages.start
        while stage < stages.stop:
            first = boundaries[stage]
            end = min(max(bisect_right(boundaries, first + length) - 1, stage + 1), stages.stop)
            for step in range(first, boundaries[end], length):
                yield range(stage, end), range(step, min(step + length, boundaries[end]))
            stage = end


def by_stage(horizon: Horizon, found: Iterable[tuple[Block, Windows]]) -> Iterator[StageWindows]:
    """Sort the blocks' windows into stages, and rejoin those that span two blocks."""
    unfinished = windows.NO_WINDOWS
    for block, whole in found:
        satellite = block.observer.satellite
        index = satellite.index if isinstance(satellite, Satellite) else satellite
        whole = windows.merge_at(unfinished, whole, block.steps.start)
        unfinished = windows.NO_WINDOWS
        if not block.ends_stage:
            is_cut = whole[2] + whole[3] == block.steps.stop
            unfinished, whole = whole[:, is_cut], whole[:, ~is_cut]
        for stage, part in zip(block.stages, _split(horizon, block.stages, whole), strict=True):
            yield StageWindows(index, stage, block.slot_count, part, block.ends_stage)


def _likeness(offsets_deg: FloatArray) -> tuple[int, bytes]:
    """Equal for stages that can share a block: with the same slots, or a few in the same planes."""
    is_few = len(offsets_deg) < _FEWEST_PHASES
    return len(offsets_deg), (offsets_deg[:, :2] if is_few else offsets_deg).tobytes()


def _rewarded_steps(horizon: Horizon, summary: sizing.RewardSummary, span: range) -> Steps:
    index = span.start + np.flatnonzero(summary.targets_at[span.start : span.stop])
    return Steps.of(horizon, index)


def _split(horizon: Horizon, stages: range, whole: Windows) -> list[Windows]:
    if len(stages) == 1:
        return [whole]
    boundaries = np.array(horizon.stage_boundaries[stages.start : stages.stop + 1])
    stage_at = np.repeat(np.arange(len(stages), dtype=np.uint16), np.diff(boundaries))
    stage = stage_at.take(whole[2] - boundaries[0])
    ends = np.bincount(stage, minlength=len(stages)).cumsum()
    return np.split(whole.take(np.argsort(stage, kind="stable"), axis=1), ends[:-1], axis=1)
