"""What planning for the transit gains, and the time that burns add to a plan."""

import argparse
import time
from pathlib import Path
from statistics import median

import yaml

import rephase
from benchmarks.instances import scenario_path, write_scenario
from benchmarks.measuring import describe_machine, timed
from benchmarks.tables import Table, percent

_SCENARIOS = ("harvey", "fleet-006", "comparative-13", "fleet-100")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=_SCENARIOS)
    parser.add_argument("--time-limit", type=float, default=60.0, help="seconds for each solve")
    arguments = parser.parse_args()
    print(describe_machine())
    # Compiles the kernels, which no figure is to include.
    rephase.plan(_as_flown("comparative-01"))
    instant = _time_burns(arguments.scenarios, arguments.time_limit)
    _compare_rewards(instant, arguments.time_limit)


def _time_burns(names: list[str], time_limit_s: float) -> dict[str, rephase.Plan]:
    table = Table(
        "Burns of the instant plan, with services started for it",
        "Scenario | Transfers | Whole plan, s | After the solve, s | Burns alone, warm, s"
        " | Worst miss, km | Burns less price, worst",
    )
    plans = {}
    for name in names:
        path, figures_at_s = scenario_path(name), []

        def note(progress: rephase.Progress, figures_at_s: list[float] = figures_at_s) -> None:
            if progress.reward is not None:
                figures_at_s.append(time.perf_counter())

        began_s = time.perf_counter()
        with rephase.Client() as client:
            plans[name] = plan = client.plan(path, time_limit_s=time_limit_s, progress=note)
            ended_s = time.perf_counter()
            warm_s = _warm_burns_s(client, path, plan)
        moves = [move for one in plan.satellites for move in one.stages if move.arrival_time]
        excesses = [
            (one.burn_delta_v_m_s or 0) / one.delta_v_m_s - 1
            for one in plan.satellites
            if one.burns
        ]
        table.row(
            name,
            len(moves),
            ended_s - began_s,
            ended_s - figures_at_s[-1],
            warm_s,
            max((move.miss_km or 0 for move in moves), default=None),
            percent(max(excesses, key=abs, default=None)),
        )
    return plans


def _warm_burns_s(client: rephase.Client, path: Path, plan: rephase.Plan) -> float:
    """Evaluating the plan, less evaluating one in which nobody moves."""
    stays = [{"offset": {}}] * len(plan.stages)
    still = {"satellites": [{"name": one.name, "stages": stays} for one in plan.satellites]}
    return median(
        timed(lambda: client.evaluate(path, plan))[1]
        - timed(lambda: client.evaluate(path, still))[1]
        for _ in range(3)
    )


def _compare_rewards(instant: dict[str, rephase.Plan], time_limit_s: float) -> None:
    table = Table(
        "Rewards as flown",
        "Scenario | Baseline | Instant plan | That plan, flown | `transit: flown`"
        " | Solve, s | Ended by",
    )
    with rephase.Client() as client:
        for name, plan in instant.items():
            flown = client.plan(_as_flown(name), time_limit_s=time_limit_s)
            rewards = plan.baseline_reward, plan.reward, plan.flown_reward, flown.reward
            table.row(name, *rewards, flown.solve_time_s, flown.termination)


def _as_flown(name: str) -> Path:
    keys = yaml.safe_load(scenario_path(name).read_text())
    keys["transfer"]["transit"] = "flown"
    return write_scenario(keys | {"name": f"{name}-flown"})


if __name__ == "__main__":
    main()
