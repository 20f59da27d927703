"""How time and memory grow with the problem, and how well both engines keep a time limit."""

import argparse
import json

import rephase
from benchmarks.instances import scenario_path, write_scenario
from benchmarks.measuring import MB, Run, describe_machine, run_rephase
from benchmarks.recipe import draw_scenario
from benchmarks.tables import Table, percent

_BASE = {"satellite_count": 10, "target_count": 20, "days": 5}
_LEAST = {"satellite_count": 1, "target_count": 1, "days": 1}
_GROWN = {"targets": "target_count", "horizon": "days", "satellites": "satellite_count"}
_ENGINES = (("auto", None), ("mip", "highs"), ("mip", "scip"), ("mip", "cp-sat"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--only", choices=["growth", "limits"])
    add("--factor", type=int, default=10, help="of growth (10)")
    add("--gap", type=float, default=0.25, help="at which a solve stops, sparing the proof (0.25)")
    add("--scenarios", nargs="+", default=["comparative-23", "harvey", "fleet-100"], metavar="NAME")
    add("--limits", type=float, nargs="+", default=[1, 10], metavar="S")
    options = parser.parse_args()
    print(describe_machine())
    if options.only != "limits":
        _growth(options.factor, options.gap)
    if options.only != "growth":
        _limits(options.scenarios, options.limits)


def _growth(factor: int, gap: float) -> None:
    _plan(_BASE, gap)  # Compiles the kernels if need be.
    table = Table(
        f"Growth: whole commands that stop at a gap of {gap:.0%}; ratios leave out the start-up",
        "Problem | Satellites | Targets | Days | Gap | Solve (s) | Whole command (s)"
        " | Peak memory (MB) | Time ratio | Memory ratio",
    )
    sizes = {"start-up": _LEAST, "base": _BASE}
    sizes |= {
        f"{factor}× {name}": _BASE | {key: _BASE[key] * factor} for name, key in _GROWN.items()
    }
    runs: list[Run] = []
    for title, size in sizes.items():
        runs.append(run := _plan(size, gap))
        plan = json.loads(run.stdout)
        table.row(
            title,
            *size.values(),
            percent(plan.get("duality_gap")),
            plan["solve_time_s"],
            run.wall_s,
            run.peak_bytes / MB,
            _ratio([each.wall_s for each in runs]),
            _ratio([each.peak_bytes for each in runs]),
        )


def _plan(size: dict[str, int], gap: float) -> Run:
    scenario = draw_scenario("scaling", [0], slot_count=50, stage_count=4, **size)
    return run_rephase("plan", write_scenario(scenario), "--json", "--gap", gap)


def _ratio(figures: list[float]) -> float | None:
    """The last figure over the base's, each less the start-up's."""
    if len(figures) < 2 or figures[1] <= figures[0]:
        return None
    return (figures[-1] - figures[0]) / (figures[1] - figures[0])


def _limits(names: list[str], limits_s: list[float]) -> None:
    paths = {name: scenario_path(name) for name in names}
    table = Table(
        "Time limits, kept if passed by no more than 10% or 1 s",
        "Scenario | Engine | Limit (s) | Solve (s) | Kept | Ended by | Reward | Gap",
    )
    with rephase.Client() as client:
        for name, path in paths.items():
            for engine, backend in _ENGINES:
                for limit_s in limits_s:
                    plan = client.plan(path, engine=engine, backend=backend, time_limit_s=limit_s)
                    table.row(
                        name,
                        f"{engine}, {backend}" if backend else engine,
                        limit_s,
                        plan.solve_time_s,
                        plan.solve_time_s <= limit_s + max(0.1 * limit_s, 1),
                        plan.termination,
                        plan.reward,
                        percent(plan.duality_gap),
                    )


if __name__ == "__main__":
    main()
