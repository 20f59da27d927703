"""What a service gives the runtime, and what it gets from it.

Each service has a module `servicer` with a function `mount` of the type `Mount`.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass

import grpc


@dataclass(frozen=True)
class ServiceSettings:
    """`database_url` is None when the service is to keep no operations."""

    max_concurrency: int = 2
    max_queue: int = 32
    max_operations: int = 1000
    database_url: str | None = None
    retention_s: float = 7 * 86400.0
    lease_s: float = 15.0
    solver_memory_bytes: int = 4 << 30


Mount = Callable[[grpc.Server, ServiceSettings], AbstractContextManager[tuple[str, ...]]]
"""Adds servicers and yields their full names. Left once the server has drained."""
