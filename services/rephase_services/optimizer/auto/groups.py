"""A bound for fleets that fall into small groups of rivals: solve each group as if it were alone.

Where one viewer covers a cell, a fleet earns at most the sum of what its groups would earn alone.
Groups whose plans cover the same cells are merged and solved again, and once none do, their plans
together are optimal. This is independence detection: Standley (2010), "Finding Optimal Solutions to
Cooperative Pathfinding Problems".
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from rephase_services.arrays import IntArray
from rephase_services.optimizer.auto.branch import root_branch
from rephase_services.optimizer.auto.branch_and_bound import branch_and_bound
from rephase_services.optimizer.auto.incumbent import Incumbent
from rephase_services.optimizer.auto.local_search import LocalSearch
from rephase_services.optimizer.auto.model import Model, build_model
from rephase_services.optimizer.auto.oracles import FIRST_EFFORT, SearchContext
from rephase_services.optimizer.auto.paths import best_path
from rephase_services.optimizer.auto.stage_tables import (
    MOST_SATELLITES,
    build_tables,
    can_search_stages,
)
from rephase_services.optimizer.auto.thread_pool import ThreadPool, UnfinishedError
from rephase_services.optimizer.auto.variable_fixing import fix_variables
from rephase_services.optimizer.engine import PROOF_GAP
from rephase_services.optimizer.problem import Problem

_RIVALS = 7
"""A group with about this many others is still solved quickly."""
_MOST_BRANCHES = 30
"""For one group. More close more groups, but delay the search of the whole fleet."""
_MOST_FAILURES = 2
"""Groups that may stay open. After that, the fleet is taken to be too crowded for this search."""
_MOST_WORK = 1 << 28
"""Words to compare, over all pairs of satellites: about a second."""


def search_groups(
    problem: Problem, model: Model, incumbent: Incumbent, threads: ThreadPool
) -> None:
    """Lower the incumbent's bound and offer it plans, where the fleet suits this search."""
    cells = model.cells
    if (cells.threshold > 1).any() or model.satellite_count**2 * len(cells.reward) > _MOST_WORK:
        return
    # What the best plan shares beyond each satellite's nearest rivals, groups would count twice.
    beyond_rivals = np.sort(_Overlap(model, incumbent.nodes).common)[:, :-_RIVALS].sum() / 2
    if beyond_rivals <= (incumbent.result().upper_bound - incumbent.reward) / 2:
        _Groups(problem, model, threads).run(incumbent)


class _Overlap:
    """`common`: (satellite, satellite), the reward of the cells that both paths cover."""

    def __init__(self, model: Model, nodes: IntArray) -> None:
        self._cells = model.cells
        self._bits = np.zeros((len(nodes), len(model.cells.reward)), dtype=np.uint64)
        self.common = np.zeros((len(nodes), len(nodes)))
        for satellite, path in enumerate(nodes):
            self.move(satellite, path)

    def move(self, satellite: int, path: IntArray) -> None:
        cells, own = self._cells, self._bits[satellite]
        own[:] = 0
        for node in path:
            entries = slice(*cells.first_entry[node : node + 2])
            own[cells.entry_word[entries]] = cells.entry_bits[entries]
        words = np.flatnonzero(own)
        common = np.bitwise_count(self._bits[:, words] & own[words]) @ cells.reward[words]
        common[satellite] = 0
        self.common[satellite] = self.common[:, satellite] = common


class _Groups:
    """A group is known by its first satellite, at which its bound and state stand."""

    def __init__(self, problem: Problem, model: Model, threads: ThreadPool) -> None:
        self._problem, self._model, self._threads = problem, model.for_thread(), threads
        self._group = np.arange(model.satellite_count)
        self._nodes = model.first_nodes
        graph, value = self._model.graph, model.shares + model.mask
        self._bound = np.array(
            [
                best_path(graph, satellite, value, -np.inf, 0.0, path[None])
                for satellite, path in enumerate(self._nodes)
            ]
        )
        self._is_open = np.zeros(model.satellite_count, dtype=np.bool_)
        self._overlap = _Overlap(model, self._nodes)

    def run(self, incumbent: Incumbent) -> None:
        search = LocalSearch(self._model, self._nodes)
        while True:
            search.move_to(self._nodes)
            incumbent.offer(search.nodes, search.reward)
            incumbent.update_bound(float(self._bound.sum()) + self._model.epsilon)
            has_failed = self._is_open.sum() >= _MOST_FAILURES
            if incumbent.is_closed or self._threads.stop[0] or has_failed:
                return
            if not (pair := self._closest_pair()):
                return
            self._merge(*pair)

    def _closest_pair(self) -> tuple[int, int] | None:
        """Of the groups that may merge, the two whose plans have the most in common."""
        count = len(self._group)
        common = np.zeros((count, count))
        np.add.at(common, (self._group[:, None], self._group), self._overlap.common)
        size = np.where(self._is_open, count, np.bincount(self._group, minlength=count))
        # The whole fleet is left to the search that has no limit on its work.
        may_merge = size[:, None] + size <= min(MOST_SATELLITES, count - 1)
        common = np.triu(common * may_merge, 1)
        return divmod(int(common.argmax()), count) if common.any() else None

    def _merge(self, first: int, second: int) -> None:
        self._group[self._group == second] = first
        members = np.flatnonzero(self._group == first)
        first_nodes = self._model.first_nodes[members]
        best = _solve_group(self._only(members), self._nodes[members] - first_nodes, self._threads)
        # A bound within rounding of the reward is published as the reward.
        bound = best.result().upper_bound + (0.0 if best.granularity else 8 * best.epsilon)
        self._bound[first] = min(bound, self._bound[first] + self._bound[second])
        self._bound[second], self._is_open[first] = 0.0, not best.is_closed
        self._nodes[members] = best.slots + first_nodes
        for satellite in members.tolist():
            self._overlap.move(satellite, self._nodes[satellite])

    def _only(self, members: IntArray) -> Problem:
        stages = tuple(
            replace(stage, satellites=tuple(stage.satellites[each] for each in members))
            for stage in self._problem.stages
        )
        return Problem(stages, self._problem.budget_m_s[members])


def _solve_group(problem: Problem, slots: IntArray, threads: ThreadPool) -> Incumbent:
    model = build_model(problem)
    # With fractional rewards, the groups' gaps must add up to less than that of a proof.
    best = Incumbent(model, slots + model.first_nodes, 0.0, least_gap=PROOF_GAP / 4)
    best.adopt(best.nodes)
    reduced = fix_variables(model, best, threads)
    if can_search_stages(model) and not best.is_closed:
        context = SearchContext(reduced, build_tables(model), threads, FIRST_EFFORT)
        with suppress(UnfinishedError):
            branch_and_bound(context, root_branch(reduced), best, _MOST_BRANCHES)
    return best
