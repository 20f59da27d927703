"""One satellite over all stages: the most valuable path within its budget.

`value` is (node,), and -inf rules a node out. Pricing fuel instead of limiting it gives a bound,
the hope, from every node on; Pareto labels then search exactly what the hopes leave. The search
goes backwards in time, because that reads the cost matrices along their rows.
"""

import numpy as np

from rephase_services.arrays import FloatArray, IntArray
from rephase_services.compiled import NO, YES, bare_kernel, kernel
from rephase_services.optimizer.auto.graph import Graph
from rephase_services.optimizer.auto.labels import (
    COST,
    PARENT,
    PLACE,
    VALUE,
    Layers,
    open_layers,
    spread_labels,
)


@bare_kernel
def _relax_row(graph: Graph, row: int, hope: float, fuel_price: float, best: FloatArray) -> None:
    """Raise `best`, (slot,), by the moves from one origin. Plain loops, so that they vectorise."""
    cost_m_s = graph.cost_m_s[row:]
    if len(graph.edge_reward):
        edge_reward = graph.edge_reward[row:]
        for slot in range(len(best)):
            best[slot] = max(best[slot], hope + edge_reward[slot] - fuel_price * cost_m_s[slot])
    else:
        for slot in range(len(best)):
            best[slot] = max(best[slot], hope - fuel_price * cost_m_s[slot])


@bare_kernel
def _fill_hopes(
    graph: Graph,
    satellite: int,
    layers: Layers,
    fuel_price: float,
    hope: FloatArray,
    scratch: FloatArray,
) -> None:
    """`hope`, (layer, place): the most value less priced fuel from there on, itself included."""
    for stage in range(len(layers.size)):
        layer, first = len(layers.size) - 1 - stage, graph.first_node[stage, satellite]
        best = scratch[: graph.first_node[stage, satellite + 1] - first]
        for slot in range(len(best)):
            best[slot] = -np.inf if stage else 0.0
        for place in range(layers.size[layer + 1] if stage else 0):
            row = graph.first_edge[stage, satellite] + layers.column[layer + 1, place]
            _relax_row(graph, row, hope[layer + 1, place], fuel_price, best)
        for place in range(layers.size[layer]):
            own = layers.value[layer, place] - fuel_price * layers.toll_m_s[layer, place]
            hope[layer, place] = own + best[layers.node[layer, place] - first]


@bare_kernel
def _follow_hopes(
    graph: Graph, layers: Layers, fuel_price: float, hope: FloatArray
) -> tuple[float, float]:
    """The hope of the whole path, and what the path that has it costs."""
    whole, spent_m_s, chosen = -np.inf, 0.0, 0
    for layer in range(len(layers.size)):
        best, best_m_s, row = -np.inf, 0.0, layers.row[layer - 1, chosen] if layer else 0
        for place in range(layers.size[layer]):
            worth, move_m_s = hope[layer, place], 0.0
            if layer:
                edge = row + layers.column[layer, place]
                move_m_s = graph.cost_m_s[edge]
                worth += graph.edge_reward[edge] if len(graph.edge_reward) else 0.0
            if worth - fuel_price * move_m_s > best:
                best, chosen = worth - fuel_price * move_m_s, place
                best_m_s = move_m_s + layers.toll_m_s[layer, place]
        if best == -np.inf:
            return best, 0.0
        whole, spent_m_s = whole if layer else best, spent_m_s + best_m_s
    return whole, spent_m_s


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


@kernel
def _priced_hopes(graph: Graph, satellite: int, layers: Layers) -> tuple[FloatArray, float, float]:
    """The hopes, the fuel price behind them, and the bound that they give on any path's value.

    Any price is valid. The next call's moves towards where the best path is mostly just over
    budget, which leaves the fewest labels.
    """
    budget_m_s, hope = graph.budget_m_s[satellite], np.empty(layers.value.shape)
    even_price = (_span(layers) + 1e-9) / max(budget_m_s, 1e-3)
    fuel_price = graph.fuel_price[satellite] or even_price / 16
    fuel_price = min(max(fuel_price, even_price / 1024), even_price * 4)
    _fill_hopes(graph, satellite, layers, fuel_price, hope, np.empty(len(hope[0])))
    best, spent_m_s = _follow_hopes(graph, layers, fuel_price, hope)
    graph.fuel_price[satellite] = fuel_price * (1.12 if spent_m_s > budget_m_s else 0.65)
    return hope, fuel_price, best + fuel_price * budget_m_s


