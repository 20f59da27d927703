"""Start workers, keep them warm between jobs, and replace those that are spent."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator

from rephase_services.optimizer.workers.channel import Loaded
from rephase_services.optimizer.workers.starting import start_worker


class Worker:
    """`is_reusable` is true between jobs, unless it has failed or asked to retire."""

    def __init__(self, memory_bytes: int) -> None:
        self._process, self.channel = start_worker(memory_bytes)
        self.is_reusable = True
        self.is_loaded = False
        self._stopping = threading.Lock()

    def next_message(self, timeout_s: float) -> object | None:
        """Of the job in hand, if one comes in time. Raises as `Channel` does."""
        if not self.channel.has_message(timeout_s):
            return None
        message = self.channel.receive()
        if isinstance(message, Loaded):
            self.is_loaded = message.is_done
            return self.next_message(0)
        return message

    def has_died_idle(self) -> bool:
        try:
            return self.next_message(0) is not None
        except (EOFError, OSError):
            return True

    def kill(self) -> int:
        """End the process and its children, and give its exit status."""
        with self._stopping:
            if self._process.returncode is None:
                with contextlib.suppress(ProcessLookupError, PermissionError):
                    os.kill(self._process.pid, signal.SIGKILL)  # A new fork has no group yet.
                    os.killpg(self._process.pid, signal.SIGKILL)
            return self._process.wait()

    def close(self) -> None:
        self.kill()
        self.channel.close()
        assert self._process.stdin is not None
        self._process.stdin.close()


class WorkerPool:
    """Lends a worker to whoever asks: its callers bound how many ask at once."""

    def __init__(self, idle_count: int, memory_bytes: int) -> None:
        self.memory_bytes = memory_bytes
        self._idle_count = idle_count
        self._changed = threading.Condition()
        self._idle = [Worker(memory_bytes)]
        self._busy: set[Worker] = set()
        self._due_back: set[Worker] = set()
        self._waiting_count = 0
        self._is_closed = False

    @contextlib.contextmanager
    def borrow(self) -> Iterator[Worker]:
        worker = self._take()
        try:
            yield worker
        finally:
            self._give_back(worker)

    def expect_back(self, worker: Worker) -> None:
        """Its caller has gone, so the next one waits for it rather than start one worker more."""
        with self._changed:
            self._due_back.add(worker)

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            for worker in self._busy:
                worker.kill()
            while self._idle:
                self._idle.pop().close()

    def _take(self) -> Worker:
        with self._changed:
            self._waiting_count += 1
            self._changed.wait_for(lambda: self._idle or len(self._due_back) < self._waiting_count)
            self._waiting_count -= 1
            if self._is_closed:
                raise RuntimeError("The workers have been stopped.")
            for dead in [one for one in self._idle if one.has_died_idle()]:
                self._idle.remove(dead)
                dead.close()
            self._idle.sort(key=lambda one: one.is_loaded)
            worker = self._idle.pop() if self._idle else Worker(self.memory_bytes)
            self._busy.add(worker)
            return worker

    def _give_back(self, worker: Worker) -> None:
        with self._changed:
            self._busy.remove(worker)
            self._due_back.discard(worker)
            self._changed.notify_all()
            if worker.is_reusable and len(self._idle) < self._idle_count and not self._is_closed:
                self._idle.append(worker)
                return
            if not (self._idle or self._is_closed):
                self._idle.append(Worker(self.memory_bytes))
        worker.close()
