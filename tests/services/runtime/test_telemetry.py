from concurrent.futures import ThreadPoolExecutor

import grpc
import psutil
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from opentelemetry.proto.collector.trace.v1 import trace_service_pb2, trace_service_pb2_grpc

from tests.services.runtime import puppet
from tests.services.runtime.watching import metric, until

TRACE_ID = "0af7651916cd43dd8448eb211c80319c"


class Collector(trace_service_pb2_grpc.TraceServiceServicer):
    def __init__(self):
        self.spans = []

    def Export(self, request, context):
        for batch in request.resource_spans:
            for scope in batch.scope_spans:
                self.spans += [(attributes_of(batch.resource), span) for span in scope.spans]
        return trace_service_pb2.ExportTraceServiceResponse()


def attributes_of(message):
    return {
        pair.key: pair.value.string_value or pair.value.int_value for pair in message.attributes
    }


@pytest.fixture
def collector():
    mock = Collector()
    server = grpc.server(ThreadPoolExecutor(1))
    trace_service_pb2_grpc.add_TraceServiceServicer_to_server(mock, server)
    mock.url = f"http://127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"
    server.start()
    yield mock
    server.stop(0)


@pytest.mark.parametrize("variable", ["REPHASE_OTLP_ENDPOINT", "OTEL_EXPORTER_OTLP_ENDPOINT"])
def test_each_call_but_health_is_a_span_of_the_callers_trace(start, collector, variable):
    service, channel = start(env={variable: collector.url})
    metadata = [("traceparent", f"00-{TRACE_ID}-b7ad6b7169203331-01"), ("x-request-id", "plan-7")]
    list(puppet.solve(channel, ["who"], metadata=metadata))
    assert puppet.ask(channel, "invalid 1").code() is grpc.StatusCode.INVALID_ARGUMENT
    assert puppet.ask(channel, "abort").code() is grpc.StatusCode.NOT_FOUND
    left = puppet.solve(channel, ["hold 60"])
    next(left)
    left.cancel()
    health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
    service.wait_for("call", code="CANCELLED")
    service.process.terminate()
    service.process.wait(30)

    by_code = {attributes_of(span)["rpc.grpc.status_code"]: span for _, span in collector.spans}
    assert (len(collector.spans), set(by_code)) == (4, {0, 1, 3, 5})
    assert {resource["service.name"] for resource, _ in collector.spans} == {"rephase-optimizer"}
    assert by_code[0].name == f"/{puppet.SERVICE}/Solve"
    assert by_code[0].trace_id.hex() == TRACE_ID
    assert attributes_of(by_code[0])["rephase.request_id"] == "plan-7"
    assert '"level": "error"' not in service.output


def test_by_default_a_service_opens_one_port_and_loads_no_telemetry(start):
    service, channel = start(env={"PYTHONPROFILEIMPORTTIME": "1"})
    puppet.ask(channel, "who").result()
    sockets = psutil.Process(service.process.pid).net_connections()
    assert {socket.laddr.port for socket in sockets} == {int(service.address.rpartition(":")[2])}
    assert "grpc_reflection" in service.output
    assert "opentelemetry" not in service.output
    assert "prometheus" not in service.output


def test_metrics_count_and_time_calls(start):
    service, channel = start("--metrics-listen", "127.0.0.1:0")
    for order in ("who", "hold 0.2", "invalid 1"):
        puppet.ask(channel, order).code()
    method = f"/{puppet.OPERATIONS}/GetOperation"
    assert metric(service, "rephase_calls_total", method=method, code="OK") == 2
    assert metric(service, "rephase_calls_total", method=method, code="INVALID_ARGUMENT") == 1
    assert metric(service, "rephase_call_duration_seconds_sum", method=method) >= 0.2
    until(lambda: metric(service, "rephase_calls_admitted", lane="short") == 0)
