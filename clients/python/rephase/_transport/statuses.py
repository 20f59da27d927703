"""What a failed call means: whether to try again, and what to tell the user."""

from google.protobuf.message import DecodeError
from grpc import StatusCode
from grpc.aio import AioRpcError

from rephase._errors import InputError, RephaseError, ServiceError, ServiceUnavailableError

_CALLERS_FAULT = {
    StatusCode.INVALID_ARGUMENT,
    StatusCode.OUT_OF_RANGE,
    StatusCode.FAILED_PRECONDITION,
    StatusCode.NOT_FOUND,
    StatusCode.ALREADY_EXISTS,
    # With no hint of when to retry, this means that the request is too large.
    StatusCode.RESOURCE_EXHAUSTED,
}


def is_lost(error: AioRpcError) -> bool:
    """The replica is down, or went down or was shut down during the call."""
    return error.code() in (StatusCode.UNAVAILABLE, StatusCode.CANCELLED)


def retry_hint_s(error: AioRpcError) -> float | None:
    """How long a busy replica asks to be left alone."""
    if error.code() != StatusCode.RESOURCE_EXHAUSTED:
        return None
    from google.rpc import error_details_pb2, status_pb2

    packed = (error.trailing_metadata() or {}).get("grpc-status-details-bin")
    try:
        status = status_pb2.Status.FromString(packed if isinstance(packed, bytes) else b"")
        hint = error_details_pb2.RetryInfo()
        if any(detail.Unpack(hint) for detail in status.details):
            return float(hint.retry_delay.ToNanoseconds() / 1e9)
    except DecodeError:
        pass
    return None


def refusal(error: AioRpcError, service: str, request_id: str) -> RephaseError:
    """For a call that must not be retried. `service` reads as "the ... service at ..."."""
    code, details = error.code(), error.details() or error.code().name
    if code in _CALLERS_FAULT:
        return InputError(details)
    if code in (StatusCode.UNAUTHENTICATED, StatusCode.PERMISSION_DENIED):
        return ServiceError(
            f"Access to {service} was refused: {details.rstrip('.')}. Check the token "
            "(REPHASE_TOKEN or --token-file) and the certificate (--cert-file and --key-file)."
        )
    if code == StatusCode.UNIMPLEMENTED:
        return ServiceError(
            f"This call is not offered by {service}: {details.rstrip('.!')}. "
            "Check that the address is that service's, and that it is no older than this client."
        )
    if code == StatusCode.DEADLINE_EXCEEDED:
        return ServiceUnavailableError(f"No answer came in time from {service}.")
    return ServiceError(f"A call to {service} failed: {details} (request id {request_id})")


def out_of_reach(
    error: AioRpcError, service: str, uses_tls: bool, was_reached: bool
) -> ServiceUnavailableError:
    details = error.details() or ""
    if retry_hint_s(error) is not None:
        return ServiceUnavailableError(f"Gave up waiting for {service}, which is busy: {details}")
    cause = _known_cause(details)
    if cause is None:
        cause = details.rpartition("last error: ")[2].rstrip(".") + "."
        # One that has answered before does not differ from this client about TLS.
        if not was_reached:
            cause += (
                " If it asks for mutual TLS, check --cert-file and --key-file."
                if uses_tls
                else " If it uses TLS, give its CA with --ca-file."
            )
    return ServiceUnavailableError(f"Cannot reach {service}: {cause}")


def _known_cause(details: str) -> str | None:
    text = details.lower()
    if "refused" in text or "no such file" in text:
        return "nothing is listening there. Check the address, or start it with `rephase serve`."
    if "certificate_verify_failed" in text or "verification" in text:
        return "its certificate is not trusted for that name. Give its CA with --ca-file."
    if "resolving" in text or "dns" in text:
        return "the host name is not known. Check its spelling, and that a replica is ready."
    if "wrong_version_number" in text:
        return "it does not speak TLS. Give --insecure to talk to it in clear text."
    if "timed out" in text or "timeout" in text:
        return "it does not answer. Check the address, and any firewall or network policy."
    return None
