"""Plan one scenario many times on one grid of slots, whose visibility is computed once."""

import asyncio
import itertools
import statistics
from collections.abc import AsyncIterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rephase._errors import InputError, OutputError
from rephase._planning import assembly, horizons, matrices, review
from rephase._planning.itinerary import Itinerary
from rephase._planning.job import Job, offset_array
from rephase._planning.matrices import Matrices
from rephase._planning.options import without_unused
from rephase._progress import Progress
from rephase._sweep.axes import Axes
from rephase._sweep.files import write_sweep
from rephase._sweep.result import Sweep
from rephase._sweep.series import Run
from rephase._sweep.stages import recut
from rephase._workflow import pipeline
from rephase_api.optimizer.v1.optimizer_pb2 import METHOD_RHP, Method, Solution, SolveOptions
from rephase_api.plan.v1.plan_pb2 import Plan
from rephase_api.scenario.v1.scenario_pb2 import ResolvedScenario


@dataclass(frozen=True)
class _Staged:
    """What all runs with one stage count share. Prices do not depend on budgets."""

    job: Job
    matrices: Matrices


async def sweep(job: Job, options: SolveOptions, axes: Axes, out: Path | None) -> Sweep:
    if axes.budget_scales and _mean_budget_m_s(job.scenario) is None:
        raise InputError(
            "Every budget is 0 or unlimited, so scaling them changes nothing; "
            "give a satellite a budget_m_s above 0."
        )
    runs = [run async for run in _runs(job, options, axes)]
    result = Sweep(runs, is_complete=not job.stop.is_set())
    if out is not None:
        try:
            warnings = await asyncio.to_thread(write_sweep, result, runs, out)
        except InputError as error:
            raise OutputError(str(error), result) from None
        for warning in warnings:
            job.notify(warning)
    return result


async def _runs(job: Job, options: SolveOptions, axes: Axes) -> AsyncIterator[Run]:
    methods = {_method_name(one): one for one in _options_by_method(options, axes.methods)}
    scales = axes.budget_scales or (1.0,)
    last = None
    async for staged in _stagings(job, axes.stage_counts or (job.stage_count,)):
        for method, scale in itertools.product(methods, scales):
            if last is not None and job.stop.is_set():
                return
            smaller = last if scale > scales[0] else None
            last = await _run(staged, method, methods[method], scale, smaller)
            yield last


async def _stagings(job: Job, stage_counts: tuple[int, ...]) -> AsyncIterator[_Staged]:
    step_count = job.scenario.horizon.stage_boundaries[-1]
    job.report("Finding who sees what")
    whole = job.with_scenario(horizons.with_stages(job.scenario, [0, step_count]))
    satellites = await matrices.lay_out_slots(whole)
    visibility = await matrices.compute_visibility(whole, satellites)
    if not any(len(chunk.slot) for chunks in visibility for chunk in chunks):
        whole.warn(review.NEVER_IN_VIEW)
    for count in stage_counts:
        boundaries = [stage * step_count // count for stage in range(count + 1)]
        staged = whole.with_scenario(horizons.with_stages(job.scenario, boundaries))
        job.report("Finding what each move costs")
        costs = await matrices.compute_costs(staged, satellites)
        windows = [recut(chunks, boundaries) for chunks in visibility]
        yield _Staged(staged, Matrices(satellites, windows, costs))


async def _run(
    staged: _Staged, method: str, options: SolveOptions, scale: float, smaller: Run | None
) -> Run:
    scenario = _scaled(staged.job.scenario, scale)
    count = staged.job.stage_count
    job = _labelled(staged.job.with_scenario(scenario), f"{method}, N = {count}, ×{scale:g}")
    plan = await pipeline.plan_on(job, staged.matrices, options)
    unit_m_s = _mean_budget_m_s(staged.job.scenario)
    run = Run(count, scale, method, unit_m_s and scale * unit_m_s, plan, found_at_scale=scale)
    if smaller is None or smaller.plan.reward <= plan.reward:
        return run
    # A time limit, or a method that looks only a little ahead, can do worse with more fuel.
    # The plan for the smaller budgets keeps these too, so it stands.
    plan = await _adopted(staged.job.with_scenario(scenario), smaller.plan, in_place_of=plan)
    return replace(run, plan=plan, found_at_scale=smaller.found_at_scale)


async def _adopted(job: Job, better: Plan, in_place_of: Plan) -> Plan:
    """The better plan's moves, with this job's budgets and the bound that its solve found."""
    offsets = [[offset_array(move.offset) for move in one.stages] for one in better.satellites]
    plan = await pipeline.evaluate(Itinerary.whole(job), np.array(offsets), None)
    solve = Solution(
        reward=plan.reward,
        termination=in_place_of.termination,
        solve_time_s=in_place_of.solve_time_s,
    )
    if in_place_of.HasField("upper_bound"):
        solve.upper_bound = in_place_of.upper_bound
        solve.proven_optimal = solve.upper_bound <= plan.reward
    assembly.add_solve(plan, in_place_of.options, solve, kept_stage_count=0)
    return plan


def _options_by_method(options: SolveOptions, methods: tuple[str, ...]) -> list[SolveOptions]:
    found = []
    for method in methods or (_method_name(options),):
        name, _, lookahead = method.partition(":")
        one = SolveOptions()
        one.CopyFrom(options)
        one.method = getattr(Method, f"METHOD_{name.upper()}")
        one.lookahead = int(lookahead or options.lookahead)
        without_unused(one)
        found.append(one)
    return found


def _method_name(options: SolveOptions) -> str:
    name = Method.Name(options.method).removeprefix("METHOD_").lower()
    return f"{name}:{options.lookahead}" if options.method == METHOD_RHP else name


def _scaled(scenario: ResolvedScenario, scale: float) -> ResolvedScenario:
    copy = horizons.copy_of(scenario)
    for member in copy.satellites:
        if scale != 1 and member.HasField("budget_m_s"):
            member.budget_m_s *= scale
            member.ClearField("propellant")  # Its masses gave another budget.
    return copy


def _mean_budget_m_s(scenario: ResolvedScenario) -> float | None:
    budgets_m_s = [member.budget_m_s for member in scenario.satellites if member.budget_m_s > 0]
    return statistics.fmean(budgets_m_s) if budgets_m_s else None


def _labelled(job: Job, label: str) -> Job:
    """A job whose progress says which run it is about."""
    on_progress = job.on_progress
    if on_progress is None:
        return job

    def tell(progress: Progress) -> None:
        prefix = "" if progress.is_notice else f"{label}: "
        on_progress(replace(progress, activity=prefix + progress.activity))

    return replace(job, on_progress=tell)
