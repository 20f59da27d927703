"""The life of a server process: serve until told to stop, drain, and leave nothing behind."""

import gc
import logging
import os
import signal
import threading
import time
from contextlib import suppress
from queue import Empty, SimpleQueue

from rephase_api.packed import reuse_chunk_memory
from rephase_services.errors import StartupError
from rephase_services.runtime import heaps, logs
from rephase_services.runtime.addresses import Address, UnixAddress
from rephase_services.runtime.server import RunningServer, running
from rephase_services.runtime.settings import ServerSettings

_TICK_S = 0.25


def run(settings: ServerSettings) -> int:
    """Returns the exit code."""
    secrets = {*settings.callers_by_token, *logs.passwords_in(settings.service.database_url or "")}
    secrets |= {os.environ.get("REPHASE_TOKEN", "").strip()} - {""}
    logs.configure(settings.log_level, secrets)
    heaps.share()
    reuse_chunk_memory()
    stop_requests = _listen_for_stop(settings.embedded)
    try:
        with running(settings) as server:
            gc.freeze()
            gc.enable()
            _drain(server, _serve(server, stop_requests), stop_requests)
    except StartupError as error:
        raise StartupError(logs.hide(str(error), secrets)) from None
    except Exception as error:
        logs.event("service failed", logging.ERROR, error)
        return 1
    if settings.embedded:
        _remove_folder(settings.listen)
    logs.event("stopped")
    return 0


def _listen_for_stop(embedded: bool) -> SimpleQueue[str]:
    # Unlike an Event, a SimpleQueue is safe to use from a signal handler.
    requests: SimpleQueue[str] = SimpleQueue()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        if number == signal.SIGTERM or signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, lambda number, _: requests.put(signal.Signals(number).name))
    if embedded:
        # Ctrl-C is for the client, which still needs the services to finish its best plan.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        threading.Thread(target=_await_client_exit, args=(requests,), daemon=True).start()
    return requests


def _await_client_exit(requests: SimpleQueue[str]) -> None:
    with suppress(OSError):
        while os.read(0, 4096):
            pass
    requests.put("the client left")


def _serve(server: RunningServer, stop_requests: SimpleQueue[str]) -> str:
    while True:
        try:
            return stop_requests.get(timeout=_TICK_S)
        except Empty:
            server.tick()


def _drain(server: RunningServer, reason: str, stop_requests: SimpleQueue[str]) -> None:
    """A second request to stop ends the wait."""
    deadline_s = time.monotonic() + server.settings.drain_s
    server.stop_admitting()
    logs.event("draining", reason=reason, calls=server.busy_count())
    while server.busy_count() and time.monotonic() < deadline_s and stop_requests.empty():
        time.sleep(0.02)


def _remove_folder(address: Address) -> None:
    """A client that was killed cannot. A folder with anything else in it stays."""
    if isinstance(address, UnixAddress):
        with suppress(OSError):
            address.path.unlink(missing_ok=True)
            address.path.parent.rmdir()
