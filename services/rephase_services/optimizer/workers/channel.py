"""What the service and a worker say to each other, over a socket that only the two of them hold."""

import math
import pickle
import select
import socket
import struct
import threading
from dataclasses import dataclass

import numpy as np

from rephase_services.optimizer.matrices import Matrices
from rephase_services.optimizer.requests import BoundOptions, SolveOptions

_SIZES = struct.Struct("<QQ")
_ALIGNMENT = 16


@dataclass(frozen=True)
class Job:
    """No options ask for the model. `deadline_s` is monotonic time, which processes share."""

    matrices: Matrices
    options: SolveOptions | BoundOptions | None
    deadline_s: float = math.inf


@dataclass(frozen=True)
class Cancel:
    """Stop the job in hand, if there is one."""


@dataclass(frozen=True)
class Loaded:
    """Whether the worker has done loading kernels. It may say so during a job or between two."""

    is_done: bool = True


@dataclass(frozen=True)
class Notice:
    text: str


@dataclass(frozen=True)
class Started:
    """The time limit runs from this monotonic time."""

    time_s: float


@dataclass(frozen=True)
class Ended:
    """The last message of a job. `fault` is a traceback if it failed."""

    is_reusable: bool
    fault: str = ""
    out_of_memory: bool = False


class Channel:
    """Raises EOFError or OSError once the other end has gone. Any thread may send."""

    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection
        self._sending = threading.Lock()

    def send(self, message: object) -> None:
        # Arrays go from their own memory to the socket, with no copy on the way.
        buffers: list[pickle.PickleBuffer] = []
        body = pickle.dumps(message, protocol=5, buffer_callback=buffers.append)
        arrays = [buffer.raw() for buffer in buffers]
        sizes = np.array([array.nbytes for array in arrays], dtype=np.int64).tobytes()
        with self._sending:
            self._connection.sendall(_SIZES.pack(len(body), len(sizes)) + body + sizes)
            for array in arrays:
                if array.nbytes:
                    self._connection.sendall(array)

    def receive(self) -> object:
        body_size, sizes_size = _SIZES.unpack(self._read(_SIZES.size))
        body = self._read(body_size)
        sizes = np.frombuffer(self._read(sizes_size), dtype=np.int64)
        # One large block takes far fewer page faults than an allocation for each array.
        starts = [0, *np.cumsum(sizes + -sizes % _ALIGNMENT).tolist()]
        block = np.empty(starts.pop(), dtype=np.uint8).data
        buffers = [block[at : at + size] for at, size in zip(starts, sizes.tolist(), strict=True)]
        return pickle.loads(body, buffers=list(map(self._fill, buffers)))

    def has_message(self, timeout_s: float) -> bool:
        poll = select.poll()
        poll.register(self._connection, select.POLLIN)
        return bool(poll.poll(max(timeout_s, 0) * 1000))

    def close(self) -> None:
        self._connection.close()

    def _read(self, size: int) -> memoryview:
        return self._fill(np.empty(size, dtype=np.uint8).data)

    def _fill(self, buffer: memoryview) -> memoryview:
        rest = buffer
        while len(rest):
            count = self._connection.recv_into(rest, 0, socket.MSG_WAITALL)
            if not count:
                raise EOFError
            rest = rest[count:]
        return buffer
