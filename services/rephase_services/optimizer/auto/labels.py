"""A labelling algorithm for one satellite's resource-constrained path.

Irnich and Desaulniers (2005), "Shortest Path Problems with Resource Constraints". A label is a
partial path from one end of the horizon to a node, with its Δv cost and its value. A node keeps
only the labels that no other dominates, and that can still reach a floor. A relaxed value is a
value less the fuel multiplier times the cost.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rephase_services.arrays import FloatArray, IntArray
from rephase_services.compiled import ZERO, bare_kernel, kernel
from rephase_services.optimizer.auto.graph import Graph

COST, VALUE, PARENT, PLACE = range(4)
_BUCKETS = 64
"""Cost buckets for the quick dominance test. More reject more labels, but are slower to update."""
LEVELS = 256
"""Of fuel, in a `FuelTable`. More make it tighter, but no longer fit the vector registers."""


class FuelTable(NamedTuple):
    """From a node on, itself included, a path earns at most `base[layer]` plus `unit` times
    `units[layer, place, level]`, with that level of fuel left. The last level is the whole budget.
    0 units mean that the fuel is too little for any path."""

    units: NDArray[np.uint16]
    base: FloatArray
    unit: float


class Layers(NamedTuple):
    """One satellite's open nodes in order of travel, which may be backwards; each (layer, place).

    The move from place a to place b of the next layer is edge `from_edge[.., a] + to_edge[.., b]`.
    The move into the first stage counts as part of its node, and costs `start_m_s`.
    """

    size: IntArray
    node: IntArray
    from_edge: IntArray
    to_edge: IntArray
    value: FloatArray
    start_m_s: FloatArray


@kernel
def no_table() -> FuelTable:
    return FuelTable(np.empty((0, 0, 0), np.uint16), np.empty(0), 0.0)


@kernel
def open_layers(graph: Graph, satellite: int, value: FloatArray, is_backward: bool) -> Layers:
    stage_count, width = len(graph.first_node), 0
    for firsts in graph.first_node:
        width = max(width, firsts[satellite + 1] - firsts[satellite])
    ints, floats = np.empty((3, stage_count, width), np.int64), np.zeros((2, stage_count, width))
    node, as_origin, as_destination = ints[0], ints[1], ints[2]
    size = np.zeros(stage_count, np.int64)
    for stage in range(stage_count):
        layer = stage_count - 1 - stage if is_backward else stage
        first, after = graph.first_node[stage, satellite], min(stage + 1, stage_count - 1)
        next_count = graph.first_node[after, satellite + 1] - graph.first_node[after, satellite]
        for slot in range(graph.first_node[stage, satellite + 1] - first):
            if value[first + slot] > -np.inf:
                place, edge = size[layer], graph.first_edge[stage, satellite] + slot
                node[layer, place], floats[0, layer, place] = first + slot, value[first + slot]
                as_origin[layer, place], as_destination[layer, place] = slot * next_count, edge
                if stage == 0:
                    floats[1, layer, place] = graph.cost_m_s[edge]
                    if len(graph.edge_reward):
                        floats[0, layer, place] += graph.edge_reward[edge]
                size[layer] += 1
    if is_backward:
        return Layers(size, node, as_destination, as_origin, floats[0], floats[1])
    return Layers(size, node, as_origin, as_destination, floats[0], floats[1])


@bare_kernel
def value_span(layers: Layers) -> float:
    """How far apart the nodes' values can put two paths."""
    span = 0.0
    for layer in range(len(layers.size)):
        low, high = np.inf, -np.inf
        for place in range(layers.size[layer]):
            low, high = min(low, layers.value[layer, place]), max(high, layers.value[layer, place])
        span += max(high - low, 0.0)
    return span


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
    labels: FloatArray,
    first: int,
    end: int,
    fuel_multiplier: float,
    origins: IntArray,
    relaxed: FloatArray,
) -> tuple[int, float]:
    """Group a layer's labels by place. `origins` takes each group's first label and its place, and
    `relaxed` its best relaxed value. Returns the number of groups, and the best of `relaxed`."""
    count, best_relaxed = 0, -np.inf
    for label in range(first, end):
        if label == first or labels[label, PLACE] != labels[label - 1, PLACE]:
            origins[count, 0], origins[count, 1] = label, labels[label, PLACE]
            relaxed[count] = -np.inf
            count += 1
        worth = labels[label, VALUE] - fuel_multiplier * labels[label, COST]
        relaxed[count - 1], best_relaxed = max(relaxed[count - 1], worth), max(best_relaxed, worth)
    origins[count, 0] = end
    return count, best_relaxed


