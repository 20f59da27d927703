"""One turn at an operation: hold its lease, solve it, and save what is found."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from typing import TypeVar

from google.rpc.code_pb2 import INVALID_ARGUMENT

from rephase_api.optimizer.v1 import optimizer_pb2
from rephase_services.errors import InvalidFieldError
from rephase_services.optimizer import messages
from rephase_services.optimizer.durable import database
from rephase_services.optimizer.durable.best import better
from rephase_services.optimizer.durable.dispatch import Turn
from rephase_services.optimizer.durable.leases import Leases, Release
from rephase_services.optimizer.reading.parts import read_problem
from rephase_services.optimizer.requests import Solution, Termination
from rephase_services.optimizer.workers.pool import WorkerPool
from rephase_services.optimizer.workers.supervision import SolverFailedError, run_job
from rephase_services.runtime import logs

_TICK_S = 0.25
_RETRY_S = 0.5

Answer = TypeVar("Answer")


class Attempt:
    """Gives up once `stopping` is set, and leaves the turn for its replica to hand over."""

    def __init__(
        self, turn: Turn, leases: Leases, pool: WorkerPool, stopping: threading.Event
    ) -> None:
        self._turn = turn
        self._leases = leases
        self._pool = pool
        self._stopping = stopping
        self._over = threading.Event()
        self._best: optimizer_pb2.Solution | None = None
        self._log_id = ""

    def run(self) -> None:
        row = None if self._stopping.is_set() else self._patiently(self._leases.claim, self._turn)
        if row is None:
            return
        self._log_id = row.log_id
        self._best = None if row.best is None else optimizer_pb2.Solution.FromString(row.best)
        self._log("operation started", attempt=row.attempt_count)
        keeper = threading.Thread(target=self._keep_lease, args=(self._best,), daemon=True)
        keeper.start()
        try:
            self._solve(optimizer_pb2.SolveOptions.FromString(row.options))
        except InvalidFieldError as error:
            # It passed these checks when it came, so this replica's limits are lower.
            self._write(self._leases.fail, INVALID_ARGUMENT, str(error))
        except SolverFailedError as error:
            self._log("solver failed", logging.ERROR, cause=str(error), detail=error.detail)
            self._write(self._leases.release, Release.CRASHED, str(error))
        except Exception as error:
            self._log("solver failed", logging.ERROR, error)
            self._write(self._leases.release, Release.CRASHED, "The service's log says why.")
        finally:
            self._over.set()
            keeper.join()

    def _solve(self, stored_options: optimizer_pb2.SolveOptions) -> None:
        options = messages.read_solve_options("options", stored_options)
        memory_bytes = self._pool.memory_bytes
        matrices = self._patiently(
            lambda: read_problem(self._leases.parts(self._turn), memory_bytes)
        )
        if matrices is None:
            return
        updates = run_job(self._pool, matrices, options, self._should_stop)
        del matrices  # Only the worker needs them from here on.
        last = None
        with closing(updates):
            for update in updates:
                if isinstance(update, Solution):
                    last = update
                    self._keep(update)
        if last is None or last.termination in (None, Termination.CANCELLED):
            return
        solution = messages.write_solution(last)
        best = better(self._best, solution)
        # A proof, or a policy that ran to its end, gives the very plan that a Solve call gives.
        is_policy = options.lookahead is not None and last.termination is Termination.METHOD_END
        is_own = is_policy or last.proven_optimal
        if self._write(self._leases.succeed, solution if is_own else best, best):
            self._log("operation succeeded")

    def _keep(self, solution: Solution) -> None:
        found = messages.write_solution(solution)
        found.ClearField("termination")
        found.ClearField("warnings")
        self._best = better(self._best, found)

    def _should_stop(self) -> bool:
        return self._over.is_set() or self._stopping.is_set()

    def _keep_lease(self, saved: optimizer_pb2.Solution | None) -> None:
        """A solve that nothing watches could not be cancelled, so it ends with this thread."""
        try:
            self._renew_while_held(saved)
        except Exception as error:
            self._log("lease dropped", logging.ERROR, error)
        finally:
            self._over.set()

    def _renew_while_held(self, saved: optimizer_pb2.Solution | None) -> None:
        """While the database is down the solve goes on: the next write shows whose turn it is."""
        renewal_s = self._leases.lease_s / 3
        renewed_s = time.monotonic()
        is_last = False
        while not is_last:
            is_last = self._over.wait(min(_TICK_S, renewal_s))
            best, now_s = self._best, time.monotonic()
            with suppress(*database.UNREACHABLE):
                if best is not saved or now_s - renewed_s >= renewal_s:
                    is_held = self._leases.renew(self._turn, None if best is saved else best)
                    saved, renewed_s = best, now_s
                else:
                    is_held = self._leases.is_held(self._turn)
                if not is_held:
                    return

    def _write(self, write: Callable[..., bool], *arguments: object) -> bool:
        is_written = bool(self._patiently(write, self._turn, *arguments))
        if not is_written:
            self._log("operation left")
        return is_written

    def _patiently(self, call: Callable[..., Answer], *arguments: object) -> Answer | None:
        """Wait for the database as long as it takes. None if the replica stops first."""
        while True:
            with suppress(*database.UNREACHABLE):
                return call(*arguments)
            if self._stopping.wait(_RETRY_S):
                return None

    def _log(
        self,
        name: str,
        level: int = logging.INFO,
        exception: Exception | None = None,
        **fields: object,
    ) -> None:
        operation = f"operations/{self._turn.operation_id}"
        logs.event(name, level, exception, operation=operation, request_id=self._log_id, **fields)
