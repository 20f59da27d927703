"""What a service gives the runtime, and what it gets from it.

Each service has a module `servicer` with a function `mount` of the type `Mount`.
"""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import grpc


@dataclass(frozen=True)
class Upstream:
    """How a planner reaches the other three services. The fields are those of rephase.Client."""

    server: tuple[str, ...] = ()
    visibility: tuple[str, ...] = ()
    transfer: tuple[str, ...] = ()
    optimizer: tuple[str, ...] = ()
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    token_file: Path | None = None
    insecure: bool = False


@dataclass(frozen=True)
class ServiceSettings:
    """`database_url` is None when the service is to keep no operations.

    `upstream` is None where a planner is to use the services of its own process.
    `disk_reserve_bytes` is None for a reserve that suits the size of the volume.
    """

    max_concurrency: int = 2
    max_queue: int = 32
    max_operations: int = 1000
    max_time_limit_s: float = math.inf
    database_url: str | None = None
    disk_reserve_bytes: int | None = None
    retention_s: float = 7 * 86400.0
    lease_s: float = 15.0
    solver_memory_bytes: int = 4 << 30
    upstream: Upstream | None = None
    inner_address: str = ""
    """Where the planner finds the services of its own process."""
    exports_metrics: bool = False
    report_health: Callable[[str, bool], None] = lambda _name, _is_serving: None
    """Sets what a health check of that name answers."""


Mount = Callable[["grpc.Server", ServiceSettings], AbstractContextManager[tuple[str, ...]]]
"""Adds servicers and yields their full names. Left once the server has drained."""
