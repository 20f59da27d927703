"""The subproblems of the Lagrangian decomposition: best configurations and best paths.

The stages and the satellites each choose nodes for themselves. A node's multiplier is subtracted
from its stage's value and added to its satellite's. In a real plan both choose the same nodes and
the multipliers cancel. So at any multipliers, the blocks' best values add up to an upper bound.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from rephase_services.arrays import FloatArray, IndexArray, IntArray
from rephase_services.optimizer.auto import bundle as bundles
from rephase_services.optimizer.auto.branch import Branch
from rephase_services.optimizer.auto.column_pool import ColumnPool, best_column
from rephase_services.optimizer.auto.model import Model
from rephase_services.optimizer.auto.path_pricing import find_paths
from rephase_services.optimizer.auto.paths import best_through
from rephase_services.optimizer.auto.pricing_heuristic import find_columns
from rephase_services.optimizer.auto.stage_tables import StageTable, borrowed
from rephase_services.optimizer.auto.stages import search_stage
from rephase_services.optimizer.auto.thread_pool import ThreadPool, UnfinishedError

FIRST_EFFORT = 3_000_000
"""Placements allowed in one stage search on the first attempt. More prove harder problems at once,
but delay annealing where no proof is in reach."""
_HEURISTIC_STARTS = 24
"""Starts of the pricing heuristic for each stage and step. More give a truer estimate, more slowly.
"""
_MOST_IMPROVEMENTS = 4096
"""Room for the successive best configurations of one search. A search that fills it is unfinished.
"""
_CUTS_PER_SEARCH = 6
"""How many of a search's best configurations join the bundle. The earlier ones would crowd it."""
_MOST_COLUMNS = 100_000
"""The largest pool. Every bundle step scans it, and every open branch holds a copy."""
_MOST_BRANCH_COLUMNS = 3_000_000
"""In all the pools of a branch, which caps its memory where there are many stages."""
_POOL_EFFORT = 2_000_000
"""The most placements in one enumeration, which caps the work lost when it fails."""


@dataclass(frozen=True)
class SearchContext:
    """What work on any branch needs. `effort`: the most placements of a satellite in a slot that
    one search of a stage may try."""

    model: Model
    tables: list[StageTable]
    threads: ThreadPool
    effort: int

    def improve(
        self, stage: int, multipliers: FloatArray, floor: float, epsilon: float
    ) -> tuple[IndexArray, FloatArray, bool]:
        """Configurations from `floor` up, each at least `epsilon` better than the one before."""
        limits = float(floor), -epsilon, self.effort
        return self.search(stage, multipliers, limits, _MOST_IMPROVEMENTS)

    def search(
        self, stage: int, multipliers: FloatArray, limits: tuple[float, float, int], rows: int
    ) -> tuple[IndexArray, FloatArray, bool]:
        """What `search_stage` finds: nodes, values, and whether it ran to its end."""
        found = np.empty((rows, self.model.satellite_count), np.int32), np.empty(rows)
        with borrowed(self.tables[stage]) as table:
            count, left = search_stage(table, multipliers, limits, found, self.threads.stop)
        return found[0][:count], found[1][:count], left >= 0


