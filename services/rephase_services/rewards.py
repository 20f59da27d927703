"""Reward chunks, read and checked the same way by the visibility service and the optimizer."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rephase_api import limits
from rephase_api.problem.v1 import problem_pb2
from rephase_services import validation
from rephase_services.arrays import FloatArray, IntArray
from rephase_services.errors import InvalidFieldError


@dataclass(frozen=True)
class RewardRuns:
    """Runs of steps with a reward above 0, by target and then by step. Each array is (run,)."""

    target: IntArray
    first_step: IntArray
    end_step: IntArray
    reward: FloatArray
    threshold: IntArray


class RewardReader:
    """Takes the chunks of one stream in order."""

    def __init__(self, field: str, target_count: int) -> None:
        self._field = field
        self._target_count = target_count
        self._parts: list[list[NDArray[Any]]] = []
        self._run_count = 0
        self._is_whole = False

    def add(self, chunk: problem_pb2.RewardChunk) -> None:
        field = self._field
        if self._is_whole or chunk.part != len(self._parts):
            raise InvalidFieldError(
                f"{field}.part",
                f"is {chunk.part}, out of order; count parts from 0, "
                "and set more_parts on all but the last.",
            )
        names = "target", "first_step", "step_count", "reward", "min_satellites"
        target, first_step, step_count, reward, threshold = validation.columns(
            field, chunk, *names, optional="min_satellites"
        )
        self._run_count += len(target)
        if self._run_count > limits.MAX_REWARD_RUNS:
            raise InvalidFieldError(
                f"{field}.target",
                f"is past the limit of {limits.MAX_REWARD_RUNS:,} runs in all; "
                "use fewer targets, or rewards that change less often.",
            )
        validation.all_in_range(f"{field}.target", target, 0, self._target_count - 1)
        validation.all_in_range(f"{field}.first_step", first_step, 0, limits.MAX_STEPS)
        validation.all_in_range(f"{field}.step_count", step_count, 1, limits.MAX_STEPS)
        validation.all_in_range(f"{field}.reward", reward, 0, limits.MAX_REWARD)
        validation.all_in_range(f"{field}.min_satellites", threshold, 1, limits.MAX_SATELLITES)
        threshold = threshold if len(threshold) else np.ones_like(target)
        self._parts.append([target, first_step, first_step + step_count, reward, threshold])
        self._is_whole = not chunk.more_parts

    def finish(self) -> RewardRuns:
        if not self._is_whole:
            raise InvalidFieldError(
                self._field, "is missing or cut short; end it with a chunk without more_parts."
            )
        target, first_step, end_step, reward, threshold = (
            np.concatenate(column) for column in zip(*self._parts, strict=True)
        )
        order = np.lexsort((first_step, target))
        earlier, later = order[:-1], order[1:]
        overlaps = (target[earlier] == target[later]) & (first_step[later] < end_step[earlier])
        if overlaps.any():
            run = later[overlaps.argmax()]
            raise InvalidFieldError(
                f"{self._field}.first_step",
                f"gives target {target[run]} two rewards at step {first_step[run]}; give one.",
            )
        kept = order[reward[order] > 0]
        return RewardRuns(
            target=target[kept].astype(np.int64),
            first_step=first_step[kept].astype(np.int64),
            end_step=end_step[kept].astype(np.int64),
            reward=reward[kept],
            threshold=threshold[kept].astype(np.int64),
        )
