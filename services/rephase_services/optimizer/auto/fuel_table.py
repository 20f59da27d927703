"""Bounds on the rest of a path that depend on the fuel that is left.

A dynamic program over (node, fuel), with every cost rounded down to a whole level of fuel, so that
no path within the budget is lost. This is state-space relaxation: Christofides, Mingozzi and Toth
(1981), "State-Space Relaxation Procedures for the Computation of Bounds to Routing Problems".
"""

import numpy as np

from rephase_services.arrays import BitArray, FloatArray, SingleArray
from rephase_services.compiled import NO, YES, ZERO, bare_kernel, inline_kernel, kernel
from rephase_services.optimizer.auto.graph import Graph
from rephase_services.optimizer.auto.labels import Layers, open_layers

_THROUGH_LEVELS = ZERO + 128
"""Levels of fuel behind `bound_through`. More rule out more nodes, more slowly."""
_ROUNDING = 2.4e-7
"""Four times the relative error of one operation in single precision, which halves the time."""


@bare_kernel
def _raise_row(row: SingleArray, padded: SingleArray, starts: BitArray) -> None:
    """Raise a row to the stretches of `padded` at `starts`, four at a time to store less."""
    last = len(starts) - 1
    for index in range(0, len(starts), 4):
        a, b = starts[index], starts[min(index + 1, last)]
        c, d = starts[min(index + 2, last)], starts[min(index + 3, last)]
        for level in range(np.uint64(len(row))):
            first = _higher(padded[a + level], padded[b + level])
            second = _higher(padded[c + level], padded[d + level])
            row[level] = _higher(row[level], _higher(first, second))


@inline_kernel
def _higher(one: float, other: float) -> float:
    """`max` without its care for NaN, so that it is one instruction."""
    return one if one > other else other


@kernel
def fuel_table(graph: Graph, satellite: int, layers: Layers, levels: int) -> SingleArray:
    """(layer, place, level): the most that a path can earn from that node on, itself included, with
    that much fuel left. The last level is the whole budget. There are no edge rewards.

    The move into the first stage counts only if that stage is the last layer.
    """
    budget_m_s, last = graph.budget_m_s[satellite], len(layers.size) - 1
    per_m_s, largest_sum = (levels - 1) / budget_m_s, 0.0
    table = np.empty((last + 1, layers.value.shape[1], levels), np.float32)
    # A row comes after as many levels of debt, so that a move shifts it and keeps its length.
    padded = np.empty(table.shape[1] * 2 * levels, np.float32)
    starts = np.empty(table.shape[1], np.uint64)
    for layer in range(last, -1, -1):
        largest = 0.0
        for place in range(layers.size[layer]):
            largest = max(largest, abs(layers.value[layer, place]))
        largest_sum += largest
        for after in range(layers.size[layer + 1] if layer < last else 0):
            for level in range(levels):
                padded[np.uint64(2 * after * levels + level)] = -np.inf
                padded[np.uint64((2 * after + 1) * levels + level)] = table[layer + 1, after, level]
        for place in range(layers.size[layer]):
            row = table[layer, place]
            first = int(min(layers.start_m_s[layer, place] * per_m_s, levels))
            for level in range(levels):
                row[level] = 0.0 if layer == last and level >= first else -np.inf
            count = 0
            for after in range(layers.size[layer + 1] if layer < last else 0):
                edge = layers.from_edge[layer, place] + layers.to_edge[layer + 1, after]
                cost_m_s = graph.cost_m_s[np.uint64(edge)]
                starts[count] = (2 * after + 1) * levels - int(min(cost_m_s, budget_m_s) * per_m_s)
                count += cost_m_s <= budget_m_s
            _raise_row(row, padded, starts[:count])
            own = np.float32(layers.value[layer, place] + _ROUNDING * largest_sum)
            for level in range(levels):
                row[level] += own
    return table


@kernel
def bound_through(
    graph: Graph, satellite: int, value: FloatArray, floor: float, through: FloatArray
) -> None:
    """Set `through`, (node,), at the satellite's open nodes: an upper bound on any path that passes
    there within the budget, or -inf if that is below `floor`. There are two stages or more."""
    heads = fuel_table(graph, satellite, open_layers(graph, satellite, value, YES), _THROUGH_LEVELS)
    layers = open_layers(graph, satellite, value, NO)
    tails = fuel_table(graph, satellite, layers, _THROUGH_LEVELS)
    for stage in range(len(layers.size)):
        for place in range(layers.size[stage]):
            head, tail, best = heads[-1 - stage, place], tails[stage, place], -np.inf
            for level in range(len(head)):
                best = max(best, np.float64(head[level]) + tail[len(head) - 1 - level])
            best -= layers.value[stage, place]  # Head and tail both count this node.
            through[layers.node[stage, place]] = best if best >= floor else -np.inf
