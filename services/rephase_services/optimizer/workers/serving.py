"""The life of a worker process.

Its standard input is a pipe that the service holds open and never writes to.
"""

import fcntl
import gc
import os
import queue
import resource
import signal
import socket
import sys
import threading
import traceback
from pathlib import Path
from typing import NoReturn

from rephase_services.optimizer.workers.channel import Channel, Ended, Job
from rephase_services.optimizer.workers.jobs import JobRunner

_RETIRE_BYTES = 768 << 20
"""A worker that still holds this much after a job is replaced."""

_Jobs = queue.SimpleQueue[tuple[Job, threading.Event]]


def serve(connection: socket.socket, memory_bytes: int) -> NoReturn:
    channel = Channel(connection)
    _die_with_the_service()
    _cap_memory(memory_bytes)
    # Where scipy is installed numba imports it, at a cost of 0.2 s, for BLAS that no kernel uses.
    sys.modules["scipy"] = None  # type: ignore[assignment]
    # Loading numba makes many objects and no garbage, which need not be searched often.
    gc.freeze()
    gc.set_threshold(50_000)
    gc.enable()
    runner = JobRunner(channel.send, memory_bytes)
    jobs: _Jobs = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(channel, jobs), daemon=True).start()
    while True:
        channel.send(_run_next(runner, jobs))


def _run_next(runner: JobRunner, jobs: _Jobs) -> Ended:
    try:
        runner.run(*jobs.get())
    except Exception as error:
        out_of_memory = isinstance(error, MemoryError)
        return Ended(is_reusable=False, fault=traceback.format_exc(), out_of_memory=out_of_memory)
    return Ended(is_reusable=_resident_bytes() < _RETIRE_BYTES)


def _resident_bytes() -> int:
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()


def _listen(channel: Channel, jobs: _Jobs) -> None:
    cancelled = threading.Event()
    try:
        while True:
            message = channel.receive()
            if isinstance(message, Job):
                cancelled = threading.Event()
                jobs.put((message, cancelled))
            else:
                cancelled.set()
            del message  # An idle worker must not hold the last problem.
    finally:
        os.killpg(0, signal.SIGKILL)


def _die_with_the_service() -> None:
    """Have Linux end this process group when the pipe closes, even if no Python can run."""
    fcntl.fcntl(sys.stdin, fcntl.F_SETOWN, -os.getpgrp())
    fcntl.fcntl(sys.stdin, fcntl.F_SETFL, fcntl.fcntl(sys.stdin, fcntl.F_GETFL) | os.O_ASYNC)


def _cap_memory(memory_bytes: int) -> None:
    _, ceiling = resource.getrlimit(resource.RLIMIT_DATA)
    if sys.platform == "linux" and (ceiling == resource.RLIM_INFINITY or memory_bytes < ceiling):
        resource.setrlimit(resource.RLIMIT_DATA, (memory_bytes, ceiling))
