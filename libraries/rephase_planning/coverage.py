"""Windows of steps in view, and the reward for time in view that they earn."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rephase_api.packed import CHUNK_BYTES, pack, unpack
from rephase_api.problem.v1 import problem_pb2
from rephase_api.scenario.v1 import scenario_pb2
from rephase_planning.arrays import FloatArray, IntArray, spread

_STEP_BITS = 32
WINDOW_FIELDS = "slot", "target", "first_step", "step_count"
_WINDOWS_PER_CHUNK = CHUNK_BYTES // (4 * len(WINDOW_FIELDS))


@dataclass(frozen=True)
class Windows:
    """When one satellite sees which target. Each array is (window,); `end_step` is excluded."""

    target: IntArray
    first_step: IntArray
    end_step: IntArray

    def where(self, is_kept: NDArray[np.bool_]) -> "Windows":
        return Windows(self.target[is_kept], self.first_step[is_kept], self.end_step[is_kept])

    def cut_at(self, steps: Sequence[int]) -> "Windows":
        """Cut at these ascending steps, and in order of the span between them that each is in."""
        cuts = np.array([0, *steps, 1 << _STEP_BITS])
        part, window = spread(
            cuts.searchsorted(self.first_step, "right") - 1, cuts.searchsorted(self.end_step)
        )
        order = part.argsort(kind="stable")
        part, window = part[order], window[order]
        return Windows(
            self.target[window],
            np.maximum(self.first_step[window], cuts[part]),
            np.minimum(self.end_step[window], cuts[part + 1]),
        )


@dataclass(frozen=True)
class Segments:
    """Runs of rewarded steps in which the count of viewers is constant. Each array is (run,)."""

    target: IntArray
    first_step: IntArray
    end_step: IntArray
    reward: FloatArray
    threshold: IntArray
    viewers: IntArray


def windows_of(chunks: Iterable[problem_pb2.VisibilityChunk], slot: int) -> Windows:
    return windows_by_slot(chunks, [slot])[0]


def windows_by_slot(
    chunks: Iterable[problem_pb2.VisibilityChunk], slots: Iterable[int]
) -> list[Windows]:
    none = np.empty((len(WINDOW_FIELDS), 0), np.uint32)
    table = np.concatenate([none, *(unpack(chunk, *WINDOW_FIELDS) for chunk in chunks)], axis=1)
    found = (table[1:].compress(table[0] == slot, axis=1).astype(np.int64) for slot in slots)
    return [Windows(target, first, first + count) for target, first, count in found]


def window_chunks(
    satellite: int, stage: int, slot_count: int, windows: IntArray
) -> Iterator[problem_pb2.VisibilityChunk]:
    """At least one chunk. `windows` is (4, window), in the order of WINDOW_FIELDS."""
    part_count = max(1, -(-windows.shape[1] // _WINDOWS_PER_CHUNK))
    for part, columns in enumerate(np.array_split(windows, part_count, axis=1)):
        chunk = problem_pb2.VisibilityChunk(
            satellite=satellite,
            stage=stage,
            slot_count=slot_count,
            part=part,
            more_parts=part < part_count - 1,
        )
        yield pack(chunk, **dict(zip(WINDOW_FIELDS, columns, strict=True)))


def join(parts: Sequence[Windows]) -> Windows:
    none = np.empty(0, np.int64)
    return Windows(
        np.concatenate([none, *(part.target for part in parts)]),
        np.concatenate([none, *(part.first_step for part in parts)]),
        np.concatenate([none, *(part.end_step for part in parts)]),
    )


def segments(scenario: scenario_pb2.ResolvedScenario, windows: Sequence[Windows]) -> Segments:
    """The scenario's rewards, cut wherever one of the satellites' windows opens or closes."""
    target, first_step, step_count, reward, threshold = unpack(
        scenario.rewards, "target", "first_step", "step_count", "reward", "min_satellites"
    )
    threshold = threshold if len(threshold) else np.ones_like(target)
    # Laying the targets end to end makes it one sweep along one axis.
    run_starts = target.astype(np.int64) << _STEP_BITS | first_step
    run_ends = run_starts + step_count
    seen = join(windows)
    opens = np.sort(seen.target << _STEP_BITS | seen.first_step)
    closes = np.sort(seen.target << _STEP_BITS | seen.end_step)
    # The stable sort merges the parts that are in order already.
    cuts = np.sort(np.concatenate([run_starts, run_ends, opens, closes]), kind="stable")
    starts, ends = cuts[:-1], cuts[1:]
    order = np.argsort(run_starts)
    place = np.searchsorted(run_starts[order], starts, side="right") - 1
    is_kept = (place >= 0) & (starts < ends)
    is_kept[is_kept] = starts[is_kept] < run_ends[order[place[is_kept]]]
    starts, ends, run = starts[is_kept], ends[is_kept], order[place[is_kept]]
    step_mask = (1 << _STEP_BITS) - 1
    return Segments(
        target=starts >> _STEP_BITS,
        first_step=starts & step_mask,
        end_step=ends & step_mask,
        reward=reward[run],
        threshold=threshold[run].astype(np.int64),
        viewers=np.searchsorted(opens, starts, "right") - np.searchsorted(closes, starts, "right"),
    )


def stage_rewards(
    scenario: scenario_pb2.ResolvedScenario, windows: Sequence[Windows]
) -> FloatArray:
    """(stage,), from the windows of each satellite. No window crosses a stage's boundary."""
    runs = segments(scenario, windows)
    is_covered = runs.viewers >= runs.threshold
    boundaries = np.array(scenario.horizon.stage_boundaries)
    stage = np.searchsorted(boundaries, runs.first_step[is_covered], side="right") - 1
    earned = (runs.reward * (runs.end_step - runs.first_step))[is_covered]
    return np.bincount(stage, earned, minlength=len(boundaries) - 1).astype(np.float64)
