"""The channels of one client, and the services as one job sees them."""

from collections.abc import Callable, Mapping
from functools import cached_property

from google.protobuf.descriptor import ServiceDescriptor

from rephase._transport import tracing
from rephase._transport.addresses import Address
from rephase._transport.calls import Service
from rephase._transport.embedded import START_TIMEOUT_S, EmbeddedServices
from rephase._transport.replicas import ReplicaSet
from rephase._transport.security import Security
from rephase_api.optimizer.v1 import optimizer_pb2
from rephase_api.packed import reuse_chunk_memory
from rephase_api.planner.v1 import planner_pb2
from rephase_api.transfer.v1 import transfer_pb2
from rephase_api.visibility.v1 import visibility_pb2

CONNECT_TIMEOUT_S = 10.0


class Services:
    """All calls made through it carry one request id and join one trace.

    `channels` belongs to the client, and is filled as services are first used.
    """

    def __init__(
        self,
        addresses: Mapping[str, tuple[Address, ...]],
        security: Security,
        embedded: EmbeddedServices | None,
        channels: dict[str, ReplicaSet],
        notify: Callable[[str], object],
        trace: tracing.Trace | None = None,
    ) -> None:
        reuse_chunk_memory()
        self.request_id, self._traceparent = trace or tracing.new_trace()
        self._addresses = addresses
        self._security = security
        self._embedded = embedded
        self._channels = channels
        self._notify = notify

    @cached_property
    def visibility(self) -> Service:
        contract = visibility_pb2.DESCRIPTOR.services_by_name["VisibilityService"]
        return self._service("visibility", contract)

    @cached_property
    def transfer(self) -> Service:
        contract = transfer_pb2.DESCRIPTOR.services_by_name["TransferService"]
        return self._service("transfer", contract)

    @cached_property
    def optimizer(self) -> Service:
        return self.optimizer_at("optimizer")

    # `where` names the service whose address is called. An operation is fetched from where it was
    # found, and the address of `rephase serve all` can have been given for either.

    def optimizer_at(self, where: str) -> Service:
        return self._service(where, optimizer_pb2.DESCRIPTOR.services_by_name["OptimizerService"])

    def planner(self, where: str = "planner") -> Service:
        return self._service(where, planner_pb2.DESCRIPTOR.services_by_name["PlannerService"])

    def operations(self, where: str) -> Service:
        from google.longrunning import operations_proto_pb2

        return self._service(where, operations_proto_pb2.DESCRIPTOR.services_by_name["Operations"])

    def _service(self, name: str, contract: ServiceDescriptor) -> Service:
        addresses, security, embedded = self._addresses[name], self._security, None
        if not addresses:
            assert self._embedded is not None
            security, embedded = Security(), self._embedded
            addresses = (embedded.address_of(name),)
        if name not in self._channels:
            # The embedded services listen some time before they answer.
            connect_s = CONNECT_TIMEOUT_S if embedded is None else START_TIMEOUT_S
            self._channels[name] = ReplicaSet(addresses, security, connect_s)

        def metadata() -> tuple[tuple[str, str], ...]:
            pairs = ("x-request-id", self.request_id), ("traceparent", self._traceparent)
            token = security.current_token()
            return pairs if token is None else (*pairs, ("authorization", f"Bearer {token}"))

        replicas = self._channels[name]
        return Service(name, contract, replicas, self.request_id, metadata, self._notify, embedded)
