"""The search for large fleets: simulated annealing, beside a bound from cell multipliers."""

from functools import partial

from rephase_services.optimizer.auto.annealing import Annealer
from rephase_services.optimizer.auto.cell_multipliers import CellMultipliers
from rephase_services.optimizer.auto.incumbent import Incumbent
from rephase_services.optimizer.auto.model import Model
from rephase_services.optimizer.auto.thread_pool import ThreadPool

_ROUND_LENGTH = 25
"""Annealing sweeps, or multiplier steps, in a round; the two take about as long. Shorter rounds
share a better plan sooner, but the threads wait for each other more often."""


class FleetSearch:
    def __init__(self, model: Model, incumbent: Incumbent, threads: ThreadPool) -> None:
        self._incumbent, self._threads = incumbent, threads
        self._fleet = Annealer(model, incumbent.nodes, threads, seed=0)
        self._groups = Annealer(model, incumbent.nodes, threads, seed=1)
        self._dual = CellMultipliers(model.for_thread(), incumbent.nodes)
        self._rounds = 0

    def run(self, rounds: int) -> None:
        """Run so many more rounds, or until the gap is closed or the solve is stopped."""
        incumbent, threads = self._incumbent, self._threads
        for _ in range(rounds):
            incumbent.update_bound(self._dual.bound)
            if incumbent.is_closed or threads.stop[0]:
                break
            self._rounds += 1
            # The bound gains little after its first hundred steps.
            is_bounding = self._rounds <= 4 or self._rounds % 4 == 0
            second = self._minimise_dual if is_bounding else self._groups.anneal_groups
            pair = self._fleet.anneal_fleet, second
            tasks = [partial(task, incumbent, _ROUND_LENGTH) for task in pair]
            for found in threads.run(tasks):
                incumbent.offer(found.nodes, found.reward)
        incumbent.update_bound(self._dual.bound)

    def _minimise_dual(self, incumbent: Incumbent, steps: int) -> Incumbent:
        for _ in range(steps):
            if not self._threads.stop[0]:
                self._dual.step()
        return incumbent
