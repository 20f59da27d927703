"""What a client keeps between jobs: its channels, and the services that it started."""

import asyncio
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from rephase._errors import InputError
from rephase._transport.addresses import Address
from rephase._transport.embedded import EmbeddedServices
from rephase._transport.security import Security

if TYPE_CHECKING:
    from rephase._transport.replicas import ReplicaSet
    from rephase._transport.services import Services


class Connection:
    """`addresses` has the replicas of each service. A service with none is embedded."""

    def __init__(self, addresses: Mapping[str, tuple[Address, ...]], security: Security) -> None:
        self.addresses = addresses
        self._security = security
        self._embedded: EmbeddedServices | None = None
        self._channels: dict[str, ReplicaSet] = {}
        self._is_closed = False

    def start(self) -> None:
        """Start the embedded services, if any are needed, and return without waiting."""
        self._require_open()
        if all(self.addresses.values()) or (self._embedded and self._embedded.is_running):
            return
        if self._embedded is not None:
            self._embedded.stop()
            self._channels = {
                name: replicas for name, replicas in self._channels.items() if self.addresses[name]
            }
        self._embedded = EmbeddedServices()

    async def services(self, notify: Callable[[str], None]) -> "Services":
        """For one job. Call `start` first, unless the job needs only services with addresses."""
        self._require_open()
        from rephase._transport.services import Services

        if self._embedded is not None:
            await self._embedded.wait_until_listening()
        return Services(self.addresses, self._security, self._embedded, self._channels, notify)

    async def close(self) -> None:
        self._is_closed = True
        for replicas in list(self._channels.values()):
            await replicas.close()
        if self._embedded is not None:
            await asyncio.to_thread(self._embedded.stop)

    def _require_open(self) -> None:
        if self._is_closed:
            raise InputError("This client is closed; use it inside its `with` block.")
