"""Local search: satellites leave a plan and come back on their best path given the others."""

from typing import NamedTuple

import numpy as np

from rephase_services.arrays import BitArray, FloatArray, IntArray
from rephase_services.compiled import NO, YES, bare_kernel, kernel
from rephase_services.optimizer.auto.cells import Cells
from rephase_services.optimizer.auto.coverage import count_in, gain, promise
from rephase_services.optimizer.auto.graph import Graph, along_path
from rephase_services.optimizer.auto.paths import best_path


class Walker(NamedTuple):
    """A plan being changed. `bias` is (node,): 0, or -inf for a node not to move to.
    `value` is scratch of that shape. Rewards within `tie` count as equal."""

    nodes: IntArray
    counts: BitArray
    bias: FloatArray
    value: FloatArray
    tie: float


@bare_kernel
def _count_path(
    graph: Graph, cells: Cells, walker: Walker, satellite: int, is_leaving: bool
) -> float:
    """Add a satellite to the counts, or take it off. Returns the change in reward."""
    path = walker.nodes[satellite]
    change = along_path(graph, graph.edge_reward, satellite, path)
    for node in path:
        change += 0.0 if is_leaving else gain(cells, walker.counts, node)
        count_in(cells, walker.counts, node, is_leaving)
        change += gain(cells, walker.counts, node) if is_leaving else 0.0
    return -change if is_leaving else change


@bare_kernel
def replace_paths(graph: Graph, cells: Cells, walker: Walker, nodes: IntArray) -> float:
    """Put the satellites on these paths. Returns the change in reward. Node -1 is nowhere."""
    change = 0.0
    for satellite in range(len(nodes)):
        is_there = True
        for stage in range(nodes.shape[1]):
            is_there &= walker.nodes[satellite, stage] == nodes[satellite, stage]
        if is_there:
            continue
        if walker.nodes[satellite, 0] >= 0:
            change += _count_path(graph, cells, walker, satellite, YES)
        for stage in range(nodes.shape[1]):
            walker.nodes[satellite, stage] = nodes[satellite, stage]
        change += _count_path(graph, cells, walker, satellite, NO)
    return change


@kernel
def _return(
    graph: Graph, cells: Cells, walker: Walker, satellite: int, noise: float, trust: float
) -> float:
    """Put a satellite back on its best path. Returns the change in reward.

    Gains get Gumbel noise of scale `noise`, which makes the path a draw at that temperature, and
    `trust` times the reward of the cells that one more satellite could then complete.
    """
    path, value = walker.nodes[satellite], walker.value
    floor = along_path(graph, graph.edge_reward, satellite, path)
    for stage in range(len(path)):
        for node in range(
            graph.first_node[stage, satellite], graph.first_node[stage, satellite + 1]
        ):
            value[node] = 0.0 if node == path[stage] else walker.bias[node]
            if value[node] > -np.inf:
                value[node] += gain(cells, walker.counts, node)
                if noise:
                    value[node] -= noise * np.log(np.random.exponential() + 1e-300)
                if trust:
                    value[node] += trust * promise(cells, walker.counts, node)
        floor += value[path[stage]]
    best_path(graph, satellite, value, floor, walker.tie, path)
    return _count_path(graph, cells, walker, satellite, NO)


@kernel
def sweep(graph: Graph, cells: Cells, walker: Walker, order: IntArray, noise: float) -> float:
    """Let each satellite in `order` take its best path. Returns the change in reward."""
    change = 0.0
    for satellite in order:
        change += _count_path(graph, cells, walker, satellite, YES)
        change += _return(graph, cells, walker, satellite, noise, 0.0)
    return change


@kernel
def regroup(
    graph: Graph, cells: Cells, walker: Walker, group: IntArray, noise: float, trust: float
) -> float:
    """Take a group out together and put it back one by one. Returns the change in reward."""
    change = 0.0
    for satellite in group:
        change += _count_path(graph, cells, walker, satellite, YES)
    for satellite in group:
        is_last = satellite == group[-1]
        change += _return(graph, cells, walker, satellite, noise, 0.0 if is_last else trust)
    return change


@kernel
def seed_noise(seed: int) -> None:
    """Seed the calling thread's noise."""
    np.random.seed(seed)
