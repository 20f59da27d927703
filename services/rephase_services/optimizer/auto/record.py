"""The best plan and bound so far, and what is still worth looking for."""

import math
from collections.abc import Callable

from rephase_services.arrays import IntArray
from rephase_services.optimizer.auto.graph import along_path
from rephase_services.optimizer.auto.local_search import LocalSearch
from rephase_services.optimizer.auto.model import Model
from rephase_services.optimizer.engine import PROOF_GAP, Result


class Record:
    def __init__(
        self,
        model: Model,
        nodes: IntArray,
        relative_gap: float,
        report: Callable[[Result], None] = lambda _: None,
    ) -> None:
        self._model, self._relative_gap, self._report = model, relative_gap, report
        self._best = LocalSearch(model, nodes)
        self._bound = model.first_bound

    @property
    def nodes(self) -> IntArray:
        return self._best.nodes

    @property
    def reward(self) -> float:
        return self._best.reward

    @property
    def cutoff(self) -> float:
        """Where a bound is below this, there is no plan worth looking for."""
        quantum, tie = self._model.quantum, self._model.tie
        if quantum:
            enough = self.reward + self._relative_gap * abs(self.reward)
            return (math.floor(enough / quantum) + 1) * quantum - 4 * tie
        return self.reward + max(max(self._relative_gap, PROOF_GAP / 2) * abs(self.reward), 8 * tie)

    @property
    def is_closed(self) -> bool:
        return self._bound < self.cutoff

    def copy_for(self, model: Model) -> "Record":
        """A record that another thread can work against, and that reports nothing."""
        return Record(model, self.nodes, self._relative_gap)

    def offer(self, nodes: IntArray, reward: float) -> None:
        if reward > self.reward + 2 * self._model.tie:
            self.adopt(nodes)

    def consider(self, nodes: IntArray) -> None:
        """Offer a plan that is not scored yet, and may be over budget."""
        graph = self._model.graph
        spent_m_s = [along_path(graph, graph.cost_m_s, *path) for path in enumerate(nodes)]
        if (spent_m_s <= graph.budget_m_s).all():
            self.offer(nodes, LocalSearch(self._model, nodes).reward)

    def adopt(self, nodes: IntArray) -> None:
        self._best.move_to(nodes)
        self._best.settle()
        self._report(self.result())

    def limit(self, bound: float) -> None:
        """Note that no plan is worth more than `bound`."""
        before = self._upper_bound()
        self._bound = min(self._bound, bound)
        if self._upper_bound() < before:
            self._report(self.result())

    def limit_sought(self, bound: float) -> None:
        """The same, for a bound that leaves out plans below the cutoff."""
        self.limit(max(bound, math.nextafter(self.cutoff, -math.inf)))

    def result(self) -> Result:
        return Result(self.nodes - self._model.first_nodes, self.reward, self._upper_bound())

    def _upper_bound(self) -> float:
        quantum, tie = self._model.quantum, self._model.tie
        if quantum:
            bound = math.floor((self._bound + 2 * tie) / quantum) * quantum
        else:
            # Around a reward of 0 no relative gap can close, and what is left is rounding.
            is_rounding = PROOF_GAP * abs(self.reward) < self._bound - self.reward <= 8 * tie
            bound = self.reward if is_rounding else self._bound
        return max(bound, self.reward)
