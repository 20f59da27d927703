"""The search for large fleets: annealing, beside a bound from cell prices."""

from functools import partial

from rephase_services.optimizer.auto.annealing import Annealer
from rephase_services.optimizer.auto.cell_prices import CellPrices
from rephase_services.optimizer.auto.crew import Crew
from rephase_services.optimizer.auto.model import Model
from rephase_services.optimizer.auto.record import Record

_TURN = 25
"""Sweeps of the fleet, or steps of the prices, which take about as long."""


class FleetSearch:
    def __init__(self, model: Model, record: Record, crew: Crew) -> None:
        self._record, self._crew = record, crew
        self._whole, self._groups = (Annealer(model, record.nodes, crew, seed) for seed in (0, 1))
        self._prices = CellPrices(model.for_thread(), record.nodes)
        self._turns = 0

    def run(self, turns: int) -> None:
        """Go on for so many turns, or until the record is closed or the crew is stopped."""
        record, crew = self._record, self._crew
        for _ in range(turns):
            record.limit(self._prices.bound)
            if record.is_closed or crew.stop[0]:
                break
            self._turns += 1
            # The prices gain most at first; later the plan has more to gain.
            is_pricing = self._turns % 4 != 0 if self._turns < 60 else self._turns % 3 == 0
            second = self._lower_prices if is_pricing else self._groups.anneal_groups
            tasks = [partial(task, record, _TURN) for task in (self._whole.anneal_fleet, second)]
            for found in crew.run(tasks):
                record.offer(found.nodes, found.reward)
        record.limit(self._prices.bound)

    def _lower_prices(self, record: Record, steps: int) -> Record:
        for _ in range(steps):
            if not self._crew.stop[0]:
                self._prices.step(record.reward)
        return record
