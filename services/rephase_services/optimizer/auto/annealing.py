"""Better plans for a large fleet, by simulated annealing over whole paths."""

from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from rephase_services.arrays import FloatArray, IntArray
from rephase_services.optimizer.auto.coverage import common_cells
from rephase_services.optimizer.auto.crew import Crew
from rephase_services.optimizer.auto.local_search import LocalSearch
from rephase_services.optimizer.auto.model import Model
from rephase_services.optimizer.auto.moves import seed_noise
from rephase_services.optimizer.auto.record import Record

_HOT, _COLD = 0.25, 0.03
"""Temperatures, in units of the model's `spread`."""
_FIRST_SWEEPS = 50
_GROUP_SWEEPS = 20
_LARGEST_GROUP = 8


class Annealer:
    """Works in turns, so that it can share threads and still go the same way on every run."""

    def __init__(self, model: Model, nodes: IntArray, crew: Crew, seed: int) -> None:
        self._model, self._crew = model.for_thread(), crew
        self._search = LocalSearch(self._model, nodes)
        self._random = np.random.default_rng(seed)
        self._temperatures = self._cycles()

    def anneal_fleet(self, record: Record, sweeps: int) -> Record:
        """Go on cooling the whole fleet, each time twice as slowly as the time before."""
        record = self._begin(record)
        for temperature in islice(self._temperatures, sweeps):
            if self._crew.stop[0]:
                break
            self._search.sweep(self._random.permutation(self._model.satellite_count), temperature)
        record.offer(self._search.nodes, self._search.reward)
        return record

    def anneal_groups(self, record: Record, sweeps: int) -> Record:
        """Plan groups of rivals in the best plan afresh, for as many moves as `sweeps` make."""
        record, search = self._begin(record), self._search
        moves = sweeps * self._model.satellite_count
        search.move_to(record.nodes)
        while moves > 0 and not self._crew.stop[0]:
            group, before, reward = self._rivals(), search.nodes.copy(), search.reward
            temperatures = self._cooling(_GROUP_SWEEPS)
            search.regroup(group, temperatures[0], trust=self._random.random())
            for temperature in temperatures:
                search.sweep(group, temperature)
            if search.reward < reward:
                search.move_to(before)
            moves -= len(group) * (_GROUP_SWEEPS + 1)
        record.offer(search.nodes, search.reward)
        return record

    def _begin(self, record: Record) -> Record:
        seed_noise(int(self._random.integers(2**31)))
        return record.copy_for(self._model)

    def _cycles(self) -> Iterator[float]:
        for cycle in count():
            yield from self._cooling(_FIRST_SWEEPS * 2**cycle)

    def _cooling(self, sweeps: int) -> FloatArray:
        return np.append(np.geomspace(_HOT, _COLD, sweeps - 2) * self._model.spread, [0.0, 0.0])

    def _rivals(self) -> IntArray:
        """A satellite, and some that now see what it could."""
        model, random = self._model, self._random
        satellite = int(random.integers(model.satellite_count))
        spans = model.graph.first_node[:, satellite : satellite + 2].copy()
        rivalry = common_cells(model.cells, spans, self._search.nodes) + 0.1
        rivalry *= random.random(len(rivalry))
        rivalry[satellite] = np.inf
        return random.permutation(np.argsort(-rivalry)[: random.integers(2, _LARGEST_GROUP + 1)])
