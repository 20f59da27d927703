"""The client: the one implementation under both the asyncio and the blocking interface.

Each method starts the embedded services before it imports numpy, gRPC or the scenario reader, so
that the two processes load side by side.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from rephase._errors import InputError
from rephase._operation import AsyncOperation
from rephase._progress import OnProgress, notifier
from rephase._text import printable
from rephase._transport.addresses import Addresses, parse_addresses
from rephase._transport.connection import Connection
from rephase._transport.security import File, Security, read_security
from rephase._transport.tasks import Signal, in_background

if TYPE_CHECKING:
    from rephase._planning.job import Job
    from rephase._results.parts import Bound
    from rephase._results.plan import Plan
    from rephase._scenario import Scenario
    from rephase._sweep.result import Sweep
    from rephase_api.scenario.v1.scenario_pb2 import ResolvedScenario

Method = Literal["mcrp", "mp", "rhp"]
Engine = Literal["auto", "mip"]
Backend = Literal["highs", "scip", "cp-sat"]


class Connected:
    """The constructor that the asyncio and the blocking client share."""

    def __init__(
        self,
        server: Addresses = None,
        *,
        visibility: Addresses = None,
        transfer: Addresses = None,
        optimizer: Addresses = None,
        ca_file: File | None = None,
        cert_file: File | None = None,
        key_file: File | None = None,
        token: str | None = None,
        token_file: File | None = None,
        insecure: bool = False,
    ) -> None:
        shared = parse_addresses("server", server)
        own = {"visibility": visibility, "transfer": transfer, "optimizer": optimizer}
        addresses = {name: parse_addresses(name, given) or shared for name, given in own.items()}
        security = Security()
        if any(addresses.values()):
            security = read_security(
                ca_file=ca_file,
                cert_file=cert_file,
                key_file=key_file,
                token=token,
                token_file=token_file,
                insecure=insecure,
            )
        self._connection = Connection(addresses, security)


class AsyncClient(Connected):
    """Plans with the services at the given addresses, and starts those that have none.

    `server` is the address of all three; `visibility`, `transfer` and `optimizer` replace it for
    one each. An address is HOST:PORT or unix:PATH, and several are replicas. TLS is used beyond
    this machine, and wherever a CA or certificate is given, unless `insecure` turns it off.
    """

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    @in_background
    async def close(self) -> None:
        """Close the channels, and stop the services that this client started."""
        await self._connection.close()

    @in_background
    async def plan(
        self,
        scenario: Scenario | File,
        *,
        method: Method = "mcrp",
        lookahead: int = 1,
        engine: Engine = "auto",
        backend: Backend | None = None,
        gap: float = 0.0,
        time_limit_s: float = 60.0,
        stage_count: int | None = None,
        from_plan: Plan | File | Mapping[str, Any] | None = None,
        at: datetime | str | None = None,
        out: File | None = None,
        progress: OnProgress | None = None,
        stop: Signal | None = None,
    ) -> Plan:
        """Find the best plan, and write its files to the folder `out` if one is given.

        With `from_plan` and `at`, keep the stages of that plan that began before that time, and
        plan the rest. Ctrl-C during the solve, or setting the event `stop`, gives the best so far.
        """
        self._connection.start()
        from rephase._planning import options
        from rephase._results.plan import Plan
        from rephase._workflow import intake, pipeline

        how = options.solve_options(method, lookahead, engine, backend, gap, time_limit_s)
        earlier = intake.read_earlier(from_plan, at)
        resolved = await intake.read_scenario(
            scenario, stage_count, earlier.time if earlier else None
        )
        folder = intake.read_folder(out, resolved)
        job = await self._job(resolved, progress, stop)
        job.warn(*options.without_unused(how))
        return Plan(await pipeline.plan(await intake.itinerary_of(job, earlier), how, folder))

    @in_background
    async def evaluate(
        self,
        scenario: Scenario | File,
        plan: Plan | File | Mapping[str, Any],
        *,
        out: File | None = None,
        progress: OnProgress | None = None,
    ) -> Plan:
        """Price, fly and score any plan, even one over budget. It needs only names and offsets."""
        self._connection.start()
        from rephase._planning import evaluation
        from rephase._results.plan import Plan
        from rephase._workflow import intake, pipeline

        given = intake.read_plan(plan)
        if given.legs:
            resolved = await intake.read_scenario(scenario, 1, given.replan_time)
        else:
            resolved = await intake.read_scenario(scenario, len(given.satellites[0].stages))
        folder = intake.read_folder(out, resolved)
        itinerary, offsets = await evaluation.fit(await self._job(resolved, progress), given)
        return Plan(await pipeline.evaluate(itinerary, offsets, folder))

    @in_background
    async def bound(
        self,
        scenario: Scenario | File,
        *,
        kind: Literal["paper", "lp"] = "paper",
        time_limit_s: float = 60.0,
        stage_count: int | None = None,
        progress: OnProgress | None = None,
    ) -> Bound:
        """Find a reward that no plan can beat: the paper's closed form, or the LP relaxation."""
        self._connection.start()
        from rephase._planning import options
        from rephase._workflow import analysis, intake

        how = options.bound_options(kind, time_limit_s)
        job = await self._job(await intake.read_scenario(scenario, stage_count), progress)
        return await analysis.bound(job, how)

    @in_background
    async def sweep(
        self,
        scenario: Scenario | File,
        *,
        stage_counts: Sequence[int] = (),
        budget_scales: Sequence[float] = (),
        methods: Sequence[str] = (),
        method: Method = "mcrp",
        lookahead: int = 1,
        engine: Engine = "auto",
        backend: Backend | None = None,
        gap: float = 0.0,
        time_limit_s: float = 60.0,
        out: File | None = None,
        progress: OnProgress | None = None,
        stop: Signal | None = None,
    ) -> Sweep:
        """Plan every combination of the stage counts, budget scales and methods, on one grid."""
        self._connection.start()
        from rephase._planning import options
        from rephase._sweep.axes import Axes
        from rephase._sweep.run import sweep
        from rephase._workflow import intake

        how = options.solve_options(method, lookahead, engine, backend, gap, time_limit_s)
        axes = Axes.checked(stage_counts, budget_scales, methods)
        resolved = await intake.read_scenario(scenario, axes.most_stages)
        folder = intake.read_folder(out, None)
        return await sweep(await self._job(resolved, progress, stop), how, axes, folder)

    @in_background
    async def export_model(
        self,
        scenario: Scenario | File,
        path: File,
        *,
        stage_count: int | None = None,
        progress: OnProgress | None = None,
    ) -> None:
        """Write the integer program in free MPS format, for another solver."""
        self._connection.start()
        from rephase._workflow import analysis, intake

        job = await self._job(await intake.read_scenario(scenario, stage_count), progress)
        await analysis.export_model(job, Path(os.path.expanduser(path)))  # noqa: PTH111

    @in_background
    async def submit(
        self,
        scenario: Scenario | File,
        *,
        method: Method = "mcrp",
        lookahead: int = 1,
        engine: Engine = "auto",
        backend: Backend | None = None,
        gap: float = 0.0,
        time_limit_s: float = 60.0,
        stage_count: int | None = None,
        from_plan: Plan | File | Mapping[str, Any] | None = None,
        at: datetime | str | None = None,
        request_id: str | None = None,
        progress: OnProgress | None = None,
    ) -> AsyncOperation:
        """Leave a solve with a deployed optimizer. The same `request_id` gives the same one."""
        self._require_optimizer()
        self._connection.start()
        from rephase._planning import options
        from rephase._workflow import durable, intake

        how = options.solve_options(method, lookahead, engine, backend, gap, time_limit_s)
        earlier = intake.read_earlier(from_plan, at)
        resolved = await intake.read_scenario(
            scenario, stage_count, earlier.time if earlier else None
        )
        job = await self._job(resolved, progress)
        job.warn(*options.without_unused(how))
        return AsyncOperation(self._connection, await durable.submit(job, earlier, how, request_id))

    @in_background
    async def operation(self, name: str) -> AsyncOperation:
        """Find a submitted solve by its name. The "operations/" may be left out."""
        self._require_optimizer()
        from rephase._workflow import durable

        services = await self._connection.services(notifier(None))
        full_name = "operations/" + printable(name).removeprefix("operations/")
        return AsyncOperation(self._connection, await durable.get(services, full_name))

    @in_background
    async def operations(self) -> list[AsyncOperation]:
        """This caller's submitted solves, newest first."""
        self._require_optimizer()
        from rephase._workflow import durable

        found = await durable.list_all(await self._connection.services(notifier(None)))
        return [AsyncOperation(self._connection, message) for message in found]

    async def _job(
        self, scenario: ResolvedScenario, progress: OnProgress | None, stop: Signal | None = None
    ) -> Job:
        from rephase._workflow.intake import job_on

        return job_on(await self._connection.services(notifier(progress)), scenario, progress, stop)

    def _require_optimizer(self) -> None:
        if not self._connection.addresses["optimizer"]:
            raise InputError(
                "Submitted solves need an optimizer that outlives this client. Start one with "
                "`rephase serve all`, and give its address with --server or --optimizer."
            )
