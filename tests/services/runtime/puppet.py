"""The real runtime around an optimizer that does as each message says, to test the runtime alone.

Run as a module, it takes the arguments of `rephase serve`.
"""

import logging
import runpy
import sys
import time
from contextlib import contextmanager

import grpc
from google.protobuf.wrappers_pb2 import StringValue

from rephase_services.errors import InvalidFieldError, OverloadedError
from rephase_services.runtime import logs
from rephase_services.runtime.call import current_call

PROGRAM = (sys.executable, __file__)
SERVICE = "rephase_api.optimizer.v1.OptimizerService"
OPERATIONS = "google.longrunning.Operations"
_CODEC = (StringValue.FromString, StringValue.SerializeToString)


def solve(channel, orders, **options):
    """Starts a call that streams both ways."""
    method = channel.stream_stream(f"/{SERVICE}/Solve", *reversed(_CODEC))
    return method((StringValue(value=order) for order in orders), **options)


def ask(channel, order, method="GetOperation", **options):
    """Starts a call with one message each way."""
    method = channel.unary_unary(f"/{OPERATIONS}/{method}", *reversed(_CODEC))
    return method.future(StringValue(value=order), **options)


def _obey(order, context, settings):
    verb, _, argument = order.partition(" ")
    match verb:
        case "hold":
            yield "holding"
            deadline_s = time.monotonic() + float(argument)
            while context.is_active() and time.monotonic() < deadline_s:
                time.sleep(0.01)
            yield "held"
        case "flood":
            while True:
                yield "x" * 1_000_000
        case "who":
            yield f"{current_call().caller}|{current_call().request_id}"
        case "settings":
            yield repr(settings)
        case "invalid":
            raise InvalidFieldError("budgets[2]", f"is {argument}; give 0 or more.")
        case "busy":
            raise OverloadedError("Too many operations.", retry_after_s=2.5)
        case "abort":
            context.abort(grpc.StatusCode.NOT_FOUND, "No such operation.")
        case "crash":
            logging.getLogger("driver").warning("cannot reach %s", settings.database_url)
            raise RuntimeError(f"inner workings: {settings.database_url}")
        case _:
            yield "ignored"


@contextmanager
def mount(server, settings):
    def stream(requests, context):
        for request in requests:
            yield from (StringValue(value=a) for a in _obey(request.value, context, settings))
        logs.event("upload ended")

    def unary(request, context):
        return list(stream([request], context))[-1]

    single = grpc.unary_unary_rpc_method_handler(unary, *_CODEC)
    handlers = {
        SERVICE: {"Solve": grpc.stream_stream_rpc_method_handler(stream, *_CODEC)},
        OPERATIONS: {"GetOperation": single, "WaitOperation": single},
    }
    server.add_generic_rpc_handlers(
        [grpc.method_handlers_generic_handler(*entry) for entry in handlers.items()]
    )
    yield tuple(handlers)
    logs.event("unmounted")


if __name__ == "__main__":
    sys.modules["rephase_services.optimizer.servicer"] = sys.modules[__name__]
    runpy.run_module("rephase_services", run_name="__main__")
