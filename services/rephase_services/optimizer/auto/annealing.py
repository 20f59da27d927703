"""Better plans for a large fleet, by simulated annealing over whole paths."""

from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from rephase_services.arrays import FloatArray, IntArray
from rephase_services.optimizer.auto.best_response import seed_random
from rephase_services.optimizer.auto.coverage import common_cells
from rephase_services.optimizer.auto.incumbent import Incumbent
from rephase_services.optimizer.auto.local_search import LocalSearch
from rephase_services.optimizer.auto.model import Model
from rephase_services.optimizer.auto.thread_pool import ThreadPool

_HOT, _COLD = 0.6, 0.1
"""The first and last temperatures, in units of `reward_scale`. A wider range escapes deeper local
optima, but spends more sweeps where the plan is random or frozen."""
_FIRST_SWEEPS = 50
"""The length of the first cooling: short, for an early plan. Each later one is twice as long."""
_GROUP_SWEEPS = 20
"""The length of a group's cooling. Longer gives a better replan, but fewer groups are tried."""
_LARGEST_GROUP = 8
"""A larger group can change more at once, but less often beats the plan that it replaces."""


class Annealer:
    """Simulated annealing, in which a move redraws one satellite's whole path.

    Kirkpatrick, Gelatt and Vecchi (1983), "Optimization by Simulated Annealing". Each call does a
    fixed amount of work from its own seed, so the result does not depend on which thread runs it.
    """

    def __init__(self, model: Model, nodes: IntArray, threads: ThreadPool, seed: int) -> None:
        self._model, self._threads = model.for_thread(), threads
        self._search = LocalSearch(self._model, nodes)
        self._random = np.random.default_rng(seed)
        self._temperatures = self._cycles()

    def anneal_fleet(self, incumbent: Incumbent, sweeps: int) -> Incumbent:
        """Continue the cooling schedule for `sweeps` sweeps. Returns an updated copy of
        `incumbent`."""
        incumbent = self._begin(incumbent)
        for temperature in islice(self._temperatures, sweeps):
            if self._threads.stop[0]:
                break
            self._search.sweep(self._random.permutation(self._model.satellite_count), temperature)
        incumbent.offer(self._search.nodes, self._search.reward)
        return incumbent

    def anneal_groups(self, incumbent: Incumbent, sweeps: int) -> Incumbent:
        """Ruin and recreate: replan groups of competing satellites, and keep what is no worse.

        Schrimpf, Schneider, Stamm-Wilbrandt and Dueck (2000), "Record Breaking Optimization Results
        Using the Ruin and Recreate Principle". Does as much work as `sweeps` sweeps of the fleet.
        Returns an updated copy of `incumbent`.
        """
        incumbent, search = self._begin(incumbent), self._search
        moves = sweeps * self._model.satellite_count
        search.move_to(incumbent.nodes)
        while moves > 0 and not self._threads.stop[0]:
            group, before, reward = self._competing_group(), search.nodes.copy(), search.reward
            temperatures = self._cooling(_GROUP_SWEEPS)
            search.reinsert(group, temperatures[0], lookahead=self._random.random())
            for temperature in temperatures:
                search.sweep(group, temperature)
            if search.reward < reward:
                search.move_to(before)
            moves -= len(group) * (_GROUP_SWEEPS + 1)
        incumbent.offer(search.nodes, search.reward)
        return incumbent

    def _begin(self, incumbent: Incumbent) -> Incumbent:
        seed_random(int(self._random.integers(2**31)))
        return incumbent.copy_for(self._model)

    def _cycles(self) -> Iterator[float]:
        for cycle in count():
            yield from self._cooling(_FIRST_SWEEPS * 2**cycle)

    def _cooling(self, sweeps: int) -> FloatArray:
        """Geometric cooling, then two sweeps at temperature 0 to approach a local optimum."""
        return np.append(np.geomspace(_HOT, _COLD, sweeps - 2), [0, 0]) * self._model.reward_scale

    def _competing_group(self) -> IntArray:
        """A random satellite, and others whose paths cover cells that it could see."""
        model, random = self._model, self._random
        satellite = int(random.integers(model.satellite_count))
        spans = model.graph.first_node[:, satellite : satellite + 2].copy()
        # The 0.1 gives satellites with no common cells a small chance too.
        overlap = common_cells(model.cells, spans, self._search.nodes) + 0.1
        overlap *= random.random(len(overlap))
        overlap[satellite] = np.inf
        return random.permutation(np.argsort(-overlap)[: random.integers(2, _LARGEST_GROUP + 1)])
