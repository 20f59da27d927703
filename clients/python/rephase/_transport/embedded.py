"""The services as a child process, on a socket that only this user can reach.

Nothing heavy is imported here, so that the child starts while the client is still loading.
"""

import contextlib
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import weakref
from importlib.util import find_spec
from pathlib import Path
from typing import IO

from rephase._transport.addresses import Address, socket_address
from rephase_api.errors import ServiceUnavailableError

START_TIMEOUT_S = 120.0
_EXIT_TIMEOUT_S = 2.0
# A socket's path holds about 100 bytes, and gRPC reads it as a URI.
_SAFE_FOLDER = re.compile(r"[\w/.-]{1,75}", re.ASCII)


def services_command() -> list[str]:
    if find_spec("rephase_services") is None:
        raise ServiceUnavailableError(
            "The services are not installed here, only rephase-client. Name running ones with "
            "--server HOST:PORT or rephase.Client('HOST:PORT'), or install rephase in its place."
        )
    # -P keeps a file such as numpy.py in the working folder from being imported.
    return [sys.executable, "-P", "-m", "rephase_services"]


class EmbeddedServices:
    """The child exits when its standard input closes, so it cannot outlive even a killed client.

    On Linux it forks, so that visibility has a core to itself.
    """

    def __init__(self) -> None:
        command = [*services_command(), "all", "--embedded"]
        try:
            folder = _private_folder()
            self._path = self._visibility_path = str(folder / "s")
            if sys.platform == "linux":
                self._visibility_path = str(folder / "v")
                command += ["--visibility", f"unix:{self._visibility_path}"]
            self._log = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
            self._process = subprocess.Popen(
                [*command, "--listen", f"unix:{self._path}"],
                stdin=subprocess.PIPE,
                stdout=self._log,
                stderr=self._log,
                # Ctrl-C must not reach it: the best plan so far still needs its burns.
                start_new_session=True,
            )
        except OSError as error:
            raise ServiceUnavailableError(f"The services could not be started: {error}") from None
        self.stop = weakref.finalize(self, _stop, self._process, self._log, folder, os.getpid())

    @property
    def is_running(self) -> bool:
        return self._process.poll() is None

    def address_of(self, name: str) -> Address:
        return socket_address(self._visibility_path if name == "visibility" else self._path)

    async def wait_until_listening(self) -> None:
        import asyncio

        deadline = time.monotonic() + START_TIMEOUT_S
        while not (_is_listening(self._path) and _is_listening(self._visibility_path)):
            self.raise_if_ended()
            if time.monotonic() > deadline:
                raise ServiceUnavailableError(
                    f"The embedded services did not start within {START_TIMEOUT_S:.0f} s."
                )
            await asyncio.sleep(0.005)

    def raise_if_ended(self) -> None:
        code = self._process.poll()
        if code is None:
            return
        if code == -signal.SIGKILL:
            raise ServiceUnavailableError(
                "The embedded services were killed, as happens when memory runs out. "
                "Try fewer satellites, slots or targets."
            )
        self._log.seek(0)
        lines = self._log.read().decode(errors="replace").strip().splitlines()
        last_words = f" Their last line was: {lines[-1]}" if lines else ""
        raise ServiceUnavailableError(f"The embedded services ended with code {code}.{last_words}")


def _is_listening(path: str) -> bool:
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        return probe.connect_ex(path) == 0


def _private_folder() -> Path:
    parent = tempfile.gettempdir()
    return Path(
        tempfile.mkdtemp(
            prefix="rephase-", dir=parent if _SAFE_FOLDER.fullmatch(parent) else "/tmp"
        )
    )


def _stop(process: subprocess.Popen[bytes], log: IO[bytes], folder: Path, owner_pid: int) -> None:
    if os.getpid() != owner_pid:
        return
    assert process.stdin is not None
    process.stdin.close()
    # Popen's own timed wait sleeps ever longer, and so may take twice as long as the exit.
    deadline_s = time.monotonic() + _EXIT_TIMEOUT_S
    while process.poll() is None and time.monotonic() < deadline_s:
        time.sleep(0.001)
    if process.returncode is None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    log.close()
    shutil.rmtree(folder, ignore_errors=True)
