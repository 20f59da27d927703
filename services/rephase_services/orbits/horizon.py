"""The sampled time span and its stages."""

from dataclasses import dataclass

import numpy as np

from rephase_services.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Horizon:
    start_unix_s: float
    step_s: float
    stage_boundaries: tuple[int, ...]
    stage_times_s: tuple[float, ...] = ()
    """When the stages begin and the last one ends; empty where that is at the boundaries' steps."""

    @property
    def stage_count(self) -> int:
        return len(self.stage_boundaries) - 1

    def steps(self, stage: int) -> range:
        return range(self.stage_boundaries[stage], self.stage_boundaries[stage + 1])

    def step_times_s(self, steps: IntArray) -> FloatArray:
        return steps.astype(np.float64) * self.step_s

    def span_s(self, stage: int) -> tuple[float, float]:
        """Seconds from the horizon's start to a stage's beginning and to its end."""
        if self.stage_times_s:
            return self.stage_times_s[stage], self.stage_times_s[stage + 1]
        steps = self.steps(stage)
        return steps.start * self.step_s, steps.stop * self.step_s
