"""How a call that fails is answered."""

from dataclasses import dataclass

import grpc
from google.protobuf.message import Message

from rephase_services.errors import InvalidFieldError, OverloadedError

# The text travels twice, once percent-encoded, in metadata that clients cap at 8 kB.
_MAX_MESSAGE_BYTES = 1200


class CallerLeftError(Exception):
    """The call was cancelled, or its deadline passed, so nobody is there to answer."""


class RefusedError(Exception):
    """A refusal by the runtime itself, with its status."""

    def __init__(self, code: grpc.StatusCode, message: str) -> None:
        super().__init__(message)
        self.code = code


@dataclass(frozen=True)
class Failure:
    code: grpc.StatusCode
    message: str
    detail: Message | None = None

    def trailers(self) -> tuple[tuple[str, bytes], ...]:
        from google.rpc import status_pb2

        if self.detail is None:
            return ()
        status = status_pb2.Status(code=self.code.value[0], message=self.message)
        status.details.add().Pack(self.detail)
        return (("grpc-status-details-bin", status.SerializeToString()),)


def failure_of(error: Exception, request_id: str) -> Failure:
    from google.rpc.error_details_pb2 import BadRequest, RetryInfo

    if isinstance(error, InvalidFieldError):
        violation = BadRequest.FieldViolation(
            field=_shorten(error.field), description=_shorten(error.description)
        )
        bad_request = BadRequest(field_violations=[violation])
        return Failure(grpc.StatusCode.INVALID_ARGUMENT, _shorten(str(error)), bad_request)
    if isinstance(error, OverloadedError):
        retry = RetryInfo()
        retry.retry_delay.FromMilliseconds(round(error.retry_after_s * 1000))
        return Failure(grpc.StatusCode.RESOURCE_EXHAUSTED, _shorten(str(error)), retry)
    if isinstance(error, RefusedError):
        return Failure(error.code, str(error))
    return Failure(
        grpc.StatusCode.INTERNAL,
        f"The service failed. Its log has the cause, under the request id {request_id}.",
    )


def _shorten(text: str) -> str:
    """Keeps both ends: a message starts with the field and ends with the cure."""
    encoded = text.encode(errors="replace")
    if len(encoded) > _MAX_MESSAGE_BYTES:
        half = _MAX_MESSAGE_BYTES // 2
        encoded = encoded[:half] + b" ... " + encoded[-half:]
    return encoded.decode(errors="ignore")
