"""One satellite over all stages: the most valuable path within its budget.

`value` is (node,), and -inf rules a node out. A label is a path from the start, with its cost and
value. Each node keeps only labels that no other beats on both, and that can still reach a floor.
"""

from typing import NamedTuple

import numpy as np

from rephase_services.arrays import FloatArray, IntArray
from rephase_services.compiled import bare_kernel, kernel
from rephase_services.optimizer.auto.graph import Graph

_COST, _VALUE, _PARENT, _PLACE = range(4)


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
def _layers(graph: Graph, satellite: int, value: FloatArray, is_backward: bool) -> Layers:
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


@kernel
def _hopes(
    graph: Graph, layers: Layers, fuel_price: float, hope: FloatArray
) -> tuple[float, float]:
    """Fill `hope`, (layer, place): the most value, less priced fuel, from there on, itself included.

    Returns the hope of the whole path, and what the path that has it costs.
    """
    cost_m_s, edge_reward, column = graph.cost_m_s, graph.edge_reward, layers.column
    spent_m_s = np.empty(hope.shape)
    last = len(layers.size) - 1
    for layer in range(last, -1, -1):
        for place in range(layers.size[layer]):
            best, best_m_s, row = 0.0, 0.0, layers.row[layer, place]
            if layer < last:
                best = -np.inf
                for ahead in range(layers.size[layer + 1]):
                    edge = np.uint64(row + column[layer + 1, ahead])
                    worth = hope[layer + 1, ahead] - fuel_price * cost_m_s[edge]
                    if len(edge_reward):
                        worth += edge_reward[edge]
                    if worth > best:
                        best, best_m_s = worth, cost_m_s[edge] + spent_m_s[layer + 1, ahead]
            toll_m_s = layers.toll_m_s[layer, place]
            hope[layer, place] = best + layers.value[layer, place] - fuel_price * toll_m_s
            spent_m_s[layer, place] = best_m_s + toll_m_s
    best, best_m_s = -np.inf, 0.0
    for place in range(layers.size[0]):
        if hope[0, place] > best:
            best, best_m_s = hope[0, place], spent_m_s[0, place]
    return best, best_m_s


@bare_kernel
def _span(layers: Layers) -> float:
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
    while at < end and labels[at, _COST] <= label[_COST]:
        at += 1
    if at > first and labels[at - 1, _VALUE] >= label[_VALUE]:
        return end
    if at > first and labels[at - 1, _COST] == label[_COST]:
        at -= 1
    kept = at
    while kept < end and labels[kept, _VALUE] <= label[_VALUE]:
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
        if label == first or labels[label, _PLACE] != labels[label - 1, _PLACE]:
            origins[count, 0], origins[count, 1], lead[count] = (
                label,
                labels[label, _PLACE],
                -np.inf,
            )
            count += 1
        worth = labels[label, _VALUE] - fuel_price * labels[label, _COST]
        lead[count - 1], best_lead = max(lead[count - 1], worth), max(best_lead, worth)
    origins[count, 0] = end
    return count, best_lead


@bare_kernel
def _spread(
    graph: Graph,
    layers: Layers,
    hope: FloatArray,
    limits: tuple[float, float, float],
    labels: FloatArray,
    first_label: IntArray,
    scratch: tuple[IntArray, FloatArray],
) -> bool:
    """Fill `labels`, and `first_label`: (layer, place + 1). False if `labels` is too short."""
    budget_m_s, fuel_price, floor = limits
    origins, lead = scratch
    labels[0, _COST] = labels[0, _VALUE] = labels[0, _PLACE] = 0.0
    start, end = 0, 1
    for layer in range(len(layers.size)):
        previous, start = start, end
        count, best_lead = _list_origins(labels, previous, start, fuel_price, origins, lead)
        for place in range(layers.size[layer]):
            first = first_label[layer, place] = end
            if end + start - previous > len(labels):
                return False
            # Unspent fuel is worth 0 or more, so no completion is worth more than its hope.
            needed = floor - hope[layer, place] - fuel_price * budget_m_s
            toll_m_s, column = layers.toll_m_s[layer, place], layers.column[layer, place]
            for origin in range(count if best_lead >= needed or len(graph.edge_reward) else 0):
                move_m_s = move_reward = 0.0
                if layer:
                    edge = layers.row[layer - 1, origins[origin, 1]] + column
                    move_m_s = graph.cost_m_s[edge]
                    move_reward = graph.edge_reward[edge] if len(graph.edge_reward) else 0.0
                if not lead[origin] + move_reward - fuel_price * move_m_s >= needed:
                    continue
                for parent in range(origins[origin, 0], origins[origin + 1, 0]):
                    spent_m_s = labels[parent, _COST] + move_m_s
                    value = labels[parent, _VALUE] + move_reward
                    if spent_m_s + toll_m_s > budget_m_s:
                        break
                    if value - fuel_price * spent_m_s >= needed:
                        value += layers.value[layer, place]
                        label = spent_m_s + toll_m_s, value, float(parent), float(place)
                        end = _insert(labels, first, end, label)
        first_label[layer, layers.size[layer]] = end
    return True


