import dataclasses
import itertools
import socket
import threading
import time
from contextlib import ExitStack
from types import SimpleNamespace

import grpc
import pytest
from opentelemetry.sdk.trace import TracerProvider

import rephase
from rephase._transport import addresses, calls
from rephase_api.optimizer.v1.optimizer_pb2 import SolveResponse
from tests.end_to_end.client import small
from tests.end_to_end.client.relay import Relay, refuse_as_busy

SERVICES = ["visibility", "transfer", "optimizer"]


def plan_with(services, scenario, options=None, **replicas):
    with rephase.Client(**(dataclasses.asdict(services) | replicas)) as client:
        return client.plan(scenario, **(options or {}))


@pytest.mark.parametrize("name", ["visibility", "transfer"])
def test_work_is_spread_over_the_replicas(services, scenario, plan, name):
    with Relay(getattr(services, name)) as one, Relay(getattr(services, name)) as other:
        spread = plan_with(services, scenario, **{name: f"{one.address},{other.address}"})

    assert small.without_times(spread) == small.without_times(plan)
    assert min(len(one.calls), len(other.calls)) >= 2


def test_one_name_with_several_addresses_is_served_by_all(services, scenario, plan, monkeypatch):
    with Relay(services.visibility) as one, Relay(services.visibility) as other:
        # What a DNS name with two records resolves to, after one that is dead.
        target = f"ipv4:127.0.0.1:1,{one.address},{other.address}"
        parse = addresses._parse
        monkeypatch.setattr(
            addresses,
            "_parse",
            lambda option, text: (
                addresses.Address(text, target, True) if text == "both" else parse(option, text)
            ),
        )
        spread = plan_with(services, scenario, visibility="both")

    assert small.without_times(spread) == small.without_times(plan)
    assert min(len(one.calls), len(other.calls)) >= 2


def test_a_lone_replica_is_waited_for_while_it_restarts(services, scenario, plan):
    def restart():
        time.sleep(2 * calls.FIRST_CONTACT_PATIENCE_S)
        stack.enter_context(Relay(services.optimizer, listen=relay.address))

    def die(method, answers, context):
        next(answers())
        relay.die()
        restarting.start()
        context.abort(grpc.StatusCode.UNAVAILABLE, "shutting down")

    restarting = threading.Thread(target=restart)
    with ExitStack() as stack:
        relay = stack.enter_context(Relay(services.optimizer, die))
        assert plan_with(services, scenario, optimizer=relay.address).satellites == plan.satellites
        restarting.join()


@pytest.mark.parametrize("name", SERVICES)
def test_a_replica_that_dies_mid_stream_changes_nothing(services, scenario, plan, name):
    relays, deaths = [], []

    def die_once(place):
        def behave(method, answers, context):
            for answer in answers():
                yield answer
                if method != "GenerateSlots" and deaths in ([], [place]):
                    deaths[:] = [place]
                    time.sleep(0.1)
                    relays[place].die()

        return behave

    with ExitStack() as stack:
        relays += [stack.enter_context(Relay(getattr(services, name), die_once(k))) for k in (0, 1)]
        survived = plan_with(services, scenario, **{name: [relay.address for relay in relays]})

    assert deaths
    assert small.without_times(survived) == small.without_times(plan)


def test_a_retried_solve_keeps_the_best_plan_of_the_lost_one(services, scenario, plan):
    attempts = itertools.count()

    def behave(method, answers, context):
        last = SolveResponse.FromString(list(answers())[-1])
        last.solution.proven_optimal = False
        if next(attempts) == 0:
            last.solution.ClearField("termination")
            yield last.SerializeToString()
            context.abort(grpc.StatusCode.UNAVAILABLE, "shutting down")
        last.solution.reward, last.solution.termination = 0, "TERMINATION_TIME_LIMIT"
        yield last.SerializeToString()

    with Relay(services.optimizer, behave) as relay:
        retried = plan_with(services, scenario, optimizer=relay.address)

    assert (retried.satellites, retried.termination) == (plan.satellites, "time_limit")


def test_a_refusal_during_a_large_upload_keeps_its_retry_hint(services):
    refusals = iter(range(15))
    notices = []

    def behave(method, answers, context):
        if next(refusals, None) is not None:
            refuse_as_busy(context, 1)
        yield from answers()

    keys = small.keys(stage_count=2, slots={"phase_count": 400})
    with Relay(services.optimizer, behave) as relay:
        options = {"method": "mp", "progress": lambda p: p.is_notice and notices.append(p.activity)}
        found = plan_with(services, rephase.Scenario(**keys), options, optimizer=relay.address)

    assert (len(relay.calls), found.feasible) == (16, True)
    assert notices.count("The optimizer service is busy; trying again.") == 1


