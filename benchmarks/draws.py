"""The tail: how long MCRP takes to a proof on fresh draws of the paper's recipe."""

import argparse
from collections.abc import Iterator
from statistics import geometric_mean

import rephase
from benchmarks import paper
from benchmarks.instances import scenario_path, write_scenario
from benchmarks.measuring import describe_machine
from benchmarks.recipe import draw_like
from benchmarks.tables import Table, percent

_QUICK_S = 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--seeds", type=int, default=10, metavar="N", help="draw all 24 sizes N times (10)")
    add("--largest", type=int, default=40, metavar="N", help="and the largest N times more (40)")
    add("--first-seed", type=int, default=101, metavar="N", help="of those further draws (101)")
    add("--time-limit", type=float, default=60, metavar="S", help="for each solve (60)")
    add("--peer", metavar="HOST:PORT", help="also solve on these services, such as a release's")
    add("--peer-time-limit", type=float, metavar="S", help="for each of those (the same)")
    options = parser.parse_args()
    sizes = paper.instances()
    largest_seeds = range(options.first_seed, options.first_seed + options.largest)
    groups = {
        "All sizes": [(size, seed) for seed in range(1, options.seeds + 1) for size in sizes],
        "The largest": [(sizes[-1], seed) for seed in largest_seeds],
    }
    print(describe_machine())
    limits_s = {None: options.time_limit}
    if options.peer:
        limits_s[options.peer] = options.peer_time_limit or options.time_limit
    rows, ours = [], {}
    for server, limit_s in limits_s.items():
        with rephase.Client(server) as client:
            client.plan(scenario_path("comparative-13"))  # Loads the kernels.
            for title, draws in groups.items():
                if plans := list(_solved(client, draws, limit_s)):
                    rows.append([title, server or "this checkout", limit_s, *_figures(plans)])
                    _check_bounds(ours.setdefault(title, plans), plans)
    table = Table(
        "MCRP on fresh draws",
        f"Draws | Services | Limit (s) | Count | Proven | Proven in {_QUICK_S} s"
        " | Geometric mean (s) | Slowest proof (s) | Widest gap",
    )
    for row in rows:
        table.row(*row)


def _solved(
    client: rephase.Client, draws: list[tuple[paper.Instance, int]], time_limit_s: float
) -> Iterator[rephase.Plan]:
    for size, seed in draws:
        scenario = draw_like(size, seed)
        plan = client.plan(write_scenario(scenario), time_limit_s=time_limit_s)
        if plan.solve_time_s > _QUICK_S / 2:
            gap = percent(plan.duality_gap)
            print(f"{scenario['name']}: {plan.solve_time_s:.1f} s, gap {gap}", flush=True)
        yield plan


def _check_bounds(ours: list[rephase.Plan], theirs: list[rephase.Plan]) -> None:
    for number, (one, other) in enumerate(zip(ours, theirs, strict=True), 1):
        if max(one.reward, other.reward) > min(one.upper_bound, other.upper_bound):
            raise SystemExit(f"In draw {number}, one program's plan beats the other's bound.")


def _figures(plans: list[rephase.Plan]) -> list[object]:
    proofs_s = [plan.solve_time_s for plan in plans if plan.proven_optimal]
    return [
        len(plans),
        len(proofs_s),
        sum(time_s <= _QUICK_S for time_s in proofs_s),
        geometric_mean(plan.solve_time_s for plan in plans),
        max(proofs_s, default=None),
        percent(max(plan.duality_gap or 0 for plan in plans)),
    ]


if __name__ == "__main__":
    main()
