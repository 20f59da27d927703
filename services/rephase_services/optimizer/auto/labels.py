"""Pareto labels over one satellite's nodes.

A label is a path from one end of the horizon to a node, with its cost and value. Each node keeps
only the labels that no other beats on both, and that can still reach a floor.
"""

from typing import NamedTuple

import numpy as np

from rephase_services.arrays import FloatArray, IntArray
from rephase_services.compiled import ZERO, bare_kernel, kernel
from rephase_services.optimizer.auto.graph import Graph

COST, VALUE, PARENT, PLACE = range(4)
_STAIRS = 64


class Layers(NamedTuple):
    """One satellite's open nodes in order of travel, which may be backwards; each (layer, place).

    The move from place a to place b of the next layer is edge `row[.., a] + column[.., b]`. The
    move into the first stage counts as part of its node: hence `toll_m_s`.
    """

    size: IntArray
    node: IntArray
    row: IntArray
    column: IntArray
    value: FloatArray
    toll_m_s: FloatArray


@kernel
def open_layers(graph: Graph, satellite: int, value: FloatArray, is_backward: bool) -> Layers:
    stage_count, width = len(graph.first_node), 0
    for firsts in graph.first_node:
        width = max(width, firsts[satellite + 1] - firsts[satellite])
    whole, real = np.empty((3, stage_count, width), np.int64), np.zeros((2, stage_count, width))
    node, as_origin, as_destination = whole[0], whole[1], whole[2]
    size = np.zeros(stage_count, np.int64)
    for stage in range(stage_count):
        layer = stage_count - 1 - stage if is_backward else stage
        first, after = graph.first_node[stage, satellite], min(stage + 1, stage_count - 1)
        next_count = graph.first_node[after, satellite + 1] - graph.first_node[after, satellite]
        for slot in range(graph.first_node[stage, satellite + 1] - first):
            if value[first + slot] > -np.inf:
                place, edge = size[layer], graph.first_edge[stage, satellite] + slot
                node[layer, place], real[0, layer, place] = first + slot, value[first + slot]
                as_origin[layer, place], as_destination[layer, place] = slot * next_count, edge
                if stage == 0:
                    real[1, layer, place] = graph.cost_m_s[edge]
                    real[0, layer, place] += (
                        graph.edge_reward[edge] if len(graph.edge_reward) else 0
                    )
                size[layer] += 1
    if is_backward:
        return Layers(size, node, as_destination, as_origin, real[0], real[1])
    return Layers(size, node, as_origin, as_destination, real[0], real[1])


@bare_kernel
def _insert(labels: FloatArray, first: int, end: int, label: tuple[float, ...]) -> int:
    """Put a label among `labels[first:end]`, which rise in cost and value. Returns the new end."""
    at = first
    while at < end and labels[at, COST] <= label[COST]:
        at += 1
    if at > first and labels[at - 1, VALUE] >= label[VALUE]:
        return end
    if at > first and labels[at - 1, COST] == label[COST]:
        at -= 1
    kept = at
    while kept < end and labels[kept, VALUE] <= label[VALUE]:
        kept += 1
    shift = at + 1 - kept
    for step in range(end - kept if shift else 0):
        source = end - 1 - step if shift > 0 else kept + step
        for field in range(4):
            labels[source + shift, field] = labels[source, field]
    for field in range(4):
        labels[at, field] = label[field]
    return end + shift


@bare_kernel
def _list_origins(
    labels: FloatArray, first: int, end: int, fuel_price: float, origins: IntArray, lead: FloatArray
) -> tuple[int, float]:
    """Group a layer's labels by place. `origins` takes each group's first label and its place, and
    `lead` its best value less priced fuel. Returns how many groups there are, and the best lead."""
    count, best_lead = 0, -np.inf
    for label in range(first, end):
        if label == first or labels[label, PLACE] != labels[label - 1, PLACE]:
            origins[count, 0], origins[count, 1], lead[count] = (
                label,
                labels[label, PLACE],
                -np.inf,
            )
            count += 1
        worth = labels[label, VALUE] - fuel_price * labels[label, COST]
        lead[count - 1], best_lead = max(lead[count - 1], worth), max(best_lead, worth)
    origins[count, 0] = end
    return count, best_lead


