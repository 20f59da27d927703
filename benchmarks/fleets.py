"""Real fleets of 6, 20 and 100 satellites, as whole commands. Needs REPHASE_TEST_DATA."""

import argparse
import json
from itertools import product
from pathlib import Path

from benchmarks.instances import best_known, scenario_path
from benchmarks.measuring import MB, describe_machine, run_rephase
from benchmarks.tables import Table, percent

_SIZES = (6, 20, 100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", choices=_SIZES, default=_SIZES)
    parser.add_argument("--time-limit", type=float, default=60, metavar="S")
    parser.add_argument("--peer", type=Path, help="another `rephase` program, such as a release's")
    options = parser.parse_args()
    paths = {name: scenario_path(name) for name in (f"fleet-{size:03}" for size in options.sizes)}
    print(describe_machine())
    programs = [None, options.peer] if options.peer else [None]
    for program in programs:  # Compiles the kernels if need be.
        run_rephase("plan", scenario_path("comparative-13"), program=program)
    table = Table(
        f"Fleets, {options.time_limit:g} s each; memory is that of all processes together",
        "Scenario | Program | Baseline | Reward | Best known | Bound | Gap | Proven | Flown"
        " | Solve (s) | Outside it (s) | Peak memory (MB)",
    )
    for (name, path), program in product(paths.items(), programs):
        run = run_rephase(
            "plan", path, "--json", "--time-limit", options.time_limit, program=program
        )
        plan = json.loads(run.stdout)
        table.row(
            name,
            "peer" if program else "this checkout",
            plan["baseline_reward"],
            plan["reward"],
            best_known(name, len(plan["stages"])),
            plan["upper_bound"],
            percent(plan["duality_gap"]),
            plan["proven_optimal"],
            plan.get("flown_reward"),
            plan["solve_time_s"],
            run.wall_s - plan["solve_time_s"],
            run.peak_bytes / MB,
        )


if __name__ == "__main__":
    main()
