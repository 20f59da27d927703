"""Compile the engine's kernels ahead of a solve, or load them from the cache."""

from pathlib import Path

import numpy as np

from rephase_services.optimizer.auto.solver import solve
from rephase_services.optimizer.auto.stages import search_stage
from rephase_services.optimizer.engine import Control
from rephase_services.optimizer.problem import Choices, Problem, Stage


def is_compiled() -> bool:
    """A guess, from the slowest kernel's cache, at whether `warm_up` will be quick."""
    folder = Path(search_stage.stats.cache_path)  # type: ignore[attr-defined]
    return any(folder.glob(f"*{search_stage.__name__}*.nbc"))


def warm_up() -> None:
    solve(_sample_problem(), Control())


def _sample_problem() -> Problem:
    random = np.random.default_rng(0)

    def choices(origins: int) -> Choices:
        seen = random.random((8, 40)) < 0.3
        starts = np.concatenate([[0], np.cumsum(seen.sum(axis=1))])
        return Choices(starts, seen.nonzero()[1].astype(np.int32), random.random((origins, 8)))

    stages = tuple(
        Stage(np.ones(40), np.ones(40, dtype=np.int32), tuple(choices(origins) for _ in range(3)))
        for origins in (1, 8, 8)
    )
    return Problem(stages, np.ones(3))
