"""Work on several cores while results stream out in order."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from rephase_api.packed import reuse_chunk_memory

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")

_MOST_THREADS = 4  # more would only queue for the interpreter's lock
_WORKING_BYTES = 16 << 20  # about what the arrays of one job take


def in_order(
    work: Callable[[Job], Outcome],
    jobs: Iterable[Job],
    is_light: Callable[[Job], bool] = lambda _: False,
) -> Iterator[tuple[Job, Outcome]]:
    """Runs only a little ahead of its reader, so a slow reader does not fill the memory.

    A light job holds the interpreter's lock for most of its time, so it gets no thread.
    """
    reuse_chunk_memory(_WORKING_BYTES)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    threads = min(_MOST_THREADS, cores or 1)
    pool = ThreadPoolExecutor(threads, thread_name_prefix="visibility")
    waiting: deque[tuple[Job, Future[Outcome]]] = deque()
    try:
        for job in jobs:
            if not waiting and is_light(job):
                yield job, work(job)
                continue
            waiting.append((job, pool.submit(work, job)))
            if len(waiting) > threads:
                job, future = waiting.popleft()
                yield job, future.result()
        for job, future in waiting:
            yield job, future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
