"""The engine's entry point, which chooses the search that suits a problem."""

import sys
from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np

from rephase_services.optimizer.auto import sparse
from rephase_services.optimizer.auto.branch import root_branch
from rephase_services.optimizer.auto.branch_and_bound import branch_and_bound
from rephase_services.optimizer.auto.fleet import FleetSearch
from rephase_services.optimizer.auto.groups import search_groups
from rephase_services.optimizer.auto.incumbent import Incumbent
from rephase_services.optimizer.auto.least_fuel import spend_least
from rephase_services.optimizer.auto.model import Model, build_model
from rephase_services.optimizer.auto.oracles import FIRST_EFFORT, SearchContext
from rephase_services.optimizer.auto.stage_tables import (
    MOST_SATELLITES,
    build_tables,
    can_search_stages,
)
from rephase_services.optimizer.auto.stationary import fold_stationary
from rephase_services.optimizer.auto.subsets import open_slots, reached_slots
from rephase_services.optimizer.auto.thread_pool import ThreadPool, UnfinishedError, thread_pool_for
from rephase_services.optimizer.auto.variable_fixing import fix_variables
from rephase_services.optimizer.engine import Control, Result
from rephase_services.optimizer.problem import Problem
from rephase_services.optimizer.stalling import StallClock

_FEW_SATELLITES = 6
"""Up to this many, branch and bound starts at once."""
_MOST_STAGE_MOVES = 4096
"""A lone stage with up to this many listed moves gets a stage table, of 128 MiB at most."""
_MOST_REWARDS = 200
"""Different rewards among a stage's demands. Each adds a word to every search of the stage."""
_FEW_OPEN = 0.5
"""With under this share of the nodes left after fixing, a copy of those repays its cost."""
_FIRST_ROUNDS = 6
"""Rounds of the search for large fleets before the first attempt, where there are over a few
satellites. More give a better cutoff, but delay an easy proof."""


def solve(problem: Problem, control: Control) -> Result:
    """The best plan found and an upper bound, once the gap is closed or `control` says to stop."""
    clock = StallClock(control.stall_limit_s)

    def report(result: Result) -> None:
        clock.note(result)
        control.report(result)

    watched = replace(control, report=report)
    with thread_pool_for(control, lambda: clock.has_run_out) as threads:
        is_varied = _has_varied_demands(problem)
        if is_varied or problem.has_spanning_demands or problem.has_listed_moves:
            result = sparse.solve(problem, watched, threads)
            if _is_one_small_stage(problem) and not is_varied:
                result = _with_least_fuel(problem, result, threads)
        else:
            result = _solve_dense(problem, watched, threads)
        return replace(result, has_stalled=bool(threads.stop[0]) and not control.must_stop)


def _has_varied_demands(problem: Problem) -> bool:
    """As under revisit and response. Bitsets need equal rewards, but ranges of demands do not."""
    rewards = (np.unique(stage.reward) for stage in problem.stages)
    return problem.has_links and max(map(len, rewards)) > _MOST_REWARDS


def _is_one_small_stage(problem: Problem) -> bool:
    """Such as a subproblem of MP."""
    move_count = sum(choices.delta_v_m_s.size for choices in problem.stages[0].satellites)
    is_small = problem.satellite_count <= MOST_SATELLITES and move_count <= _MOST_STAGE_MOVES
    return len(problem.stages) == 1 and is_small


def _with_least_fuel(problem: Problem, result: Result, threads: ThreadPool) -> Result:
    """A plan of one stage that is as good, for the least Δv over the whole fleet."""
    dense = reached_slots(problem)
    model = build_model(dense.problem)
    incumbent = Incumbent(model, dense.renumbered(result.slots) + model.first_nodes, 0.0)
    spend_least(SearchContext(model, build_tables(model), threads, FIRST_EFFORT), incumbent)
    # The same reward, added in another order, must not reopen the gap.
    reward = incumbent.reward if incumbent.reward > result.reward + model.epsilon else result.reward
    return Result(dense.restored(incumbent.slots), reward, max(result.upper_bound, reward))


def _solve_dense(problem: Problem, control: Control, threads: ThreadPool) -> Result:
    """For dense costs, and demands that each lie within a stage."""
    folded = fold_stationary(problem)
    model = build_model(folded.problem)
    nodes = folded.first_plan + model.first_nodes
    incumbent = Incumbent(
        model, nodes, control.relative_gap, lambda best: control.report(folded.unfold(best))
    )
    incumbent.adopt(nodes)
    fleet = None
    if model.satellite_count > _FEW_SATELLITES and not incumbent.is_closed:
        fleet = FleetSearch(model, incumbent, threads)
        fleet.run(_FIRST_ROUNDS)
        if not incumbent.is_closed:
            search_groups(folded.problem, model, incumbent, threads)
    if can_search_stages(model):
        reduced = fix_variables(model, incumbent, threads)
        if (reduced.mask == 0).mean() < _FEW_OPEN and not incumbent.is_closed:
            _search_open_slots(folded.problem, reduced, incumbent, threads)
        _search_stages(model, reduced, incumbent, threads, fleet)
        if model.stage_count == 1:
            spend_least(SearchContext(model, build_tables(model), threads, FIRST_EFFORT), incumbent)
    elif not incumbent.is_closed:
        (fleet or FleetSearch(model, incumbent, threads)).run(sys.maxsize)
    return folded.unfold(incumbent.result())


def _search_open_slots(
    problem: Problem, reduced: Model, incumbent: Incumbent, threads: ThreadPool
) -> None:
    """Search a copy without the slots that are ruled out, whose costs fit the processor's cache."""
    is_open = reduced.mask == 0
    is_open[incumbent.nodes] = True
    subset = open_slots(problem, reduced.graph.first_node, is_open)
    model = replace(build_model(subset.problem), reward_scale=reduced.reward_scale)

    def report(result: Result) -> None:
        incumbent.offer(subset.restored(result.slots) + reduced.first_nodes, result.reward)
        incumbent.update_tree_bound(result.upper_bound)

    inner = incumbent.within(model, subset.renumbered(incumbent.slots) + model.first_nodes, report)
    _search_stages(model, model, inner, threads, None)
    report(inner.result())


def _search_stages(
    model: Model,
    reduced: Model,
    incumbent: Incumbent,
    threads: ThreadPool,
    fleet: FleetSearch | None,
) -> None:
    """Try for a proof. While the stages are too hard, alternate with the search for large fleets,
    and double the work of both each time."""
    if incumbent.is_closed or threads.stop[0]:
        return
    tables, root = build_tables(model), root_branch(reduced)
    for attempt in count():
        with suppress(UnfinishedError):
            context = SearchContext(reduced, tables, threads, FIRST_EFFORT << attempt)
            branch_and_bound(context, root, incumbent)
        if not (incumbent.is_closed or threads.stop[0]):
            fleet = fleet or FleetSearch(model, incumbent, threads)
            fleet.run(_FIRST_ROUNDS << attempt + 1)
        if incumbent.is_closed or threads.stop[0]:
            return
