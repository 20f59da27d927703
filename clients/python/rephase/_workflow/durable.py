"""Leave a solve with the optimizer, with all that is needed to finish its plan later."""

import uuid
from collections.abc import Iterator
from pathlib import Path

from google.longrunning import operations_proto_pb2 as operations_pb2
from google.protobuf.message import DecodeError

from rephase._errors import InputError, ServiceError
from rephase._planning import solving
from rephase._planning.job import Job
from rephase._planning.plan_file import FORMAT_VERSION, require_known_version
from rephase._transport.services import Services
from rephase._workflow import intake, pipeline
from rephase_api.optimizer.v1 import optimizer_pb2
from rephase_api.packed import CHUNK_BYTES
from rephase_api.plan.v1 import plan_pb2
from rephase_api.scenario.v1.scenario_pb2 import TRANSIT_FLOWN

_WAIT_S = 1.0
"""Short waits show progress, and hold no replica's thread for long."""


async def submit(
    job: Job,
    earlier: intake.Earlier | None,
    options: optimizer_pb2.SolveOptions,
    request_id: str | None,
) -> operations_pb2.Operation:
    if job.scenario.transit == TRANSIT_FLOWN:
        raise InputError(
            "`transit: flown` is a loop of many solves that the client drives, so it cannot be "
            "submitted. Use `rephase plan`, or submit it with `transit: instant`."
        )
    itinerary = await intake.itinerary_of(job, earlier)
    matrices = await pipeline.gather_problem(itinerary)
    # The same job gives the same bytes, which a retried request id relies on.
    attachment = plan_pb2.Attachment(
        format_version=FORMAT_VERSION,
        scenario=job.scenario,
        options=options,
        satellites=matrices.satellites,
        warnings=itinerary.job.warnings,
        earlier_plan=earlier.plan if earlier else None,
        replan_time=earlier.time if earlier else None,
    ).SerializeToString(deterministic=True)
    submission = optimizer_pb2.Submission(
        options=options, request_id=request_id or uuid.uuid4().hex
    )

    def requests() -> Iterator[optimizer_pb2.SubmitSolveRequest]:
        yield optimizer_pb2.SubmitSolveRequest(submission=submission)
        for first in range(0, len(attachment), CHUNK_BYTES):
            yield optimizer_pb2.SubmitSolveRequest(
                attachment=attachment[first : first + CHUNK_BYTES]
            )
        yield from solving.problem_requests(
            optimizer_pb2.SubmitSolveRequest, itinerary.job, matrices
        )
        yield optimizer_pb2.SubmitSolveRequest(complete=True)

    job.report("Submitting")
    response = await job.services.optimizer.ask("SubmitSolve", requests)
    for warning in itinerary.job.warnings:
        job.notify(warning)
    return operations_pb2.Operation.FromString(response.SerializeToString())


async def get(services: Services, name: str) -> operations_pb2.Operation:
    request = operations_pb2.GetOperationRequest(name=name)
    operation: operations_pb2.Operation = await services.operations.ask("GetOperation", request)
    return operation


async def wait_a_little(services: Services, name: str, most_s: float) -> operations_pb2.Operation:
    request = operations_pb2.WaitOperationRequest(name=name)
    request.timeout.FromMilliseconds(max(round(1000 * min(most_s, _WAIT_S)), 1))
    operation: operations_pb2.Operation = await services.operations.ask("WaitOperation", request)
    return operation


async def cancel(services: Services, name: str) -> None:
    await services.operations.ask(
        "CancelOperation", operations_pb2.CancelOperationRequest(name=name)
    )


async def delete(services: Services, name: str) -> None:
    await services.operations.ask(
        "DeleteOperation", operations_pb2.DeleteOperationRequest(name=name)
    )


async def list_all(services: Services) -> list[operations_pb2.Operation]:
    operations: list[operations_pb2.Operation] = []
    request = operations_pb2.ListOperationsRequest()
    while True:
        page = await services.operations.ask("ListOperations", request)
        operations.extend(page.operations)
        if not page.next_page_token:
            return operations
        request.page_token = page.next_page_token


def metadata_of(operation: operations_pb2.Operation) -> optimizer_pb2.SolveMetadata:
    metadata = optimizer_pb2.SolveMetadata()
    operation.metadata.Unpack(metadata)
    return metadata


def solution_of(operation: operations_pb2.Operation) -> optimizer_pb2.Solution:
    """Of an operation that is done. One that was cancelled gives its best plan, if it has one."""
    solution, metadata = optimizer_pb2.Solution(), metadata_of(operation)
    if operation.response.Unpack(solution):
        return solution
    if metadata.state != optimizer_pb2.SOLVE_STATE_CANCELLED:
        raise ServiceError(f"{operation.name} failed: {operation.error.message}")
    if not metadata.HasField("best"):
        raise ServiceError(f"{operation.name} was cancelled before it had a plan; submit it again.")
    return metadata.best


async def read_attachment(services: Services, name: str) -> plan_pb2.Attachment:
    request = optimizer_pb2.ReadAttachmentRequest(name=name)
    responses = await services.optimizer.collect("ReadAttachment", request)
    try:
        attachment = plan_pb2.Attachment.FromString(b"".join(one.attachment for one in responses))
    except DecodeError:
        attachment = plan_pb2.Attachment()
    require_known_version(attachment.format_version, name)
    if not attachment.format_version or not attachment.satellites:
        raise InputError(
            f"{name} was not submitted by rephase, so it holds no scenario to make a plan from. "
            "Read its solution with GetOperation."
        )
    return attachment


async def finish(
    job: Job, attachment: plan_pb2.Attachment, solution: optimizer_pb2.Solution, out: Path | None
) -> plan_pb2.Plan:
    job.warn(*attachment.warnings)
    earlier = None
    if attachment.HasField("earlier_plan"):
        earlier = intake.Earlier(attachment.earlier_plan, attachment.replan_time)
    itinerary = await intake.itinerary_of(job, earlier)
    return await pipeline.finish(
        itinerary, attachment.satellites, attachment.options, solution, out
    )
