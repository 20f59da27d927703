"""Reading a call's messages, within limits of size and time."""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any

import grpc
from google.protobuf.message import DecodeError

from rephase_services.errors import InvalidFieldError
from rephase_services.runtime.statuses import RefusedError

_PAUSES_IN_ALL = 10
"""A caller may keep a call waiting for this many stall timeouts in all, so a trickle ends too."""


class Uploads:
    def __init__(self, max_bytes: int, stall_timeout_s: float, call_capacity: int) -> None:
        self._max_bytes = max_bytes
        self._stall_timeout_s = stall_timeout_s
        self._readers = ThreadPoolExecutor(call_capacity, "upload")

    def messages(
        self,
        wire: Iterator[bytes],
        decode: Callable[[bytes], Any],
        blocked: Callable[[], AbstractContextManager[None]],
    ) -> Iterator[Any]:
        received_bytes = 0
        patience_s = _PAUSES_IN_ALL * self._stall_timeout_s
        while True:
            with blocked():
                began_s = time.monotonic()
                payload = self._receive(wire, min(self._stall_timeout_s, patience_s))
                patience_s -= time.monotonic() - began_s
            if payload is None:
                return
            received_bytes += len(payload)
            if received_bytes > self._max_bytes:
                raise RefusedError(
                    grpc.StatusCode.RESOURCE_EXHAUSTED,
                    f"The upload is past this service's limit of {self._max_bytes >> 20:,} MB; "
                    "use fewer slots, stages or targets, or raise its --max-upload-mb.",
                )
            yield _decoded(payload, decode)

    def _receive(self, wire: Iterator[bytes], timeout_s: float) -> bytes | None:
        if math.isinf(timeout_s):
            return _next_payload(wire)
        # A read cannot time out, but one left to another thread ends when the call does.
        try:
            return self._readers.submit(_next_payload, wire).result(timeout_s)
        except TimeoutError:
            raise RefusedError(
                grpc.StatusCode.DEADLINE_EXCEEDED,
                f"The upload stalled; pause for at most {self._stall_timeout_s:g} s at a time, "
                f"and {_PAUSES_IN_ALL * self._stall_timeout_s:g} s in all.",
            ) from None


def only_message(messages: Iterator[Any]) -> Any:
    for message in messages:
        return message
    raise InvalidFieldError("request", "is missing; send one message.")


def _next_payload(wire: Iterator[bytes]) -> bytes | None:
    """gRPC can report a cancelled upload as complete just before it learns better. So at the end
    ask again, which then raises: half an attachment must not be stored as a whole one."""
    payload = next(wire, None)
    return next(wire, None) if payload is None else payload


def _decoded(payload: bytes, decode: Callable[[bytes], Any]) -> Any:
    try:
        return decode(payload)
    except DecodeError:
        raise InvalidFieldError(
            "request", "cannot be decoded; send this call's own message type."
        ) from None