class Oracles:
    """Adds what it finds to the branch's bundle. `paths` holds the satellites' latest best."""

    def __init__(self, context: SearchContext, branch: Branch, paths: IntArray) -> None:
        self._context, self._model, self._branch = context, context.model, branch
        self._random = np.random.default_rng(branch.depth)
        # Each block gets an equal part of the allowance that the bound adds once.
        self._epsilon = self._model.epsilon / len(branch.bundle.size)
        self.paths = paths.copy()

    def estimate(self, multipliers: FloatArray) -> float:
        """The bound at these multipliers, or less: unpooled stages may get only a heuristic."""
        floors = bundles.best_cuts(self._branch.bundle, multipliers)
        for_stages: Callable[[], None] = partial(self._good_configurations, multipliers, floors)
        self._context.threads.run([for_stages, *self._path_tasks(multipliers, floors)])
        return float(bundles.best_cuts(self._branch.bundle, multipliers).sum())

    def best_values(self, multipliers: FloatArray) -> FloatArray:
        """(block,): the best values at these multipliers, to within `epsilon` in all."""
        branch = self._branch
        floors = bundles.best_cuts(branch.bundle, multipliers)
        self._context.threads.run(self._path_tasks(multipliers, floors))
        best = bundles.best_cuts(branch.bundle, multipliers)
        masked, stages = multipliers - branch.mask, range(len(branch.pools))
        tasks = [partial(self._best_configuration, each, masked, floors[each]) for each in stages]
        best[: len(stages)] = self._context.threads.run(tasks)
        return best

    def reduced_costs(self, value: FloatArray, best: FloatArray, gap: float) -> FloatArray:
        """(node,): how far the best path through it is below `best`; inf if by more than `gap`."""
        graph, path_best = self._model.graph, best[self._model.stage_count :]
        through = np.full(len(value), -np.inf)
        tasks = [
            partial(best_through, graph, satellite, value, own_best - gap, through)
            for satellite, own_best in enumerate(path_best)
        ]
        self._context.threads.run(tasks)
        slot_counts = np.diff(graph.first_node).ravel()
        node_best = np.repeat(np.tile(path_best, self._model.stage_count), slot_counts)
        reduced_cost: FloatArray = np.maximum(node_best - through, 0.0)
        return reduced_cost

    def enumerate_pool(
        self, stage: int, multipliers: FloatArray, floor: float
    ) -> ColumnPool | None:
        """Every configuration worth `floor` or more, unless they are too many."""
        limits = float(floor), np.inf, _POOL_EFFORT
        rows = min(_MOST_COLUMNS, _MOST_BRANCH_COLUMNS // self._model.stage_count)
        nodes, values, is_complete = self._context.search(stage, multipliers, limits, rows)
        if not is_complete:
            return None
        return ColumnPool(nodes.copy(), values + multipliers[nodes].sum(axis=1))

    def _path_tasks(self, multipliers: FloatArray, floors: FloatArray) -> list[Callable[[], None]]:
        """A task for each satellite, or on one thread a single call, which is quicker."""
        graph, branch, everyone = self._model.graph, self._branch, np.arange(len(self.paths))
        groups = everyone[None] if self._context.threads.executor is None else everyone[:, None]
        given = multipliers + branch.mask, branch.bundle, (floors, self._epsilon / 4), self.paths
        return [partial(find_paths, graph, group, *given) for group in groups]

    def _good_configurations(self, multipliers: FloatArray, floors: FloatArray) -> None:
        branch, multipliers = self._branch, multipliers - self._branch.mask
        draws = self._random.random((len(branch.pools), _HEURISTIC_STARTS, 4 + len(self.paths)))
        for stage, table in enumerate(self._context.tables):
            if branch.pools[stage] is None and table.single_words == len(table.reward):
                floor = floors[stage] + self._epsilon
                with borrowed(table) as own:
                    find_columns(own, multipliers, branch.bundle, stage, floor, draws[stage])
            else:
                self._best_configuration(stage, multipliers, floors[stage])

    def _best_configuration(self, stage: int, multipliers: FloatArray, known: float) -> float:
        bundle, floor = self._branch.bundle, float(known + self._epsilon)
        if (pool := self._branch.pools[stage]) is not None:
            return best_column(pool, multipliers, bundle, stage, floor)
        nodes, values, is_complete = self._context.improve(stage, multipliers, floor, self._epsilon)
        if not is_complete:
            raise UnfinishedError
        last = slice(-_CUTS_PER_SEARCH, None)
        bundles.add_configurations(bundle, stage, nodes[last], values[last], multipliers)
        return float(values[-1]) if len(values) else known
