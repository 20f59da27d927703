"""The incumbent: the best plan so far, with the best upper bound."""

from collections.abc import Callable

from rephase_services.arrays import IntArray
from rephase_services.optimizer.auto.gap import Gap
from rephase_services.optimizer.auto.graph import along_path
from rephase_services.optimizer.auto.local_search import LocalSearch
from rephase_services.optimizer.auto.model import Model
from rephase_services.optimizer.engine import PROOF_GAP, Result


class Incumbent(Gap):
    """Calls `report` whenever the plan is replaced or the published bound falls."""

    def __init__(
        self,
        model: Model,
        nodes: IntArray,
        relative_gap: float,
        report: Callable[[Result], None] = lambda _: None,
        least_gap: float = PROOF_GAP / 2,
    ) -> None:
        super().__init__(
            model.granularity, model.epsilon, model.initial_bound, relative_gap, report, least_gap
        )
        self._model, self._best = model, LocalSearch(model, nodes)

    @property
    def nodes(self) -> IntArray:
        return self._best.nodes

    @property
    def reward(self) -> float:
        return self._best.reward

    @property
    def slots(self) -> IntArray:
        return self.nodes - self._model.first_nodes

    def copy_for(self, model: Model) -> "Incumbent":
        """A copy that another thread can update, and that reports nothing."""
        return Incumbent(model, self.nodes, self._relative_gap, least_gap=self._least_gap)

    def within(
        self, model: Model, nodes: IntArray, report: Callable[[Result], None]
    ) -> "Incumbent":
        """For a part of the problem. Its gap is a little tighter, so that once that is closed,
        rounding does not keep this one open."""
        return Incumbent(model, nodes, 0.999 * self._relative_gap, report, self._least_gap / 2)

    def offer(self, nodes: IntArray, reward: float) -> None:
        """Adopt a plan if it is better by more than rounding could explain."""
        if reward > self.reward + 2 * self._model.epsilon:
            self.adopt(nodes)

    def offer_unscored(self, nodes: IntArray) -> None:
        """Offer a plan that is not scored yet, and may be over budget."""
        graph = self._model.graph
        spent_m_s = [along_path(graph, graph.cost_m_s, *path) for path in enumerate(nodes)]
        if (spent_m_s <= graph.budget_m_s).all():
            self.offer(nodes, LocalSearch(self._model, nodes).reward)

    def adopt(self, nodes: IntArray) -> None:
        self._best.move_to(nodes)
        self._best.descend()
        self._report(self.result())
