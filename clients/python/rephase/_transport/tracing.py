"""The metadata that ties the calls of one job together in the services' logs and traces."""

import os
import re
import secrets
import sys
import uuid

_TRACEPARENT = re.compile(r"00-(?!0{32})[0-9a-f]{32}-(?!0{16})[0-9a-f]{16}-[0-9a-f]{2}")


def new_request_id() -> str:
    return uuid.uuid4().hex


def traceparent(request_id: str) -> str:
    """The caller's OpenTelemetry span, else $TRACEPARENT, else a trace named by the request id."""
    if trace := sys.modules.get("opentelemetry.trace"):
        span = trace.get_current_span().get_span_context()
        if span.is_valid:
            return f"00-{span.trace_id:032x}-{span.span_id:016x}-{span.trace_flags:02x}"
    inherited = os.environ.get("TRACEPARENT", "")
    if _TRACEPARENT.fullmatch(inherited):
        return inherited
    return f"00-{request_id}-{secrets.token_hex(8)}-01"
