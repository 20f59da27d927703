"""When targets are in view, what that earns, and how long they wait between looks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rephase._outputs.frames import FloatArray
from rephase_api.packed import unpack
from rephase_api.problem.v1.problem_pb2 import VisibilityChunk
from rephase_api.scenario.v1.scenario_pb2 import ResolvedScenario

IntArray = NDArray[np.int64]

# Each owner's steps get a stretch of one long axis, so that all owners are handled in one sweep.
_STRIDE = 1 << 32


@dataclass(frozen=True)
class Runs:
    """Runs of steps, ordered by owner and then by time. An owner's runs do not touch."""

    owner: IntArray
    first_step: IntArray
    stop_step: IntArray

    @classmethod
    def merged(cls, owner: IntArray, first_step: IntArray, stop_step: IntArray) -> "Runs":
        """Join the runs of one owner that touch or overlap."""
        first, stop = np.sort(owner * _STRIDE + first_step), np.sort(owner * _STRIDE + stop_step)
        apart = first[1:] > stop[:-1]
        first = np.concatenate([first[:1], first[1:][apart]])
        stop = np.concatenate([stop[:-1][apart], stop[-1:]])
        return cls(first // _STRIDE, first % _STRIDE, stop % _STRIDE)

    def of(self, owner: int) -> tuple[IntArray, IntArray]:
        first, stop = np.searchsorted(self.owner, [owner, owner + 1])
        return self.first_step[first:stop], self.stop_step[first:stop]


@dataclass(frozen=True)
class Subject:
    """What a person thinks of as one target: a target, or all the points of an area."""

    name: str
    targets: range
    is_area: bool


@dataclass(frozen=True)
class Coverage:
    """Of each subject, by one course. Times are NaN where there are too few looks to give one."""

    looks: Runs
    reward: FloatArray
    look_count: IntArray
    time_in_view_s: FloatArray
    first_look_wait_s: FloatArray
    mean_gap_s: FloatArray
    longest_gap_s: FloatArray


def subjects(scenario: ResolvedScenario) -> list[Subject]:
    areas = {area.first_target: area for area in scenario.areas if area.target_count}
    found = []
    target = 0
    while target < len(scenario.targets):
        area = areas.get(target)
        name, count = (area.name, area.target_count) if area else (scenario.targets[target].name, 1)
        found.append(Subject(name, range(target, target + count), is_area=area is not None))
        target += count
    return found


def subject_of_target(scenario: ResolvedScenario) -> IntArray:
    is_first = np.ones(len(scenario.targets), dtype=np.int64)
    for area in scenario.areas:
        is_first[area.first_target + 1 : area.first_target + area.target_count] = 0
    return np.cumsum(is_first) - 1


def wanted(scenario: ResolvedScenario) -> Runs:
    """When each subject has a reward."""
    target, first_step, stop_step, _, _ = _reward_runs(scenario)
    return Runs.merged(subject_of_target(scenario)[target], first_step, stop_step)


def passes(scenario: ResolvedScenario, windows: Sequence[VisibilityChunk]) -> Runs:
    """Windows joined across stages. The owner is target * (number of satellites) + satellite."""
    satellite, target, first_step, stop_step = _read_windows(windows)
    return Runs.merged(target * len(scenario.satellites) + satellite, first_step, stop_step)


def measure(scenario: ResolvedScenario, windows: Sequence[VisibilityChunk]) -> Coverage:
    """A subject is in view while any of its targets earns a reward."""
    subject_of = subject_of_target(scenario)
    count = int(subject_of.max(initial=-1)) + 1
    target, first_step, stop_step, step_reward = _earning_runs(scenario, windows)
    subject = subject_of[target]
    looks = Runs.merged(subject, first_step, stop_step)
    wait, mean_gap, longest_gap = _waits_in_steps(looks, wanted(scenario), count)
    step_s = scenario.horizon.step_s
    return Coverage(
        looks=looks,
        reward=_sum_by(subject, step_reward * (stop_step - first_step), count),
        look_count=np.bincount(looks.owner, minlength=count),
        time_in_view_s=_sum_by(looks.owner, looks.stop_step - looks.first_step, count) * step_s,
        first_look_wait_s=wait * step_s,
        mean_gap_s=mean_gap * step_s,
        longest_gap_s=longest_gap * step_s,
    )


def _earning_runs(
    scenario: ResolvedScenario, windows: Sequence[VisibilityChunk]
) -> tuple[IntArray, IntArray, IntArray, FloatArray]:
    """Target, first step, stop step and reward a step, wherever enough satellites see at once."""
    _, target, first_step, stop_step = _read_windows(windows)
    rises, sets = np.sort(target * _STRIDE + first_step), np.sort(target * _STRIDE + stop_step)
    target, first_step, stop_step, reward, min_satellites = _reward_runs(scenario)
    opens, closes = target * _STRIDE + first_step, target * _STRIDE + stop_step
    edges = np.unique(np.concatenate([rises, sets, opens, closes]))
    first, stop = edges[:-1], edges[1:]
    run = np.searchsorted(opens, first, side="right") - 1
    inside = run >= np.searchsorted(closes, first, side="right")
    first, stop, run = first[inside], stop[inside], run[inside]
    viewers = np.searchsorted(rises, first, side="right") - np.searchsorted(sets, first, "right")
    earns = viewers >= min_satellites[run]
    return target[run[earns]], first[earns] % _STRIDE, stop[earns] % _STRIDE, reward[run[earns]]


def _waits_in_steps(looks: Runs, wanted: Runs, count: int) -> FloatArray:
    """(3, subject): the wait for the first look, the mean gap and the longest gap."""
    # This clock runs only while a subject is wanted, so a pause in its rewards is no gap.
    length = wanted.stop_step - wanted.first_step
    opens, clock_at_open = wanted.owner * _STRIDE + wanted.first_step, np.cumsum(length) - length
    starts = looks.owner * _STRIDE + looks.first_step
    run = np.searchsorted(opens, starts, side="right") - 1
    begins = clock_at_open[run] + starts - opens[run]
    ends = begins + looks.stop_step - looks.first_step

    waits = np.full((3, count), np.nan)
    seen, first_look = np.unique(looks.owner, return_index=True)
    waits[0, seen] = begins[first_look] - clock_at_open[np.searchsorted(wanted.owner, seen)]
    gaps = begins[1:] - ends[:-1]
    is_gap = (looks.owner[1:] == looks.owner[:-1]) & (gaps > 0)
    owner, gaps = looks.owner[1:][is_gap], gaps[is_gap]
    gap_count = np.bincount(owner, minlength=count)
    np.divide(_sum_by(owner, gaps, count), gap_count, out=waits[1], where=gap_count > 0)
    np.fmax.at(waits[2], owner, gaps)
    return waits


def _reward_runs(
    scenario: ResolvedScenario,
) -> tuple[IntArray, IntArray, IntArray, FloatArray, IntArray]:
    """Target, first step, stop step, reward and threshold of the runs that count, in order."""
    *whole_numbers, reward = unpack(
        scenario.rewards, "target", "first_step", "step_count", "min_satellites", "reward"
    )
    target, first_step, step_count, threshold = (array.astype(np.int64) for array in whole_numbers)
    threshold = threshold if len(threshold) else np.ones_like(target)
    boundaries = scenario.horizon.stage_boundaries
    first_step, stop_step = np.clip(
        [first_step, first_step + step_count], boundaries[0], boundaries[-1]
    )
    order = np.lexsort((first_step, target))
    order = order[((reward > 0) & (stop_step > first_step))[order]]
    return target[order], first_step[order], stop_step[order], reward[order], threshold[order]


def _read_windows(windows: Sequence[VisibilityChunk]) -> IntArray:
    """(4, window): satellite, target, first step and stop step."""
    tables = [np.zeros((4, 0), dtype=np.int64)]
    for chunk in windows:
        target, first_step, step_count = unpack(chunk, "target", "first_step", "step_count")
        satellite = np.full_like(target, chunk.satellite)
        tables.append(np.array([satellite, target, first_step, first_step + step_count], np.int64))
    return np.hstack(tables)


def _sum_by(owner: IntArray, amounts: NDArray[Any], count: int) -> FloatArray:
    return np.bincount(owner, amounts, minlength=count).astype(np.float64)
