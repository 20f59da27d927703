"""Operations as replicas see them.

Every write names the turn that it is made in, and changes nothing once the operation has ended or
moved on to another turn. So an owner that was taken for dead can do no harm by waking up.
"""

from collections.abc import Iterator
from enum import Enum, auto
from typing import Any

import sqlalchemy as sa
from google.rpc.code_pb2 import ABORTED, INTERNAL
from google.rpc.status_pb2 import Status

from rephase_api.optimizer.v1 import optimizer_pb2
from rephase_services.optimizer.durable import database, schema, store
from rephase_services.optimizer.durable.dispatch import Dispatch, Turn
from rephase_services.optimizer.durable.schema import operations

MAX_CRASHES = 3
MAX_LAPSES = 20
"""Replicas die for many reasons, but a problem that kills its replica must not go on for ever."""


class Release(Enum):
    """Why a turn ended without an answer."""

    HANDED_OVER = auto()
    CRASHED = auto()
    LAPSED = auto()


class Leases:
    def __init__(self, engine: sa.Engine, dispatch: Dispatch, lease_s: float) -> None:
        self.lease_s = lease_s
        self._engine = engine
        self._dispatch = dispatch
        self._now_ms = database.now_ms(engine)
        self._new_end_ms = self._now_ms + round(lease_s * 1000)

    def claim(self, turn: Turn) -> store.Row | None:
        """None if the turn is over. Safe to repeat when the database's answer was lost."""
        is_new = sa.case((operations.c.state == schema.QUEUED, 1), else_=0)
        update = _update(turn).values(
            state=schema.RUNNING,
            attempt_count=operations.c.attempt_count + is_new,
            updated_ms=self._now_ms,
            lease_ends_ms=self._new_end_ms,
        )
        with self._engine.begin() as connection:
            return connection.execute(update.returning(operations)).first()

    def parts(self, turn: Turn) -> Iterator[optimizer_pb2.ProblemPart]:
        chunks = store.read_chunks(self._engine, schema.parts, turn.operation_id)
        return map(optimizer_pb2.ProblemPart.FromString, chunks)

    def is_held(self, turn: Turn) -> bool:
        with self._engine.connect() as connection:
            return connection.scalar(sa.select(operations.c.id).where(_current(turn))) is not None

    def renew(self, turn: Turn, best: optimizer_pb2.Solution | None = None) -> bool:
        """Extend the lease, and save a better plan. False if the turn is over."""
        values: dict[str, Any] = {"lease_ends_ms": self._new_end_ms}
        if best is not None:
            values |= {"best": best.SerializeToString(), "updated_ms": self._now_ms}
        with self._engine.begin() as connection:
            return bool(connection.execute(_update(turn).values(values)).rowcount)

    def succeed(
        self, turn: Turn, solution: optimizer_pb2.Solution, best: optimizer_pb2.Solution
    ) -> bool:
        with self._engine.begin() as connection:
            return store.end(
                connection,
                turn.operation_id,
                _current(turn),
                state=schema.SUCCEEDED,
                solution=solution.SerializeToString(),
                best=best.SerializeToString(),
            )

    def fail(self, turn: Turn, code: int, message: str) -> bool:
        with self._engine.begin() as connection:
            return _fail(connection, turn, code, message)

    def release(self, turn: Turn, why: Release, fault: str = "") -> bool:
        """Queue the next turn, or fail an operation that has gone wrong too often."""
        update = _update(turn).values(
            turn=turn.number + 1,
            state=schema.QUEUED,
            updated_ms=self._now_ms,
            lease_ends_ms=None,
            crash_count=operations.c.crash_count + int(why is Release.CRASHED),
            lapse_count=operations.c.lapse_count + int(why is Release.LAPSED),
        )
        if why is Release.LAPSED:
            update = update.where(operations.c.lease_ends_ms < self._now_ms)
        counts = operations.c.crash_count, operations.c.lapse_count
        following = Turn(turn.operation_id, turn.number + 1)
        with self._engine.begin() as connection:
            row = connection.execute(update.returning(*counts)).first()
            if row is None:
                return False
            if row.crash_count >= MAX_CRASHES:
                message = f"The solve was given up after {MAX_CRASHES} tries. {fault}"
                return _fail(connection, following, INTERNAL, message)
            if row.lapse_count >= MAX_LAPSES:
                message = f"The solve was given up after {MAX_LAPSES} replicas died with it."
                return _fail(connection, following, ABORTED, message)
            self._dispatch.enqueue(connection, following)
            return True

    def start_lease(self, turn: Turn) -> None:
        """For a turn that has left the queue, in case its replica dies before claiming it."""
        update = _update(turn).where(operations.c.lease_ends_ms.is_(None))
        with self._engine.begin() as connection:
            connection.execute(update.values(lease_ends_ms=self._new_end_ms))

    def seconds_left(self) -> dict[Turn, float | None]:
        """Of the lease on each unfinished operation; None where there is no lease."""
        query = sa.select(
            operations.c.id, operations.c.turn, operations.c.lease_ends_ms - self._now_ms
        ).where(operations.c.state.in_(schema.UNFINISHED))
        with self._engine.connect() as connection:
            return {
                Turn(operation_id, number): None if left_ms is None else left_ms / 1000
                for operation_id, number, left_ms in connection.execute(query)
            }

    def delete_ended_before(self, age_s: float) -> None:
        old = sa.select(operations.c.id).where(
            operations.c.state.in_([schema.SUCCEEDED, schema.CANCELLED, schema.FAILED]),
            operations.c.updated_ms < self._now_ms - round(age_s * 1000),
        )
        with self._engine.begin() as connection:
            if expired := connection.scalars(old.limit(500)).all():
                connection.execute(operations.delete().where(operations.c.id.in_(expired)))


def _current(turn: Turn) -> sa.ColumnElement[bool]:
    return sa.and_(
        operations.c.id == turn.operation_id,
        operations.c.turn == turn.number,
        operations.c.state.in_(schema.UNFINISHED),
    )


def _update(turn: Turn) -> sa.Update:
    return operations.update().where(_current(turn))


def _fail(connection: sa.Connection, turn: Turn, code: int, message: str) -> bool:
    error = Status(code=code, message=message).SerializeToString()
    return store.end(
        connection, turn.operation_id, _current(turn), state=schema.FAILED, error=error
    )
