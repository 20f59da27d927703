"""The problem in the form that this engine works on."""

from dataclasses import dataclass, replace

import numpy as np

from rephase_services.arrays import BoolArray, FloatArray, IntArray
from rephase_services.optimizer.auto.cells import Cells, build_cells
from rephase_services.optimizer.auto.coverage import shares
from rephase_services.optimizer.auto.graph import Graph, build_graph
from rephase_services.optimizer.problem import Problem

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Model:
    """`bias`: (node,), 0, or -inf where no plan is sought. `shares`: see `coverage.shares`.

    Every plan's reward is a multiple of `quantum`, which is 0 for fractional rewards. `tie` is
    more than rounding can change a sum of rewards by. No plan is worth more than `first_bound`.
    `spread` is how much a satellite's slots differ in reward: the scale for steps and noise.
    """

    graph: Graph
    cells: Cells
    bias: FloatArray
    shares: FloatArray
    quantum: float
    tie: float
    first_bound: float
    spread: float

    @property
    def stage_count(self) -> int:
        return len(self.graph.first_node)

    @property
    def satellite_count(self) -> int:
        return len(self.graph.budget_m_s)

    @property
    def first_nodes(self) -> IntArray:
        """(satellite, stage): the node of slot 0."""
        return np.ascontiguousarray(self.graph.first_node[:, :-1].T)

    def stage_nodes(self, stage: int) -> slice:
        return slice(self.graph.first_node[stage, 0], self.graph.first_node[stage, -1])

    def for_thread(self) -> "Model":
        """A copy with its own fuel prices, so that threads cannot sway each other's ties."""
        return replace(self, graph=self.graph._replace(fuel_price=self.graph.fuel_price.copy()))


def build_model(problem: Problem) -> Model:
    graph, usable = build_graph(problem)
    cells = build_cells(problem, graph.first_node, usable)
    node_shares = shares(cells)
    starts = graph.first_node[:, :-1].ravel()
    coverage = np.maximum.reduceat(node_shares, starts).sum()
    gains = losses = 0.0
    if len(graph.edge_reward):
        gains = np.maximum.reduceat(graph.edge_reward, graph.first_edge.ravel()).clip(0).sum()
        losses = (
            np.minimum.reduceat(graph.edge_reward, graph.first_edge.ravel()).clip(None, 0).sum()
        )
    tie = _ROUNDING * (coverage + gains - losses) or _ROUNDING
    quantum = _quantum(problem, graph) if problem.has_whole_rewards else 0.0
    tie = min(tie, quantum / 8) if quantum else tie
    return Model(
        graph=graph,
        cells=cells,
        bias=np.where(usable, 0.0, -np.inf),
        shares=node_shares,
        quantum=quantum,
        tie=float(tie),
        first_bound=float(
            min(coverage, sum(stage.reward.sum() for stage in problem.stages)) + gains
        ),
        spread=max(
            _spread(node_shares, usable, starts), 1e-4 * (coverage + gains) / len(starts), tie
        ),
    )


def _spread(node_shares: FloatArray, usable: BoolArray, starts: IntArray) -> float:
    count, total, squares = (np.add.reduceat(node_shares**n * usable, starts) for n in range(3))
    deviation = np.sqrt((squares / count - (total / count) ** 2).clip(0))
    return float(deviation.sum() / max((count > 1).sum(), 1))


def _quantum(problem: Problem, graph: Graph) -> float:
    rewards = [stage.reward for stage in problem.stages] + [graph.edge_reward]
    return float(np.gcd.reduce(np.concatenate(rewards).astype(np.int64)) or 1)
