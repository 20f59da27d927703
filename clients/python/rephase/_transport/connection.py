"""What a client keeps between jobs: its channels, and the services that it started."""

import asyncio
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from rephase._transport.abort import Abort
from rephase._transport.addresses import Address
from rephase._transport.embedded import EmbeddedServices
from rephase._transport.security import Security
from rephase_api.errors import InputError

if TYPE_CHECKING:
    from rephase._transport.replicas import ReplicaSet
    from rephase._transport.services import Services
    from rephase._transport.tracing import Trace

COMPOSED = "visibility", "transfer", "optimizer"
"""The services that a planner calls, and that a client calls where it has no planner."""


class Connection:
    """`addresses` has the replicas of each service. One of `COMPOSED` that has none is embedded.

    `is_planner_named` is false where the planner's address is only that of the server.
    """

    def __init__(
        self,
        addresses: Mapping[str, tuple[Address, ...]],
        security: Security,
        *,
        is_planner_named: bool = False,
    ) -> None:
        self.addresses = addresses
        self.is_planner_named = is_planner_named
        self._security = security
        self.embedded: EmbeddedServices | None = None
        self._channels: dict[str, ReplicaSet] = {}
        self._is_closed = False
        self.jobs: set[Abort] = set()
        """Those in hand, which `close` ends."""

    def start(self) -> None:
        """Start the embedded services, if any are needed, and return without waiting."""
        self._require_open()
        is_running = self.embedded is not None and self.embedded.is_running
        if is_running or all(self.addresses[name] for name in COMPOSED):
            return
        if self.embedded is not None:
            self.embedded.stop()
            self._channels = {
                name: replicas for name, replicas in self._channels.items() if self.addresses[name]
            }
        self.embedded = EmbeddedServices()

    async def services(
        self, notify: Callable[[str], object], trace: "Trace | None" = None
    ) -> "Services":
        """For one job. Call `start` first, unless the job needs only services with addresses."""
        self._require_open()
        from rephase._transport.services import Services

        if self.embedded is not None:
            await self.embedded.wait_until_listening()
        return Services(
            self.addresses, self._security, self.embedded, self._channels, notify, trace
        )

    def operation_holders(self) -> list[str]:
        """The services that may hold this caller's operations, each address once."""
        holders = {self.addresses[name]: name for name in ("planner", "optimizer")}
        if not (names := [name for addresses, name in holders.items() if addresses]):
            raise InputError(
                "Submitted plans need a service that outlives this client. Start one with "
                "`rephase serve all`, and give its address with --server, --planner or --optimizer."
            )
        return names

    async def close(self) -> None:
        self._is_closed = True
        jobs = list(self.jobs)
        for abort in jobs:
            abort(InputError("This client was closed during the call; close it after its calls."))
        for abort in jobs:
            await abort.is_disarmed.wait()
        for replicas in list(self._channels.values()):
            await replicas.close()
        if self.embedded is not None:
            await asyncio.to_thread(self.embedded.stop)

    def _require_open(self) -> None:
        if self._is_closed:
            raise InputError("This client is closed; use it inside its `with` block.")
