"""Best-response local search, or block coordinate ascent with a satellite as the block."""

import numpy as np

from rephase_services.arrays import FloatArray, IntArray
from rephase_services.optimizer.auto.best_response import PlanState, replace_paths, respond
from rephase_services.optimizer.auto.coverage import empty_counts
from rephase_services.optimizer.auto.model import Model

_MOST_SWEEPS = 50
"""A guard against cycling among tied paths. A descent normally ends sooner, at a local optimum."""


class LocalSearch:
    """A plan within the budgets, `nodes`, that is changed in place, and its `reward`."""

    def __init__(self, model: Model, nodes: IntArray) -> None:
        self._graph, self._cells = model.graph, model.cells
        self._everyone = np.arange(model.satellite_count)
        self._state = PlanState(
            nodes=np.full_like(nodes, -1),
            counts=empty_counts(model.cells, model.satellite_count),
            mask=model.mask,
            value=np.empty(len(model.mask)),
            epsilon=model.epsilon,
        )
        self.reward = 0.0
        self.move_to(nodes)

    @property
    def nodes(self) -> IntArray:
        return self._state.nodes

    @property
    def gains(self) -> FloatArray:
        """(node,), after `descend`: what each would add to the other satellites' paths."""
        return self._state.value

    def move_to(self, nodes: IntArray) -> None:
        self.reward += replace_paths(self._graph, self._cells, self._state, nodes)

    def sweep(self, order: IntArray, temperature: float) -> None:
        self.reward += respond(
            self._graph, self._cells, self._state, order, temperature, 0.0, False
        )

    def reinsert(self, group: IntArray, temperature: float, lookahead: float) -> None:
        graph, cells = self._graph, self._cells
        self.reward += respond(graph, cells, self._state, group, temperature, lookahead, True)

    def descend(self) -> None:
        """Go on until no satellite has a better path, or a cheaper one that is as good."""
        for _ in range(_MOST_SWEEPS):
            before = self.nodes.copy()
            self.sweep(self._everyone, 0.0)
            if np.array_equal(before, self.nodes):
                break
