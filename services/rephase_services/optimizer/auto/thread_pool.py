"""The threads of one solve, and the flag that stops their kernels."""

import os
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass, replace
from threading import Event, Thread
from typing import Generic, Self, TypeVar

import numpy as np

from rephase_services.arrays import BoolArray
from rephase_services.optimizer.engine import Control

_MOST_THREADS = 4
"""A fifth of the search holds the GIL, so more threads would mostly wait."""
_POLL_S = 0.02
"""How often cancellation is checked: unnoticeable to a person, and rare enough to cost little."""

Outcome = TypeVar("Outcome")


class UnfinishedError(Exception):
    """A search was stopped, or needs more effort than it was allowed."""


@dataclass(frozen=True)
class ThreadPool:
    """Work is divided the same way however many threads there are, and tasks that run together
    share nothing that they change. So the course of a solve never depends on timing. Kernels return
    early once `stop[0]` is set."""

    stop: BoolArray
    executor: ThreadPoolExecutor | None

    def run(self, tasks: Sequence[Callable[[], Outcome]]) -> list[Outcome]:
        if self.executor is None or len(tasks) == 1:
            return [task() for task in tasks]
        futures = [self.executor.submit(task) for task in tasks]
        for future in futures:
            future.exception()  # All must end before one's error is raised.
        return [future.result() for future in futures]

    def serial(self) -> "ThreadPool":
        """A pool that runs tasks in the caller, for a task that is already on a thread."""
        return replace(self, executor=None)

    def check(self) -> None:
        if self.stop[0]:
            raise UnfinishedError


class TaskQueue(Generic[Outcome]):
    """Tasks that run on a pool's threads, and whose outcomes are taken in the order of adding.

    On leaving, those that have not begun are dropped, and the others are waited for.
    """

    def __init__(self, threads: ThreadPool) -> None:
        self._executor = threads.executor
        self._tasks = deque[Future[Outcome] | Callable[[], Outcome]]()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        wait([task for task in self._tasks if isinstance(task, Future) and not task.cancel()])

    def add(self, task: Callable[[], Outcome]) -> None:
        self._tasks.append(self._executor.submit(task) if self._executor else task)

    def next(self) -> Outcome:
        task = self._tasks.popleft()
        return task.result() if isinstance(task, Future) else task()


@contextmanager
def thread_pool_for(
    control: Control, has_stalled: Callable[[], bool] = lambda: False
) -> Iterator[ThreadPool]:
    stop, done = np.array([control.must_stop]), Event()

    def watch() -> None:
        while not stop[0] and not done.wait(min(_POLL_S, control.deadline_s - time.monotonic())):
            stop[0] = control.must_stop or has_stalled()

    Thread(target=watch, daemon=True).start()
    try:
        with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as executor:
            yield ThreadPool(stop, executor)
    finally:
        done.set()
