"""The handle of a submitted solve."""

from __future__ import annotations

import math
import os
import time
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from rephase._progress import OnProgress, Progress, notifier
from rephase._transport.connection import Connection
from rephase._transport.tasks import in_background

if TYPE_CHECKING:
    from google.longrunning import operations_proto_pb2 as operations_pb2

    from rephase._results.plan import Plan
    from rephase_api.optimizer.v1.optimizer_pb2 import SolveMetadata


class OperationStatus:
    """What was last heard of an operation. `refresh` and `wait` bring it up to date."""

    _message: operations_pb2.Operation

    @property
    def name(self) -> str:
        """Such as "operations/1f0c...". Keep it to find the operation again."""
        return str(self._message.name)

    @property
    def done(self) -> bool:
        return bool(self._message.done)

    @property
    def state(self) -> str:
        """queued, running, succeeded, cancelled or failed."""
        from rephase._planning.enums import word

        return word(self._metadata, "state") or "unknown"

    @property
    def create_time(self) -> datetime:
        return self._metadata.create_time.ToDatetime(UTC)

    @property
    def reward(self) -> float | None:
        """Of the best plan so far. For a re-plan, it counts only the stages being planned."""
        return self._metadata.best.reward if self._metadata.HasField("best") else None

    @property
    def upper_bound(self) -> float | None:
        best = self._metadata.best
        return best.upper_bound if best.HasField("upper_bound") else None

    @property
    def _metadata(self) -> SolveMetadata:
        from rephase._workflow.durable import metadata_of

        return metadata_of(self._message)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r}: {self.state}>"


class AsyncOperation(OperationStatus):
    """A solve that a deployed optimizer carries out whether or not its caller stays."""

    def __init__(self, connection: Connection, message: operations_pb2.Operation) -> None:
        self._connection = connection
        self._message = message

    @in_background
    async def refresh(self) -> None:
        """Ask the optimizer how it stands."""
        from rephase._workflow import durable

        self._message = await durable.get(
            await self._connection.services(notifier(None)), self.name
        )

    @in_background
    async def wait(
        self, timeout_s: float | None = None, *, progress: OnProgress | None = None
    ) -> bool:
        """Whether it ended within the time. Giving up, as with Ctrl-C, leaves it running."""
        from rephase._planning import options
        from rephase._workflow import durable

        wait_s = options.seconds("timeout", timeout_s) if timeout_s else 0.0
        deadline = math.inf if timeout_s is None else time.monotonic() + wait_s
        services = await self._connection.services(notifier(progress))
        while True:
            left_s = deadline - time.monotonic()
            self._message = await durable.wait_a_little(services, self.name, left_s)
            if self.done or time.monotonic() >= deadline:
                return self.done
            if progress is not None:
                progress(Progress(self.state.capitalize(), self.reward, self.upper_bound))

    @in_background
    async def result(
        self, *, out: str | os.PathLike[str] | None = None, progress: OnProgress | None = None
    ) -> Plan:
        """Wait for the end, then check the plan and add its burns. If cancelled, its best plan."""
        self._connection.start()
        from rephase._results.plan import Plan
        from rephase._workflow import durable, intake

        services = await self._connection.services(notifier(progress))
        attachment = await durable.read_attachment(services, self.name)
        folder = intake.read_folder(out, attachment.scenario)
        await self.wait(progress=progress)
        solution = durable.solution_of(self._message)
        job = intake.job_on(services, attachment.scenario, progress)
        return Plan(await durable.finish(job, attachment, solution, folder))

    @in_background
    async def cancel(self) -> None:
        """Stop it. `result` then gives the best plan that it had."""
        from rephase._workflow import durable

        await durable.cancel(await self._connection.services(notifier(None)), self.name)
        await self.refresh()

    @in_background
    async def delete(self) -> None:
        """Remove it from the optimizer, with its plan."""
        from rephase._workflow import durable

        await durable.delete(await self._connection.services(notifier(None)), self.name)
