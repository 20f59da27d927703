"""Start a worker process: afresh, or as a fork that has its libraries loaded already.

Either way it has a session of its own. That keeps a terminal's Ctrl-C away, and lets one signal end
the worker with all that it started.
"""

import os
import socket
import subprocess
import sys
import traceback
from typing import IO, NoReturn

from rephase_services.optimizer.workers.channel import Channel

_MODULE = "rephase_services.optimizer.workers"


class Fork:
    """As much of a Popen as the pool needs."""

    def __init__(self, pid: int, stdin: IO[bytes]) -> None:
        self.pid, self.stdin = pid, stdin
        self.returncode: int | None = None

    def wait(self) -> int:
        if self.returncode is None:
            self.returncode = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
        return self.returncode


_forks_by_memory: dict[int, tuple[Fork, Channel]] = {}


def start_worker(memory_bytes: int) -> tuple[Fork | subprocess.Popen[bytes], Channel]:
    """The one that was forked ahead, if there is one."""
    if forked := _forks_by_memory.pop(memory_bytes, None):
        return forked
    ours, theirs = socket.socketpair()
    with theirs:
        # -P keeps the working folder off the import path.
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", _MODULE, str(theirs.fileno()), str(memory_bytes)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            pass_fds=[theirs.fileno()],
            start_new_session=True,
            env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
        )
    return process, Channel(ours)


def fork_ahead(memory_bytes: int) -> None:
    """Fork the first worker. That is safe only before any thread has started, or gRPC."""
    ours, theirs = socket.socketpair()
    reading, writing = os.pipe()
    if not (pid := os.fork()):
        ours.close()
        os.close(writing)
        _become_worker(theirs, reading, memory_bytes)
    theirs.close()
    os.close(reading)
    _forks_by_memory[memory_bytes] = Fork(pid, os.fdopen(writing, "wb")), Channel(ours)


def leave_forks() -> None:
    """For a later fork, whose copies of the pipes would let a worker outlive its parent."""
    for worker, channel in _forks_by_memory.values():
        worker.stdin.close()
        channel.close()


def _become_worker(connection: socket.socket, stdin: int, memory_bytes: int) -> NoReturn:
    try:
        os.setsid()
        os.dup2(stdin, 0)
        os.close(stdin)
        from rephase_services.optimizer.workers.serving import serve

        serve(connection, memory_bytes)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)  # It must never go on as a second copy of the services.