@bare_kernel
def _spread(
    graph: Graph,
    layers: Layers,
    hope: FloatArray,
    limits: tuple[float, float, float, float],
    labels: FloatArray,
    first_label: IntArray,
    scratch: tuple[IntArray, FloatArray, FloatArray],
) -> bool:
    """Fill `labels`, and `first_label`: (layer, place + 1). False if `labels` is too short."""
    budget_m_s, fuel_price, floor, tie = limits
    origins, lead, stairs = scratch
    labels[0, COST] = labels[0, VALUE] = labels[0, PLACE] = 0.0
    start, end, stairs_per_m_s = ZERO, ZERO + 1, (_STAIRS - 1) / budget_m_s
    for layer in range(len(layers.size)):
        previous, start = start, end
        count, best_lead = _list_origins(labels, previous, start, fuel_price, origins, lead)
        for place in range(layers.size[layer]):
            first = first_label[layer, place] = end
            if end + start - previous > len(labels):
                return False
            # Unspent fuel is worth 0 or more, so no completion is worth more than its hope.
            needed = floor - hope[layer, place] - fuel_price * budget_m_s
            if not needed < np.inf or (best_lead < needed and not len(graph.edge_reward)):
                continue
            toll_m_s, column = layers.toll_m_s[layer, place], layers.column[layer, place]
            # A quick test of dominance: the best value for less than each stair's cost.
            for stair in range(_STAIRS):
                stairs[stair] = -np.inf
            for origin in range(count):
                move_m_s, move_reward = toll_m_s, 0.0
                if layer:
                    edge = np.uint64(layers.row[layer - 1, origins[origin, 1]] + column)
                    move_m_s += graph.cost_m_s[edge]
                    move_reward = graph.edge_reward[edge] if len(graph.edge_reward) else 0.0
                own_needed = needed - move_reward + fuel_price * (move_m_s - toll_m_s)
                for parent in range(
                    origins[origin, 0], origins[origin + 1, 0] if lead[origin] >= own_needed else 0
                ):
                    spent_m_s, value = labels[parent, COST], labels[parent, VALUE]
                    if spent_m_s + move_m_s > budget_m_s:
                        break
                    stair = int((spent_m_s + move_m_s) * stairs_per_m_s)
                    total = value + move_reward + layers.value[layer, place]
                    if (total > stairs[stair]) & (value - fuel_price * spent_m_s >= own_needed):
                        label = spent_m_s + move_m_s, total, float(parent), float(place)
                        end = _insert(labels, first, end, label)
                        for above in range(stair + 1, _STAIRS):
                            stairs[above] = max(stairs[above], total)
                        if layer == len(layers.size) - 1:  # At the end, fuel only breaks ties.
                            for below in range(stair + 1):
                                stairs[below] = max(stairs[below], total - 2 * tie)
        first_label[layer, layers.size[layer]] = end
    return True


@kernel
def spread_labels(
    graph: Graph, layers: Layers, hope: FloatArray, limits: tuple[float, float, float, float]
) -> tuple[FloatArray, IntArray]:
    """The labels, (label, field), and where each node's start among them, (layer, place + 1).

    `limits`: the budget, the fuel price, the floor and the tie. `hope`, (layer, place), bounds the
    value less priced fuel from a node on, itself included.
    """
    first_label = np.empty((hope.shape[0], hope.shape[1] + 1), np.int64)
    scratch = np.empty((hope.shape[1] + 1, 2), np.int64), np.empty(hope.shape[1]), np.empty(_STAIRS)
    labels = np.empty((2048, 4))
    while not _spread(graph, layers, hope, limits, labels, first_label, scratch):
        labels = np.empty((8 * len(labels), 4))
    return labels, first_label
