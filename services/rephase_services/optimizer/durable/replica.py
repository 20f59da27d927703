"""This process's share of the work: taking turns, adopting lapsed ones, and clearing up."""

import logging
import threading
import time
from contextlib import suppress

from rephase_services.optimizer.durable import database
from rephase_services.optimizer.durable.attempt import Attempt
from rephase_services.optimizer.durable.dispatch import Dispatch, Turn
from rephase_services.optimizer.durable.leases import Leases, Release
from rephase_services.optimizer.workers.pool import WorkerPool
from rephase_services.runtime import logs
from rephase_services.runtime.service import ServiceSettings

_LONGEST_SWEEP_S = 2.0
_HAND_OVER_S = 5.0
"""After this long a stopping replica just goes, and its leases lapse."""


class Replica:
    def __init__(
        self, leases: Leases, dispatch: Dispatch, pool: WorkerPool, settings: ServiceSettings
    ) -> None:
        self._leases = leases
        self._dispatch = dispatch
        self._pool = pool
        self._settings = settings
        self._stopping = threading.Event()
        self._changed = threading.Condition()
        self._running: set[Turn] = set()
        self._interrupted: list[Turn] = []
        self._spent_workflows: set[str] = set()

    def start(self) -> None:
        self._dispatch.start(self._take_turn, self._settings.max_concurrency)
        threading.Thread(target=self._sweep_until_stopped, daemon=True).start()

    def stop(self) -> None:
        self._stopping.set()
        thread = threading.Thread(target=self._hand_over, daemon=True)
        thread.start()
        thread.join(_HAND_OVER_S)

    def _take_turn(self, turn: Turn) -> None:
        with self._changed:
            self._running.add(turn)
        try:
            Attempt(turn, self._leases, self._pool, self._stopping).run()
        finally:
            with self._changed:
                self._running.remove(turn)
                if self._stopping.is_set():
                    self._interrupted.append(turn)
                self._changed.notify_all()

    def _hand_over(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._running)
        # First, or this replica would take back what it hands over.
        self._dispatch.stop(was_busy=bool(self._interrupted))
        with suppress(*database.UNREACHABLE):
            for turn in self._interrupted:
                if self._leases.release(turn, Release.HANDED_OVER):
                    logs.event("operation handed over", operation=f"operations/{turn.operation_id}")

    def _sweep_until_stopped(self) -> None:
        lease_s = self._leases.lease_s
        adopt_from_s = 0.0
        while not self._stopping.wait(min(lease_s / 3, _LONGEST_SWEEP_S)):
            try:
                self._sweep(may_adopt=time.monotonic() >= adopt_from_s)
            except database.UNREACHABLE as error:
                logs.event("database unreachable", logging.WARNING, cause=database.reason(error))
                # Nobody could renew meanwhile, so the living get one lease to show themselves.
                adopt_from_s = time.monotonic() + lease_s
            except Exception as error:
                logs.event("sweep failed", logging.ERROR, error)

    def _sweep(self, may_adopt: bool) -> None:
        seconds_left = self._leases.seconds_left()
        is_waiting = self._dispatch.workflows()
        for turn, left_s in seconds_left.items():
            if left_s is None:
                if not is_waiting.get(turn.workflow_id):
                    self._leases.start_lease(turn)
            elif left_s < 0 and may_adopt and self._leases.release(turn, Release.LAPSED):
                operation = f"operations/{turn.operation_id}"
                logs.event("lease lapsed", logging.WARNING, operation=operation)
        # A workflow must look spent twice running: it may be newer than the list of turns, or
        # about to return.
        spent = is_waiting.keys() - {turn.workflow_id for turn in seconds_left}
        self._dispatch.forget(spent & self._spent_workflows)
        self._spent_workflows = spent
        self._leases.delete_ended_before(self._settings.retention_s)
