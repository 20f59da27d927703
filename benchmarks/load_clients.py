"""What each client of the load benchmark does, and how its answers are judged."""

import random
import sys
import time
from collections import Counter
from dataclasses import dataclass
from typing import Any

import grpc
from google.rpc.error_details_pb2 import RetryInfo
from grpc_status import rpc_status

import rephase
from benchmarks.instances import best_known, scenario_path
from tests.end_to_end import calls
from tests.processes import SERVICE_NAMES, Addresses

VERDICTS = ("Right", "Refused", "Left", "Wrong", "Failed")
_SIZES = (
    {"satellites": 2, "phase_count": 6, "stages": 2},
    {"satellites": 3, "phase_count": 12, "stages": 3, "targets": 10},
    {"satellites": 4, "phase_count": 24, "stages": 2, "targets": 20},
)
_HARVEY_STAGES = (1, 2)
_LEAVING_SHARE = 0.05
_PLANNING_EVERY = 4
"""One client in this many plans through the library. The rest make bare calls, with no retries."""


@dataclass(frozen=True)
class Job:
    rpc: str
    requests: list[bytes]
    undisturbed: object


def prepare_jobs(addresses: Addresses) -> list[Job]:
    """Every RPC that computes, on problems of three sizes, with its answer on idle services."""
    jobs = []
    with calls.caller_of(addresses) as call:
        for size in _SIZES:
            for rpc, messages in calls.sound_requests(call, **size).items():
                requests = [message.SerializeToString() for message in messages]
                jobs.append(Job(rpc, requests, _answer(call, rpc, requests)))
    return jobs


def run_client(
    addresses: Addresses, jobs: list[Job], number: int, end_s: float
) -> Counter[tuple[str, str]]:
    """Counts by kind of call and verdict."""
    chance = random.Random(number)
    tally: Counter[tuple[str, str]] = Counter()
    if number % _PLANNING_EVERY == _PLANNING_EVERY - 1:
        with rephase.Client(**{name: getattr(addresses, name) for name in SERVICE_NAMES}) as client:
            while time.monotonic() < end_s:
                tally["Client.plan", _plan(client, chance.choice(_HARVEY_STAGES))] += 1
        return tally
    with calls.caller_of(addresses) as call:
        while time.monotonic() < end_s:
            job = chance.choice(jobs)
            # A submission that is left could not be deleted.
            leaves = chance.random() < _LEAVING_SHARE and job.rpc != "SubmitSolve"
            tally[job.rpc, _leave(call, job, chance) if leaves else _attempt(call, job)] += 1
    return tally


def _plan(client: rephase.Client, stage_count: int) -> str:
    try:
        plan = client.plan(scenario_path("harvey"), stage_count=stage_count)
    except rephase.RephaseError as error:
        if isinstance(error, rephase.ServiceUnavailableError) and "busy" in str(error):
            return "Refused"
        print(error, file=sys.stderr)
        return "Failed"
    is_right = plan.proven_optimal and plan.reward == best_known("harvey", stage_count)
    return "Right" if is_right else "Wrong"


def _leave(call: calls.Caller, job: Job, chance: random.Random) -> str:
    started = call.start(job.rpc, job.requests)
    time.sleep(chance.uniform(0, 0.2))
    started.cancel()
    return "Left"


def _attempt(call: calls.Caller, job: Job) -> str:
    try:
        return "Right" if _answer(call, job.rpc, job.requests) == job.undisturbed else "Wrong"
    except grpc.RpcError as error:
        status, retry = rpc_status.from_call(error), RetryInfo()
        is_overload = error.code() is grpc.StatusCode.RESOURCE_EXHAUSTED
        if is_overload and status and status.details[0].Unpack(retry):
            time.sleep(retry.retry_delay.ToMilliseconds() / 1000)
            return "Refused"
        print(job.rpc, error.code().name, error.details(), file=sys.stderr)
        return "Failed"


def _answer(call: calls.Caller, rpc: str, requests: list[bytes]) -> Any:
    """What must not change from one call to the next."""
    responses = call(rpc, requests)
    if rpc == "ComputeBound":
        return responses[0].upper_bound
    if rpc == "Solve":
        solution = responses[-1].solution
    elif rpc == "SubmitSolve":
        solution = calls.outcome_of(call, responses[0].name)
        call("DeleteOperation", calls.requests_of("DeleteOperation", {"name": responses[0].name}))
    else:
        return hash(tuple(response.SerializeToString() for response in responses))
    return solution.reward, solution.proven_optimal
