"""Good plans, without a proof."""

import numpy as np

from rephase_services.arrays import IntArray
from rephase_services.optimizer.auto.coverage import empty_counts
from rephase_services.optimizer.auto.model import Model
from rephase_services.optimizer.auto.moves import Walker, regroup, replace_paths, sweep

_MOST_SWEEPS = 50


class LocalSearch:
    """A plan within the budgets, `nodes`, that is changed in place, and its `reward`."""

    def __init__(self, model: Model, nodes: IntArray) -> None:
        self._graph, self._cells = model.graph, model.cells
        self._everyone = np.arange(model.satellite_count)
        self._walker = Walker(
            nodes=np.full_like(nodes, -1),
            counts=empty_counts(model.cells, model.satellite_count),
            bias=model.bias,
            value=np.empty(len(model.bias)),
            tie=model.tie,
        )
        self.reward = 0.0
        self.move_to(nodes)

    @property
    def nodes(self) -> IntArray:
        return self._walker.nodes

    def move_to(self, nodes: IntArray) -> None:
        self.reward += replace_paths(self._graph, self._cells, self._walker, nodes)

    def sweep(self, order: IntArray, noise: float) -> None:
        self.reward += sweep(self._graph, self._cells, self._walker, order, noise)

    def regroup(self, group: IntArray, noise: float, trust: float) -> None:
        self.reward += regroup(self._graph, self._cells, self._walker, group, noise, trust)

    def settle(self) -> None:
        """Go on until no satellite has a better path, or a cheaper one that is as good."""
        for _ in range(_MOST_SWEEPS):
            before = self.nodes.copy()
            self.sweep(self._everyone, 0.0)
            if np.array_equal(before, self.nodes):
                break
