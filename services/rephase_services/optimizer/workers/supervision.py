"""Run one job on a worker, and hold it to its time limit whatever the engine does."""

import math
import queue
import threading
import time
from collections.abc import Callable, Generator
from dataclasses import replace

from rephase_api.diagnostics import Code, Diagnostic
from rephase_services.optimizer.matrices import Matrices
from rephase_services.optimizer.requests import (
    Bound,
    BoundOptions,
    Solution,
    SolveOptions,
    Termination,
)
from rephase_services.optimizer.workers.channel import Cancel, Ended, Job, Notice, Started
from rephase_services.optimizer.workers.pool import Worker, WorkerPool
from rephase_services.runtime import heaps

_POLL_S = 0.05
"""With the grace below, short enough to free the CPU within a second of a cancellation."""
_CHUNKS_AHEAD = 4
"""How far an export may run ahead of a slow reader, which caps its memory."""
_CANCEL_GRACE_S = 0.6
"""How long a cancelled worker has to send its own answer before it is killed."""
_LOADING_GRACE_S = 15.0
"""The same for one that is still loading. Its replacement would only have to load afresh."""
_OVERRUN_S, _OVERRUN_SHARE = 0.7, 0.05
"""How far past its time limit an engine may run before it is stopped: the greater of the two."""
_LARGE_BYTES = 16 << 20
"""Of costs. Fewer leave too little freed memory to be worth returning."""

Update = Solution | Bound | Notice | bytes


class SolverFailedError(RuntimeError):
    """The worker died or raised. `detail` is for the log, not for the caller."""

    def __init__(self, description: str, detail: str = "") -> None:
        super().__init__(description)
        self.detail = detail


def run_job(
    pool: WorkerPool,
    matrices: Matrices,
    options: SolveOptions | BoundOptions | None,
    should_stop: Callable[[], bool],
    time_left_s: float = math.inf,
) -> Generator[Update, None, None]:
    """Yield what the worker sends. The last solution or bound is the answer.

    Once `should_stop()` is true, or the generator is closed, the CPU is free within a second,
    unless the worker is still loading.
    `time_left_s` is the caller's own deadline, which the answer comes shortly before.
    """
    margin_s = min(max(0.1 * time_left_s, 0.3), 2.0, 0.5 * time_left_s)
    answer_by_s = time.monotonic() + time_left_s - 0.5 * margin_s
    run = _Run(Job(matrices, options, answer_by_s - 0.5 * margin_s), answer_by_s, should_stop)
    del matrices
    # A thread of its own watches the worker, so that a caller who reads slowly delays nothing.
    threading.Thread(target=run.supervise, args=(pool,), daemon=True).start()
    try:
        while (update := run.updates.get()) is not None:
            if isinstance(update, Exception):
                raise update
            if not (isinstance(update, Solution) and run.is_outdated(update)):
                yield update
    finally:
        run.is_abandoned = True
        run.is_answered.wait()


