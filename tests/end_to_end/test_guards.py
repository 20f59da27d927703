import grpc
import pytest
from google.protobuf.descriptor_pool import DescriptorPool
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection_pb2
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from tests.certificates import bearer
from tests.end_to_end import calls
from tests.end_to_end.guards import TOKEN, guarded_services, malformed_statuses
from tests.processes import SERVICE_NAMES

OWN_RPCS = [
    method.name
    for name in SERVICE_NAMES
    for method in calls.methods_of(name)
    if method.full_name.startswith("rephase_api.") and method.name != "ReadAttachment"
]


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    with guarded_services(tmp_path_factory.mktemp("certificates")) as running:
        yield running


@pytest.fixture(scope="module")
def call(services):
    with calls.caller_of(services) as caller:
        yield caller


@pytest.fixture(scope="module")
def sound(call):
    return calls.sound_requests(call)


def test_no_rpc_answers_a_missing_or_wrong_token_or_certificate(guarded):
    attempts = list(guarded.attempts())
    assert "google.longrunning.Operations.CancelOperation" in {rpc for _, rpc, _, _ in attempts}
    assert [(way, rpc, got) for way, rpc, due, got in attempts if got is not due] == []


@pytest.mark.parametrize("name", SERVICE_NAMES)
def test_those_rpcs_are_all_that_a_service_has_and_they_answer_the_right_caller(guarded, name):
    methods = calls.methods_of(name)
    with guarded.channel(name) as channel:
        listing = [reflection_pb2.ServerReflectionRequest(list_services="")]
        (answer,) = calls.start(channel, methods[-1], listing, metadata=bearer(TOKEN))
        statuses = {
            calls.status_of(calls.start(channel, method, [b""], metadata=bearer(TOKEN)))
            for method in methods
        }
    expected = {method.containing_service.full_name for method in methods}
    listed = {service.name for service in answer.list_services_response.service}
    assert listed == {*expected, "grpc.health.v1.Health"}
    assert {code.name for code in statuses} <= {"OK", "INVALID_ARGUMENT", "NOT_FOUND"}


@pytest.mark.parametrize("name", SERVICE_NAMES)
def test_health_needs_no_token_and_on_its_own_port_no_certificate(guarded, name):
    service = calls.methods_of(name)[0].containing_service.full_name
    for channel in (guarded.channel(name), guarded.health_channel(name)):
        with channel:
            answer = health_pb2_grpc.HealthStub(channel).Check(
                health_pb2.HealthCheckRequest(service=service)
            )
        assert answer.status == answer.SERVING


@pytest.mark.parametrize("name", SERVICE_NAMES)
def test_reflection_describes_every_service_that_it_lists(services, name):
    with grpc.insecure_channel(getattr(services, name)) as channel:
        database = ProtoReflectionDescriptorDatabase(channel)
        pool = DescriptorPool(database)
        described = [pool.FindServiceByName(service) for service in database.get_services()]
    rpcs = {method.full_name for service in described for method in service.methods}
    assert rpcs > {method.full_name for method in calls.methods_of(name)}


@pytest.mark.parametrize("rpc", OWN_RPCS)
def test_every_malformed_request_is_invalid_and_the_sound_one_still_works(call, sound, rpc):
    statuses = malformed_statuses(call, rpc, sound[rpc])
    assert len(statuses) >= 10
    invalid = grpc.StatusCode.INVALID_ARGUMENT
    assert {fault: code for fault, code in statuses.items() if code is not invalid} == {}
    assert call(rpc, sound[rpc])