@bare_kernel
def _cheapest_best(labels: FloatArray, first: int, end: int, tie: float) -> tuple[float, int]:
    """The highest value among these labels, and the cheapest label within `tie` of it."""
    best, chosen = -np.inf, -1
    for label in range(first, end):
        best = max(best, labels[label, VALUE])
    for label in range(first, end):
        is_cheaper = chosen < 0 or labels[label, COST] < labels[chosen, COST]
        if labels[label, VALUE] >= best - tie and is_cheaper:
            chosen = label
    return best, chosen


@kernel
def best_path(
    graph: Graph, satellite: int, value: FloatArray, floor: float, tie: float, path: IntArray
) -> float:
    """The highest value of a path within the budget, or -inf if that is over `tie` below `floor`.

    Fills `path`, (stage,) nodes, with the cheapest path within `tie` of that value.
    """
    layers = open_layers(graph, satellite, value, YES)
    hope, fuel_price, bound = _priced_hopes(graph, satellite, layers)
    # A high floor leaves few labels, so lower it only as far as is needed.
    reach = min(bound - floor, _span(layers) + 1.0) / 9
    for attempt in range(4 if bound > -np.inf and bound >= floor - tie else 0):
        level = max(floor, bound - reach * 3.0**attempt - 1e-3 * reach) if attempt < 3 else floor
        limits = graph.budget_m_s[satellite], fuel_price, level - 2 * tie, tie
        labels, first_label = spread_labels(graph, layers, hope, limits)
        best, label = _cheapest_best(
            labels, first_label[-1, 0], first_label[-1, layers.size[-1]], tie
        )
        if label >= 0 and best >= level - tie:
            for stage in range(len(path)):
                path[stage] = layers.node[-1 - stage, int(labels[label, PLACE])]
                label = int(labels[label, PARENT])
            return best
        if level == floor:
            break
    return -np.inf


@bare_kernel
def _best_join(heads: FloatArray, tails: FloatArray, room_m_s: float) -> float:
    """The highest value of a head and a tail that fit together. Both rise in cost and value."""
    best, tail = -np.inf, len(tails) - 1
    for head in range(len(heads)):
        while tail >= 0 and heads[head, COST] + tails[tail, COST] > room_m_s:
            tail -= 1
        if tail >= 0:
            best = max(best, heads[head, VALUE] + tails[tail, VALUE])
    return best


@kernel
def best_through(
    graph: Graph, satellite: int, value: FloatArray, floor: float, through: FloatArray
) -> None:
    """Set `through`, (node,), at the satellite's open nodes: the highest value of a path that
    passes there within the budget, or -inf if that is below `floor`."""
    layers = open_layers(graph, satellite, value, YES)
    hope, fuel_price, _ = _priced_hopes(graph, satellite, layers)
    limits = graph.budget_m_s[satellite], fuel_price, floor, 0.0
    tails, first_tail = spread_labels(graph, layers, hope, limits)
    # The tails are the hopes of the search forwards.
    layers = open_layers(graph, satellite, value, NO)
    for stage in range(len(layers.size)):
        for place in range(layers.size[stage]):
            hope[stage, place] = -np.inf
            for tail in range(first_tail[-1 - stage, place], first_tail[-1 - stage, place + 1]):
                worth = tails[tail, VALUE] - fuel_price * tails[tail, COST]
                hope[stage, place] = max(hope[stage, place], worth)
    heads, first_head = spread_labels(graph, layers, hope, limits)
    for stage in range(len(layers.size)):
        for place in range(layers.size[stage]):
            # Head and tail both count this node.
            best = (
                _best_join(
                    heads[first_head[stage, place] : first_head[stage, place + 1]],
                    tails[first_tail[-1 - stage, place] : first_tail[-1 - stage, place + 1]],
                    limits[0] + layers.toll_m_s[stage, place],
                )
                - layers.value[stage, place]
            )
            through[layers.node[stage, place]] = best if best >= floor else -np.inf
