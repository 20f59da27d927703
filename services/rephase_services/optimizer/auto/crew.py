"""The threads of one solve, and the flag that stops their kernels."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from threading import Event, Thread
from typing import TypeVar

import numpy as np

from rephase_services.arrays import BoolArray
from rephase_services.optimizer.engine import Control

_MOST_THREADS = 4
_POLL_S = 0.02

Outcome = TypeVar("Outcome")


class UnfinishedError(Exception):
    """A search was stopped, or needs more effort than it was allowed."""


@dataclass(frozen=True)
class Crew:
    """Work is cut up the same way however many threads there are, and tasks that run together
    share nothing that they change. So the course of a solve never depends on timing."""

    stop: BoolArray
    pool: ThreadPoolExecutor | None

    def run(self, tasks: Sequence[Callable[[], Outcome]]) -> list[Outcome]:
        if self.pool is None or len(tasks) == 1:
            return [task() for task in tasks]
        futures = [self.pool.submit(task) for task in tasks]
        for future in futures:
            future.exception()  # All must end before one's error is raised.
        return [future.result() for future in futures]

    def alone(self) -> "Crew":
        """For a task that already runs on one of the threads."""
        return replace(self, pool=None)

    def check(self) -> None:
        if self.stop[0]:
            raise UnfinishedError


@contextmanager
def crew_for(control: Control) -> Iterator[Crew]:
    stop, done = np.array([control.must_stop]), Event()

    def watch() -> None:
        while not stop[0] and not done.wait(min(_POLL_S, control.deadline_s - time.monotonic())):
            stop[0] = control.must_stop

    Thread(target=watch, daemon=True).start()
    try:
        with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
            yield Crew(stop, pool)
    finally:
        done.set()