@bare_kernel
def _extend(
    graph: Graph,
    layers: Layers,
    upper_bound: FloatArray,
    table: FuelTable,
    limits: tuple[float, float, float, float],
    labels: FloatArray,
    first_label: IntArray,
    scratch: tuple[IntArray, FloatArray, FloatArray],
) -> bool:
    """Fill `labels`, and `first_label`: (layer, place + 1). False if `labels` is too short."""
    budget_m_s, fuel_multiplier, floor, epsilon = limits
    origins, relaxed, buckets = scratch
    labels[0, COST] = labels[0, VALUE] = labels[0, PLACE] = 0.0
    start, end, buckets_per_m_s = ZERO, ZERO + 1, (_BUCKETS - 1) / budget_m_s
    levels_per_m_s = (LEVELS - 1) / budget_m_s
    for layer in range(len(layers.size)):
        previous, start = start, end
        count, best_relaxed = _list_origins(
            labels, previous, start, fuel_multiplier, origins, relaxed
        )
        for place in range(layers.size[layer]):
            first = first_label[layer, place] = end
            if end + start - previous > len(labels):
                return False
            # Leftover fuel has non-negative value, so a label's relaxed value, plus the node's
            # upper bound, plus the multiplier times the budget, bounds every feasible path that
            # extends it. A label that cannot reach the floor even so is pruned.
            needed = floor - upper_bound[layer, place] - fuel_multiplier * budget_m_s
            if not needed < np.inf or (best_relaxed < needed and not len(graph.edge_reward)):
                continue
            start_m_s, to_edge = layers.start_m_s[layer, place], layers.to_edge[layer, place]
            # A quick dominance test: each bucket holds the best value among cheaper buckets.
            for bucket in range(_BUCKETS):
                buckets[bucket] = -np.inf
            for origin in range(count):
                move_m_s, move_reward = start_m_s, 0.0
                if layer:
                    edge = np.uint64(layers.from_edge[layer - 1, origins[origin, 1]] + to_edge)
                    move_m_s += graph.cost_m_s[edge]
                    move_reward = graph.edge_reward[edge] if len(graph.edge_reward) else 0.0
                own_needed = needed - move_reward + fuel_multiplier * (move_m_s - start_m_s)
                parents_end = origins[origin + 1, 0] if relaxed[origin] >= own_needed else 0
                for parent in range(origins[origin, 0], parents_end):
                    spent_m_s, value = labels[parent, COST], labels[parent, VALUE]
                    if spent_m_s + move_m_s > budget_m_s:
                        break
                    bucket = int((spent_m_s + move_m_s) * buckets_per_m_s)
                    total = value + move_reward + layers.value[layer, place]
                    can_reach = value - fuel_multiplier * spent_m_s >= own_needed
                    if len(table.units):
                        left_m_s = budget_m_s - spent_m_s - move_m_s + start_m_s
                        level = int(left_m_s * levels_per_m_s + 1e-6)
                        units = table.units[layer, place, level]
                        rest = table.base[layer] + table.unit * units
                        can_reach &= (units > 0) & (value + rest >= floor)
                    if (total > buckets[bucket]) & can_reach:
                        label = spent_m_s + move_m_s, total, float(parent), float(place)
                        end = _insert(labels, first, end, label)
                        for above in range(bucket + 1, _BUCKETS):
                            buckets[above] = max(buckets[above], total)
                        # In the last layer, cost only breaks ties.
                        if layer == len(layers.size) - 1:
                            for below in range(bucket + 1):
                                buckets[below] = max(buckets[below], total - 2 * epsilon)
        first_label[layer, layers.size[layer]] = end
    return True


@kernel
def extend_labels(
    graph: Graph,
    layers: Layers,
    upper_bound: FloatArray,
    table: FuelTable,
    limits: tuple[float, float, float, float],
    most_labels: float,
) -> tuple[FloatArray, IntArray]:
    """The labels, (label, field), and where each node's start among them, (layer, place + 1).

    `limits`: the budget, the fuel multiplier, the floor and epsilon. `upper_bound`, (layer, place),
    bounds the relaxed value from a node on, itself included. `table` may be `no_table()`.
    The search gives up, and returns no labels, if it needs room for over `most_labels`.
    """
    layer_count, width = upper_bound.shape
    first_label = np.empty((layer_count, width + 1), np.int64)
    scratch = np.empty((width + 1, 2), np.int64), np.empty(width), np.empty(_BUCKETS)
    labels = np.empty((int(min(2048, most_labels)), 4))
    while not _extend(graph, layers, upper_bound, table, limits, labels, first_label, scratch):
        if len(labels) >= most_labels:
            return labels[:0], first_label
        labels = np.empty((int(min(8 * len(labels), most_labels)), 4))
    return labels, first_label