@kernel
def _labels(
    graph: Graph, layers: Layers, hope: FloatArray, limits: tuple[float, float, float]
) -> tuple[FloatArray, IntArray]:
    first_label = np.empty((hope.shape[0], hope.shape[1] + 1), np.int64)
    scratch = np.empty((hope.shape[1] + 1, 2), np.int64), np.empty(hope.shape[1])
    labels = np.empty((2048, 4))
    while not _spread(graph, layers, hope, limits, labels, first_label, scratch):
        labels = np.empty((8 * len(labels), 4))
    return labels, first_label


@kernel
def _priced_hopes(
    graph: Graph, satellite: int, layers: Layers, hope: FloatArray
) -> tuple[float, float]:
    """Fill `hope`, and move the fuel price towards where the best path just spends the budget.

    Returns the price that was used, and the bound that it gives on any path's value.
    """
    budget_m_s, fuel_price = graph.budget_m_s[satellite], graph.fuel_price[satellite]
    even_price = (_span(layers) + 1e-9) / max(budget_m_s, 1e-3)
    fuel_price = (
        min(max(fuel_price, even_price / 1024), even_price * 4) if fuel_price else even_price / 8
    )
    best, spent_m_s = _hopes(graph, layers, fuel_price, hope)
    graph.fuel_price[satellite] = fuel_price * (1.25 if spent_m_s > budget_m_s else 0.8)
    return fuel_price, best + fuel_price * budget_m_s


@kernel
def best_path(
    graph: Graph, satellite: int, value: FloatArray, floor: float, tie: float, path: IntArray
) -> float:
    """The highest value of a path within the budget, or -inf if that is below `floor`.

    Fills `path`, (stage,) nodes, with the cheapest path within `tie` of that value.
    """
    layers = _layers(graph, satellite, value, np.bool_(False))
    hope = np.empty(layers.value.shape)
    fuel_price, bound = _priced_hopes(graph, satellite, layers, hope)
    last = len(path) - 1
    # A high floor leaves few labels, so lower it only as far as is needed.
    reach = min(bound - floor, _span(layers) + 1.0) / 16
    for attempt in range(4 if bound > -np.inf and bound >= floor - tie else 0):
        level = max(floor, bound - reach * 4.0**attempt) if attempt < 3 else floor
        limits = graph.budget_m_s[satellite], fuel_price, level - 2 * tie
        labels, first_label = _labels(graph, layers, hope, limits)
        ends = range(first_label[last, 0], first_label[last, layers.size[last]])
        best = -np.inf
        for label in ends:
            best = max(best, labels[label, _VALUE])
        if len(ends) and best >= level - tie:
            chosen = -1
            for label in ends:
                is_cheaper = chosen < 0 or labels[label, _COST] < labels[chosen, _COST]
                if labels[label, _VALUE] >= best - tie and is_cheaper:
                    chosen = label
            for stage in range(last, -1, -1):
                path[stage] = layers.node[stage, int(labels[chosen, _PLACE])]
                chosen = int(labels[chosen, _PARENT])
            return best
        if level == floor:
            break
    return -np.inf


@kernel
def best_through(
    graph: Graph, satellite: int, value: FloatArray, floor: float, through: FloatArray
) -> None:
    """Set `through`, (node,), at the satellite's open nodes: the highest value of a path that
    passes there within the budget, or -inf if that is below `floor`."""
    budget_m_s = graph.budget_m_s[satellite]
    sides = []
    for is_backward in (np.bool_(True), np.bool_(False)):
        layers = _layers(graph, satellite, value, is_backward)
        hope = np.empty(layers.value.shape)
        fuel_price, _ = _priced_hopes(graph, satellite, layers, hope)
        sides.append(_labels(graph, layers, hope, (budget_m_s, fuel_price, floor)))
    (tails, first_tail), (heads, first_head) = sides[0], sides[1]
    for stage in range(len(layers.size)):
        for place in range(layers.size[stage]):
            # Head and tail both count this node.
            room_m_s, best = budget_m_s + layers.toll_m_s[stage, place], -np.inf
            tail = first_tail[-1 - stage, place + 1] - 1
            for head in range(first_head[stage, place], first_head[stage, place + 1]):
                first = first_tail[-1 - stage, place]
                while tail >= first and heads[head, _COST] + tails[tail, _COST] > room_m_s:
                    tail -= 1
                if tail >= first:
                    best = max(best, heads[head, _VALUE] + tails[tail, _VALUE])
            best -= layers.value[stage, place]
            through[layers.node[stage, place]] = best if best >= floor else -np.inf
