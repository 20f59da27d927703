"""Each stage's best configuration and each satellite's best path, at given prices.

Give the stages and the satellites each their own copy of the choice of slots, and let a stage pay
a price for each node to the satellite. For a real plan the payments cancel. So at any prices, the
blocks' best values add up to a bound.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from rephase_services.arrays import FloatArray, IndexArray, IntArray
from rephase_services.optimizer.auto import bundle as bundles
from rephase_services.optimizer.auto.branch import Branch
from rephase_services.optimizer.auto.climbs import climb
from rephase_services.optimizer.auto.crew import Crew, UnfinishedError
from rephase_services.optimizer.auto.graph import along_path
from rephase_services.optimizer.auto.listings import Listing, scan
from rephase_services.optimizer.auto.model import Model
from rephase_services.optimizer.auto.paths import best_path, best_through
from rephase_services.optimizer.auto.stages import StageTable, search_stage

_CLIMBS = 12
_MOST_IMPROVEMENTS = 4096
_PLANES_PER_SEARCH = 6
_MOST_ROWS = 30_000
_LISTING_EFFORT = 2_000_000


@dataclass(frozen=True)
class Workshop:
    """What work on any branch needs. `effort`: the most placements in one search of a stage."""

    model: Model
    tables: list[StageTable]
    crew: Crew
    effort: int

    def improve(
        self, stage: int, price: FloatArray, floor: float, tie: float
    ) -> tuple[IndexArray, FloatArray, bool]:
        """Configurations from `floor` up, each at least `tie` better than the one before."""
        return self.search(stage, price, (float(floor), -tie, self.effort), _MOST_IMPROVEMENTS)

    def search(
        self, stage: int, price: FloatArray, limits: tuple[float, float, int], rows: int
    ) -> tuple[IndexArray, FloatArray, bool]:
        """What `search_stage` finds: nodes, values, and whether it ran to its end."""
        found = np.empty((rows, self.model.satellite_count), np.int32), np.empty(rows)
        # A row is marked for other threads only afterwards: some processors reorder writes.
        shared = self.tables[stage]
        table = shared._replace(has_overlap=shared.has_overlap.copy())
        count, left = search_stage(table, price, limits, found, self.crew.stop)
        shared.has_overlap[table.has_overlap] = True
        return found[0][:count], found[1][:count], left >= 0


class Oracles:
    """Adds what it finds to the branch's bundle. `paths` holds the satellites' latest best."""

    def __init__(self, workshop: Workshop, branch: Branch, paths: IntArray) -> None:
        self._workshop, self._model, self._branch = workshop, workshop.model, branch
        self._random = np.random.default_rng(branch.depth)
        self._tie = self._model.tie / len(branch.bundle.size)
        self.paths = paths.copy()

    def estimate(self, price: FloatArray) -> float:
        """The bound at these prices, or less: stages that are not listed get no full search."""
        floors = bundles.best_planes(self._branch.bundle, price)
        tasks = self._best_paths, self._good_configurations
        self._workshop.crew.run([partial(task, price, floors) for task in tasks])
        return float(bundles.best_planes(self._branch.bundle, price).sum())

    def best_values(self, price: FloatArray) -> FloatArray:
        """(block,): the best values at these prices, to within the model's `tie` in all."""
        branch = self._branch
        floors = bundles.best_planes(branch.bundle, price)
        self._best_paths(price, floors)
        best = bundles.best_planes(branch.bundle, price)
        best[: len(branch.listings)] = self._workshop.crew.run(
            [
                partial(self._best_configuration, stage, price - branch.bias, floors[stage])
                for stage in range(len(branch.listings))
            ]
        )
        return best

    def regrets(self, value: FloatArray, best: FloatArray, gap: float) -> FloatArray:
        """(node,): how far the best path through it is below `best`; inf if by more than `gap`."""
        graph, path_best = self._model.graph, best[self._model.stage_count :]
        through = np.full(len(value), -np.inf)
        self._workshop.crew.run(
            [
                partial(best_through, graph, satellite, value, own_best - gap, through)
                for satellite, own_best in enumerate(path_best)
            ]
        )
        slot_counts = np.diff(graph.first_node).ravel()
        node_best = np.repeat(np.tile(path_best, self._model.stage_count), slot_counts)
        regret: FloatArray = np.maximum(node_best - through, 0.0)
        return regret

    def listing(self, stage: int, price: FloatArray, floor: float) -> Listing | None:
        """Every configuration worth `floor` or more, unless they are too many."""
        nodes, values, is_whole = self._workshop.search(
            stage, price, (float(floor), np.inf, _LISTING_EFFORT), _MOST_ROWS
        )
        return Listing(nodes.copy(), values + price[nodes].sum(axis=1)) if is_whole else None

    def _best_paths(self, price: FloatArray, floors: FloatArray) -> None:
        graph, value = self._model.graph, price + self._branch.bias
        for satellite, path in enumerate(self.paths):
            block = self._model.stage_count + satellite
            if (
                best_path(graph, satellite, value, floors[block], self._tie / 4, path)
                > floors[block]
            ):
                reward = along_path(graph, graph.edge_reward, satellite, path)
                bundles.add_plane(self._branch.bundle, block, path.astype(np.int32), reward)

    def _good_configurations(self, price: FloatArray, floors: FloatArray) -> None:
        branch, price = self._branch, price - self._branch.bias
        for stage, table in enumerate(self._workshop.tables):
            if branch.listings[stage] is None and table.plain_words == len(table.reward):
                draws = self._random.random((_CLIMBS, 4 + self._model.satellite_count))
                climb(table, price, branch.bundle, stage, floors[stage] + self._tie, draws)
            else:
                self._best_configuration(stage, price, floors[stage])

    def _best_configuration(self, stage: int, price: FloatArray, known: float) -> float:
        bundle, floor = self._branch.bundle, float(known + self._tie)
        if (listing := self._branch.listings[stage]) is not None:
            return scan(listing, price, bundle, stage, floor)
        nodes, values, is_whole = self._workshop.improve(stage, price, floor, self._tie)
        if not is_whole:
            raise UnfinishedError
        last = slice(-_PLANES_PER_SEARCH, None)
        bundles.add_configurations(bundle, stage, nodes[last], values[last], price)
        return float(values[-1]) if len(values) else known
