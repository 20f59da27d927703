"""Bounds on the rest of a path that depend on the fuel that is left.

A dynamic program over (node, fuel), with every cost rounded down to a whole level of fuel, so that
no path within the budget is lost. This is state-space relaxation: Christofides, Mingozzi and Toth
(1981), "State-Space Relaxation Procedures for the Computation of Bounds to Routing Problems".
Values are rounded up to 16 bits, so that one instruction compares many levels.
"""

import numpy as np
from numpy.typing import NDArray

from rephase_services.arrays import FloatArray, IntArray
from rephase_services.compiled import NO, YES, bare_kernel, kernel
from rephase_services.optimizer.auto.graph import Graph
from rephase_services.optimizer.auto.labels import (
    LEVELS,
    FuelTable,
    Layers,
    open_layers,
    value_span,
)
from rephase_services.optimizer.auto.level_rows import raise_row

_MOST_UNITS = 2**16 - 1
_ROUNDING = 1e-12
"""The relative error allowed for in a sum of values: some thousands of roundings of a double."""
_BLOCK = 24
"""Rows of the next layer that are taken at a time, so that they stay in the fastest cache."""


@bare_kernel
def _add_moves(
    graph: Graph,
    budget_m_s: float,
    layers: Layers,
    layer: int,
    units: NDArray[np.uint16],
    scratch: tuple[NDArray[np.uint16], IntArray],
) -> None:
    """Raise a layer's rows to the best of the next layer's, each shifted by its move's cost."""
    (padded, starts), per_m_s = scratch, (LEVELS - 1) / budget_m_s
    for first in range(0, layers.size[layer + 1], _BLOCK):
        to_edge = layers.to_edge[layer + 1, first : min(first + _BLOCK, layers.size[layer + 1])]
        # A row comes after as many levels of debt, so that a move shifts it and keeps its length.
        for after in range(len(to_edge)):
            row, copy = units[layer + 1, first + after], padded[(2 * after + 1) * LEVELS :]
            for level in range(LEVELS):
                copy[level] = row[level]
        for place in range(layers.size[layer]):
            count, from_edge = np.uint64(0), layers.from_edge[layer, place]
            for after in range(len(to_edge)):
                cost_m_s = graph.cost_m_s[np.uint64(from_edge + to_edge[after])]
                shift = int((cost_m_s if cost_m_s < budget_m_s else budget_m_s) * per_m_s)
                starts[count] = (2 * after + 1) * LEVELS - shift
                count += np.uint64(cost_m_s <= budget_m_s)
            raise_row(units[layer, place], padded, starts, count)


@kernel
def fuel_table(graph: Graph, satellite: int, layers: Layers) -> FuelTable:
    """The table of a satellite whose moves earn nothing.

    The move into the first stage counts only if that stage is the last layer.
    """
    budget_m_s, last = graph.budget_m_s[satellite], len(layers.size) - 1
    # Each node's value is rounded up by a unit at most, for which the largest sum leaves room.
    unit = (value_span(layers) + 1e-300) / (_MOST_UNITS - 2 * (last + 1))
    units, base = np.zeros((*layers.value.shape, LEVELS), np.uint16), np.zeros(last + 2)
    scratch = np.zeros(_BLOCK * 2 * LEVELS, np.uint16), np.empty(_BLOCK, np.int64)
    for layer in range(last, -1, -1):
        lowest = np.inf if layers.size[layer] else 0.0
        for place in range(layers.size[layer]):
            lowest = min(lowest, layers.value[layer, place])
        base[layer] = lowest + _ROUNDING * abs(lowest) + base[layer + 1]
        if layer < last:
            _add_moves(graph, budget_m_s, layers, layer, units, scratch)
        for place in range(layers.size[layer]):
            row = units[layer, place]
            own = np.uint16((layers.value[layer, place] - lowest) / unit + 1.001)
            for level in range(LEVELS):
                row[level] = np.uint16(row[level] + own) if row[level] else np.uint16(0)
            start_level = min(layers.start_m_s[layer, place] * (LEVELS - 1) / budget_m_s, LEVELS)
            for level in range(int(start_level) if layer == last else LEVELS, LEVELS):
                row[np.uint64(level)] = own
    return FuelTable(units, base[:-1], unit)


@kernel
def bound_through(
    graph: Graph, satellite: int, value: FloatArray, floor: float, through: FloatArray
) -> None:
    """Set `through`, (node,), at the satellite's open nodes: an upper bound on any path that passes
    there within the budget, or -inf if that is below `floor`. There are two stages or more."""
    heads = fuel_table(graph, satellite, open_layers(graph, satellite, value, YES))
    layers = open_layers(graph, satellite, value, NO)
    tails = fuel_table(graph, satellite, layers)
    for stage in range(len(layers.size)):
        base = heads.base[-1 - stage] + tails.base[stage]
        for place in range(layers.size[stage]):
            head, tail = heads.units[-1 - stage, place], tails.units[stage, place]
            most = np.int32(0)
            for level in range(LEVELS):
                before, after = head[level], tail[np.uint64(LEVELS - 1 - level)]
                both = np.int32(before + after) if min(before, after) else np.int32(0)
                most = max(most, both)
            # Head and tail both count this node.
            best = base + most * tails.unit - layers.value[stage, place]
            through[layers.node[stage, place]] = best if most and best >= floor else -np.inf