class _Run:
    def __init__(self, job: Job, answer_by_s: float, should_stop: Callable[[], bool]) -> None:
        self.updates: queue.SimpleQueue[Update | Exception | None] = queue.SimpleQueue()
        self.is_abandoned = False
        self.is_answered = threading.Event()
        self._job: Job | None = job
        self._time_limit_s = job.options.time_limit_s if job.options else math.inf
        costs_m_s = (block.delta_v_m_s for stage in job.matrices.blocks for block in stage)
        self._is_large = sum(each.nbytes for each in costs_m_s) > _LARGE_BYTES
        self._answer_by_s = answer_by_s
        self._should_stop = should_stop
        self._started_s = time.monotonic()
        self._has_started = False
        self._cancelled_s = math.inf
        self._best: Solution | Bound | None = None

    def supervise(self, pool: WorkerPool) -> None:
        try:
            with pool.borrow() as worker:
                worker.is_reusable = False
                try:
                    worker.channel.send(self._job)
                    self._job = None  # Only the worker needs the problem from here on.
                    if self._is_large:
                        heaps.trim()
                    if not self._follow(worker):
                        pool.expect_back(worker)
                        self._close_updates()
                        self._wind_down(worker)
                except (EOFError, OSError):
                    status = worker.kill()
                    cause = f"signal {-status}" if status < 0 else f"exit status {status}"
                    raise SolverFailedError(f"The solver crashed ({cause}).") from None
        except Exception as error:
            self.updates.put(error)
        finally:
            self._close_updates()

    def is_outdated(self, solution: Solution) -> bool:
        return solution.termination is None and solution is not self._best

    def _is_unwanted(self) -> bool:
        return self.is_abandoned or self._should_stop()

    def _close_updates(self) -> None:
        self.updates.put(None)
        self.is_answered.set()

    def _cancel(self, worker: Worker) -> None:
        if math.isinf(self._cancelled_s):
            self._cancelled_s = time.monotonic()
            worker.channel.send(Cancel())

    def _follow(self, worker: Worker) -> bool:
        """Pass on its messages until there is an answer. False if the worker is still at it."""
        while True:
            if self._is_unwanted():
                self._cancel(worker)
            if time.monotonic() >= self._cancelled_s + _CANCEL_GRACE_S:
                self._settle(Termination.CANCELLED, "it was told to stop")
                return False
            if self._best is not None and time.monotonic() >= self._answer_by_s:
                self._settle(Termination.TIME_LIMIT, "its time ran out")
                return False
            message = worker.next_message(_POLL_S)
            if isinstance(message, Ended):
                worker.is_reusable = message.is_reusable
                self._end(message)
                return True
            self._pass_on(message)

    def _wind_down(self, worker: Worker) -> None:
        """Keep a late worker if it ends its job within a grace, which runs once it has loaded."""
        self._cancel(worker)
        grace_from_s = self._cancelled_s
        while True:
            if not (worker.is_loaded and self._has_started):
                grace_from_s = min(time.monotonic(), self._cancelled_s + _LOADING_GRACE_S)
            if time.monotonic() >= grace_from_s + _CANCEL_GRACE_S:
                return
            message = worker.next_message(_POLL_S)
            self._has_started |= isinstance(message, Started)
            if isinstance(message, Ended):
                worker.is_reusable = message.is_reusable
                return

    def _pass_on(self, message: object) -> None:
        match message:
            case Started(time_s):
                self._started_s, self._has_started = time_s, True
                overrun_s = max(_OVERRUN_S, _OVERRUN_SHARE * self._time_limit_s)
                self._answer_by_s = min(self._answer_by_s, time_s + self._time_limit_s + overrun_s)
            case Solution() | Bound():
                self._best = message
                self.updates.put(message)
            case Notice():
                self.updates.put(message)
            case bytes():
                while self.updates.qsize() >= _CHUNKS_AHEAD and not self._is_unwanted():
                    time.sleep(0.005)
                self.updates.put(message)

    def _end(self, ended: Ended) -> None:
        if ended.out_of_memory and self._best is not None:
            self._settle(Termination.METHOD_END, "it reached its memory limit")
        elif ended.out_of_memory:
            raise SolverFailedError("The solver reached its memory limit.", ended.fault)
        elif ended.fault:
            raise SolverFailedError("The solver failed; the service's log says how.", ended.fault)

    def _settle(self, termination: Termination, reason: str) -> None:
        """Answer with the best so far, for an engine that will give no answer of its own."""
        best = self._best
        if best is None or (isinstance(best, Solution) and best.termination):
            return
        text = f"The solver was stopped because {reason}; this is the best that it had found."
        warnings = (Diagnostic(Code.SOLVER_STOPPED, "", text),)
        best = replace(best, solve_time_s=time.monotonic() - self._started_s, warnings=warnings)
        if isinstance(best, Solution):
            best = replace(
                best, termination=Termination.PROOF if best.proven_optimal else termination
            )
        self.updates.put(best)