def test_a_grpcio_with_other_internals_still_plans_and_retries(
    services, scenario, plan, monkeypatch
):
    sender, refusals = calls._sender, iter(range(2))
    monkeypatch.setattr(calls, "_sender", lambda call: sender(SimpleNamespace(write=call.write)))

    def behave(method, answers, context):
        answered = list(answers())
        if next(refusals, None) is not None:
            refuse_as_busy(context, 1)
        yield from answered

    with Relay(services.optimizer, behave) as relay:
        found = plan_with(services, scenario, optimizer=relay.address)

    assert (len(relay.calls), found.satellites) == (3, plan.satellites)


def test_a_service_that_says_why_it_is_unavailable_is_quoted(services, scenario, monkeypatch):
    monkeypatch.setattr(calls, "LOST_PATIENCE_S", 0.3)

    def behave(method, answers, context):
        list(answers())
        context.abort(grpc.StatusCode.UNAVAILABLE, "No database; try again shortly.")

    with (
        Relay(services.optimizer, behave) as relay,
        pytest.raises(rephase.ServiceUnavailableError, match=r": No database; try again shortly.$"),
    ):
        plan_with(services, scenario, optimizer=relay.address)


def test_a_port_that_never_answers_is_not_blamed_on_tls(monkeypatch):
    monkeypatch.setattr("rephase._transport.services.CONNECT_TIMEOUT_S", 1.0)
    with (
        socket.create_server(("127.0.0.1", 0)) as silent,
        rephase.Client(f"127.0.0.1:{silent.getsockname()[1]}") as client,
        pytest.raises(rephase.ServiceUnavailableError, match=r"does not answer.*network policy"),
    ):
        client.operations()


def test_a_service_that_stays_busy_is_out_of_reach(services, scenario, monkeypatch):
    monkeypatch.setattr(calls, "BUSY_PATIENCE_S", 1.0)
    with (
        Relay(services.optimizer, lambda _, __, context: refuse_as_busy(context, 250)) as relay,
        pytest.raises(rephase.ServiceUnavailableError, match="busy: the queue is full"),
    ):
        plan_with(services, scenario, optimizer=relay.address)

    assert 3 <= len(relay.calls) <= 4


@pytest.mark.parametrize(
    ("code", "error"),
    [
        ("INVALID_ARGUMENT", rephase.InputError),
        ("RESOURCE_EXHAUSTED", rephase.InputError),
        ("INTERNAL", rephase.ServiceError),
        ("UNIMPLEMENTED", rephase.ServiceError),
        ("PERMISSION_DENIED", rephase.ServiceError),
    ],
)
def test_other_failures_are_typed_and_not_retried(services, scenario, code, error):
    def behave(method, answers, context):
        context.abort(grpc.StatusCode[code], "for this reason")

    with Relay(services.optimizer, behave) as relay, pytest.raises(error, match="for this reason"):
        plan_with(services, scenario, optimizer=relay.address)

    assert len(relay.calls) == 1


def claim_more(solution):
    solution.reward += 1
    solution.upper_bound += 1


def claim_cheaper(solution):
    solution.paths[0].delta_v_m_s[0] -= 1


def claim_a_low_bound(solution):
    solution.upper_bound -= 1


def name_no_slot(solution):
    solution.paths[0].slots[0] = 999


def drop_a_stage(solution):
    for path in solution.paths:
        del path.slots[-1]


def never_finish(solution):
    solution.ClearField("termination")


@pytest.mark.parametrize(
    "spoil",
    [claim_more, claim_cheaper, claim_a_low_bound, name_no_slot, drop_a_stage, never_finish],
)
def test_a_plan_that_does_not_check_out_is_withheld(services, scenario, spoil):
    def behave(method, answers, context):
        last = SolveResponse.FromString(list(answers())[-1])
        spoil(last.solution)
        yield last.SerializeToString()

    with Relay(services.optimizer, behave) as relay, pytest.raises(rephase.ServiceError):
        plan_with(services, scenario, optimizer=relay.address)


def test_each_job_has_one_request_id_and_joins_the_callers_trace(services, scenario):
    with ExitStack() as stack:
        relays = {name: stack.enter_context(Relay(getattr(services, name))) for name in SERVICES}
        client = stack.enter_context(rephase.Client(**{k: v.address for k, v in relays.items()}))
        with TracerProvider().get_tracer("test").start_as_current_span("job") as span:
            client.plan(scenario)
        first = [call.metadata for relay in relays.values() for call in relay.calls]
        client.bound(scenario)

    second = relays["optimizer"].calls[-1].metadata
    (request_id,) = {metadata["x-request-id"] for metadata in first}
    (traceparent,) = {metadata["traceparent"] for metadata in first}
    assert traceparent.split("-")[1] == f"{span.get_span_context().trace_id:032x}"
    assert second["x-request-id"] != request_id
    assert second["traceparent"].split("-")[1] == second["x-request-id"]
