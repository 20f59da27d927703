"""The paper's Hurricane Harvey study under both cost models, and the cost of whole commands."""

import argparse
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import rephase
from benchmarks import paper
from benchmarks.instances import best_known, scenario_path
from benchmarks.measuring import MB, Run, describe_machine, run_rephase
from benchmarks.tables import Table, percent

_SCENARIOS = {"physical": "harvey", "published": "harvey-published"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stages", type=int, nargs="+", default=[1, 2, 3, 4, 6, 8], metavar="N")
    parser.add_argument("--repeats", type=int, default=5, help="of each whole command (5)")
    parser.add_argument("--peer", type=Path, help="another `rephase` program, such as a release's")
    options = parser.parse_args()
    print(describe_machine())
    with rephase.Client() as client:
        client.plan(scenario_path("harvey"), stage_count=2)  # Loads the kernels.
        _study(client, options.stages)
        _paper_plan(client)
    _whole_commands(max(options.stages), options.repeats, options.peer)


def _study(client: rephase.Client, stage_counts: list[int]) -> None:
    table = Table(
        "Harvey by stage count",
        "Cost model | Stages | Baseline | Reward | Proven | Improvement | Flown | Best known"
        " | LP bound | Closed form | Solve (s) | Paper's reward | Paper's improvement",
    )
    for model, name in _SCENARIOS.items():
        path = scenario_path(name)
        for count in stage_counts:
            plan = client.plan(path, stage_count=count)
            published = paper.HARVEY_REWARDS.get(count)
            table.row(
                model,
                count,
                plan.baseline_reward,
                plan.reward,
                plan.proven_optimal,
                percent(plan.improvement),
                plan.flown_reward,
                best_known(name, count),
                f"{client.bound(path, kind='lp', stage_count=count).upper_bound:,.1f}",
                client.bound(path, kind="paper", stage_count=count).upper_bound,
                plan.solve_time_s,
                published,
                percent(published and published / paper.HARVEY_BASELINE - 1),
            )


def _paper_plan(client: rephase.Client) -> None:
    path = scenario_path("harvey").with_name("harvey-paper-plan.json")
    plans = {
        model: client.evaluate(scenario_path(name), path) for model, name in _SCENARIOS.items()
    }
    satellites = plans["physical"].satellites
    budgets = (f"{each.name} (m/s, of {each.budget_m_s:g})" for each in satellites)
    table = Table(
        "The paper's eight-stage plan",
        ["Scored by", "Baseline", "Reward", *budgets, "Within budgets"],
    )
    published = paper.HARVEY_BASELINE, paper.HARVEY_REWARDS[8], *paper.HARVEY_DELTA_V_M_S
    table.row("the paper", *published, True)
    for model, plan in plans.items():
        spent_m_s = (each.delta_v_m_s for each in plan.satellites)
        table.row(model, plan.baseline_reward, plan.reward, *spent_m_s, plan.feasible)


def _whole_commands(stage_count: int, repeats: int, peer: Path | None) -> None:
    table = Table(
        f"Whole commands, {repeats} runs each; memory is that of all processes together",
        "Command | Program | Median (s) | Fastest (s) | Slowest (s) | Peak memory (MB)",
    )
    plan = "plan", scenario_path("harvey"), f"--stages={stage_count}"

    def first_plan(program: Path | None) -> Run:
        with TemporaryDirectory() as empty:
            return run_rephase(*plan, program=program, NUMBA_CACHE_DIR=empty)

    commands = {
        "Harvey": (repeats, partial(run_rephase, *plan)),
        "--help": (repeats, partial(run_rephase, "--help")),
        "Harvey, with nothing compiled": (repeats, first_plan),
    }
    programs = [None, peer] if peer else [None]
    for title, (count, command) in commands.items():
        # The programs take turns, since a machine's speed drifts.
        rounds = [[command(program=program) for program in programs] for _ in range(count)]
        for program, runs in zip(programs, zip(*rounds, strict=True), strict=True):
            times_s = [run.wall_s for run in runs]
            peak_mb = max(run.peak_bytes for run in runs) / MB
            name = "peer" if program else "this checkout"
            table.row(title, name, median(times_s), min(times_s), max(times_s), peak_mb)


if __name__ == "__main__":
    main()
