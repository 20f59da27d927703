"""The DBOS queue, which gives each turn at an operation to one replica that has room."""

import logging
import uuid
from collections.abc import Callable, Collection
from dataclasses import dataclass

import sqlalchemy as sa
from dbos import DBOS, DBOSClient, DBOSPortableJSONSerializer

_APPLICATION, _QUEUE, _WORKFLOW = "rephase", "rephase_solves", "rephase_solve"
_APPLICATION_VERSION = "1"
"""DBOS runs only work of its own version. Changing this would strand work at an upgrade."""
_POLL_S = 0.2


@dataclass(frozen=True)
class Turn:
    """One replica's chance to solve an operation. Only the latest turn may write to it."""

    operation_id: str
    number: int

    @property
    def workflow_id(self) -> str:
        return f"{self.operation_id}.{self.number}"


class Dispatch:
    """DBOS keeps its state in globals, so a process has one of these."""

    def __init__(self, engine: sa.Engine) -> None:
        self._engine = engine
        # DBOS pickles unless it is given another serializer.
        self._serializer = DBOSPortableJSONSerializer()
        self._client = DBOSClient(
            system_database_engine=engine,
            serializer=self._serializer,
            application_name=_APPLICATION,
            retry_connection_errors=False,
        )

    def start(self, take_turn: Callable[[Turn], None], concurrency: int) -> None:
        # With no handler at all, DBOS adds one that writes plain text to the console.
        logging.getLogger("dbos").addHandler(logging.NullHandler())
        DBOS(
            config={
                "name": _APPLICATION,
                "system_database_url": self._engine.url.render_as_string(),
                "system_database_engine": self._engine,
                "application_version": _APPLICATION_VERSION,
                # Never reused: leases recover the work of a process, whether it returns or not.
                "executor_id": uuid.uuid4().hex,
                "serializer": self._serializer,
                "use_listen_notify": False,
                "notification_listener_polling_interval_sec": 0.25,
                "log_level": "WARNING",
            }
        )

        @DBOS.step(name="take_turn")
        def step(operation_id: str, number: int) -> None:
            take_turn(Turn(operation_id, number))

        @DBOS.workflow(name=_WORKFLOW)
        def workflow(operation_id: str, number: int) -> None:
            step(operation_id, number)

        DBOS.launch()
        DBOS.register_queue(
            _QUEUE,
            worker_concurrency=concurrency,
            polling_interval_sec=_POLL_S,
            on_conflict="always_update",
        )

    def stop(self, was_busy: bool) -> None:
        """Take no more turns. Enqueueing still works.

        A turn that has only just returned is still being recorded, and DBOS logs an error unless
        it waits for that. Its wait takes a second at least, which an idle replica is spared.
        """
        DBOS.destroy(destroy_registry=True, workflow_completion_timeout_sec=2 if was_busy else 0)

    def enqueue(self, connection: sa.Connection, turn: Turn) -> None:
        """Within the caller's transaction. Work that was interrupted goes before new work."""
        self._client.enqueue_in_transaction(
            connection,
            {
                "workflow_name": _WORKFLOW,
                "queue_name": _QUEUE,
                "workflow_id": turn.workflow_id,
                "app_version": _APPLICATION_VERSION,
                "priority": 1 if turn.number else 2,
            },
            turn.operation_id,
            turn.number,
        )

    def workflows(self) -> dict[str, bool]:
        """By workflow id: whether it is still waiting in the queue."""
        found = self._client.list_workflows(name=_WORKFLOW, load_input=False, load_output=False)
        return {workflow.workflow_id: workflow.status == "ENQUEUED" for workflow in found}

    def forget(self, workflow_ids: Collection[str]) -> None:
        if workflow_ids:
            self._client.delete_workflows(sorted(workflow_ids))
