"""A second process for embedded services, since one interpreter keeps only about one core busy.

To their client the two are one: if the companion dies, its parent dies in the same way.
"""

import os
import signal
import threading
from contextlib import suppress


class Companion:
    def __init__(self, pid: int) -> None:
        self._pid, self._is_stopping = pid, False
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()

    def stop(self) -> None:
        self._is_stopping = True
        if self._watcher.is_alive():
            with suppress(ProcessLookupError):
                os.kill(self._pid, signal.SIGTERM)
        self._watcher.join()

    def _watch(self) -> None:
        code = os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
        if code and not self._is_stopping:
            if code == -signal.SIGKILL:
                os.kill(os.getpid(), signal.SIGKILL)
            os._exit(abs(code))
