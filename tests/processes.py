"""Services in processes of their own, for tests and benchmarks."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

SERVICE_NAMES = ("visibility", "transfer", "optimizer")
SERVE = (sys.executable, "-m", "rephase_services")


@dataclass(frozen=True)
class Addresses:
    visibility: str
    transfer: str
    optimizer: str

    @property
    def flags(self):
        """For the command line."""
        return [word for name in SERVICE_NAMES for word in (f"--{name}", getattr(self, name))]


class Service:
    """`rephase serve ARGUMENTS`, on a free port and with a state folder of its own by default.

    As a context manager it waits until the service listens, and stops it afterwards.
    """

    def __init__(self, *arguments, env=None, program=SERVE):
        self._folder = tempfile.TemporaryDirectory(prefix="rephase-")
        self._log = Path(self._folder.name, "log")
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("REPHASE_", "OTEL_"))}
        defaults = {"REPHASE_LISTEN": "127.0.0.1:0", "XDG_STATE_HOME": self._folder.name}
        with self._log.open("ab") as log:
            self.process = subprocess.Popen(
                [*program, *map(str, arguments)],
                env=inherited | defaults | (env or {}),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def __enter__(self):
        try:
            self.wait_for("listening")
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_):
        self.close()

    @property
    def address(self):
        return self.wait_for("listening")["address"]

    @property
    def output(self):
        return self._log.read_text()

    def events(self, event, **fields):
        """The log lines of that event that have these fields."""
        lines = self.output.split("\n")[:-1]
        entries = [json.loads(line) for line in lines if line.startswith("{")]
        return [entry for entry in entries if entry.items() >= {"event": event, **fields}.items()]

    def wait_for(self, event, timeout_s=120, **fields):
        deadline_s = time.monotonic() + timeout_s
        while True:
            has_ended = self.process.poll() is not None
            if found := self.events(event, **fields):
                return found[0]
            if has_ended or time.monotonic() > deadline_s:
                raise AssertionError(f"The service never logged {event} {fields}:\n{self.output}")
            time.sleep(0.02)

    def close(self):
        # The second signal ends the drain.
        for patience_s in (2, 15):
            self.process.terminate()
            try:
                self.process.wait(patience_s)
                break
            except subprocess.TimeoutExpired:
                continue
        self.process.kill()
        self.process.wait()
        self._folder.cleanup()


@contextmanager
def three_services(*arguments, env=None):
    """Yields a Service by name, each started with the same arguments."""
    with ExitStack() as stack:
        services = {}
        for name in SERVICE_NAMES:
            services[name] = Service(name, *arguments, env=env)
            stack.callback(services[name].close)
        for service in services.values():
            service.wait_for("listening")
        yield services


def addresses_of(services):
    return Addresses(**{name: service.address for name, service in services.items()})
