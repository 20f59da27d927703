"""One satellite over all stages: the most valuable path within its budget.

`value` is (node,), and -inf rules a node out. Lagrangian relaxation of the budget gives an upper
bound from every node on, as in Handler and Zang (1980), "A Dual Algorithm for the Constrained
Shortest Path Problem". `labels` then searches exactly what those bounds leave. The search goes
backwards in time, because that reads the cost matrices along their rows.
"""

import numpy as np

from rephase_services.arrays import FloatArray, IntArray
from rephase_services.compiled import NO, YES, bare_kernel, kernel
from rephase_services.optimizer.auto.fuel_table import bound_through, fuel_table
from rephase_services.optimizer.auto.graph import Graph
from rephase_services.optimizer.auto.labels import (
    COST,
    PARENT,
    PLACE,
    VALUE,
    Layers,
    extend_labels,
    no_table,
    open_layers,
    value_span,
)

_MANY_LABELS = 0.1
"""For each node. A search that fails with more than this repays the cost of a fuel table."""
_LABELS_PER_NODE = 4
"""With more than this, two fuel tables are quicker than finding the best path through each node."""
_GROWTH = 3
"""Each try at a best path reaches this many times as far below the bound as the try before."""


@bare_kernel
def _relax_row(graph: Graph, row: int, bound: float, multiplier: float, best: FloatArray) -> None:
    """Raise `best`, (slot,), by the moves from one origin. Plain loops, so that they vectorise."""
    cost_m_s = graph.cost_m_s[row:]
    if len(graph.edge_reward):
        edge_reward = graph.edge_reward[row:]
        for slot in range(len(best)):
            best[slot] = max(best[slot], bound + edge_reward[slot] - multiplier * cost_m_s[slot])
    else:
        for slot in range(len(best)):
            best[slot] = max(best[slot], bound - multiplier * cost_m_s[slot])


@bare_kernel
def _fill_bounds(
    graph: Graph,
    satellite: int,
    layers: Layers,
    fuel_multiplier: float,
    upper_bound: FloatArray,
    scratch: FloatArray,
) -> None:
    """Fill `upper_bound`, (layer, place): the best relaxed value from there on, itself included."""
    for stage in range(len(layers.size)):
        layer, first = len(layers.size) - 1 - stage, graph.first_node[stage, satellite]
        best = scratch[: graph.first_node[stage, satellite + 1] - first]
        for slot in range(len(best)):
            best[slot] = -np.inf if stage else 0.0
        for place in range(layers.size[layer + 1] if stage else 0):
            row = graph.first_edge[stage, satellite] + layers.to_edge[layer + 1, place]
            _relax_row(graph, row, upper_bound[layer + 1, place], fuel_multiplier, best)
        for place in range(layers.size[layer]):
            own = layers.value[layer, place] - fuel_multiplier * layers.start_m_s[layer, place]
            upper_bound[layer, place] = own + best[layers.node[layer, place] - first]


@bare_kernel
def _relaxed_path(
    graph: Graph, layers: Layers, fuel_multiplier: float, upper_bound: FloatArray
) -> tuple[float, float]:
    """The best relaxed value of a whole path, and that path's Δv cost."""
    total, spent_m_s, chosen = -np.inf, 0.0, 0
    for layer in range(len(layers.size)):
        best, best_m_s, row = -np.inf, 0.0, layers.from_edge[layer - 1, chosen] if layer else 0
        for place in range(layers.size[layer]):
            worth, move_m_s = upper_bound[layer, place], 0.0
            if layer:
                edge = row + layers.to_edge[layer, place]
                move_m_s = graph.cost_m_s[edge]
                worth += graph.edge_reward[edge] if len(graph.edge_reward) else 0.0
            if worth - fuel_multiplier * move_m_s > best:
                best, chosen = worth - fuel_multiplier * move_m_s, place
                best_m_s = move_m_s + layers.start_m_s[layer, place]
        if best == -np.inf:
            return best, 0.0
        total, spent_m_s = total if layer else best, spent_m_s + best_m_s
    return total, spent_m_s


@kernel
def _completion_bounds(
    graph: Graph, satellite: int, layers: Layers
) -> tuple[FloatArray, float, float]:
    """The nodes' upper bounds, the fuel multiplier behind them, and a bound on any path's value.

    A feasible path leaves 0 or more fuel, so crediting that at any multiplier of 0 or more cannot
    lower its value. The constants here therefore affect only speed. The multiplier rises slowly and
    falls fast from call to call, so that the relaxed path is usually just over budget, which leaves
    the fewest labels.
    """
    budget_m_s, upper_bound = graph.budget_m_s[satellite], np.empty(layers.value.shape)
    # The multiplier at which the whole budget is worth the whole range of values.
    scale = (value_span(layers) + 1e-9) / max(budget_m_s, 1e-3)
    fuel_multiplier = graph.fuel_multiplier[satellite] or scale / 16
    fuel_multiplier = min(max(fuel_multiplier, scale / 1024), scale * 4)
    scratch = np.empty(len(upper_bound[0]))
    _fill_bounds(graph, satellite, layers, fuel_multiplier, upper_bound, scratch)
    best, spent_m_s = _relaxed_path(graph, layers, fuel_multiplier, upper_bound)
    graph.fuel_multiplier[satellite] = fuel_multiplier * (1.12 if spent_m_s > budget_m_s else 0.65)
    return upper_bound, fuel_multiplier, best + fuel_multiplier * budget_m_s


@bare_kernel
def _cheapest_best(labels: FloatArray, first: int, end: int, epsilon: float) -> tuple[float, int]:
    """The highest value among these labels, and the cheapest label within `epsilon` of it."""
    best, chosen = -np.inf, -1
    for label in range(first, end):
        best = max(best, labels[label, VALUE])
    for label in range(first, end):
        is_cheaper = chosen < 0 or labels[label, COST] < labels[chosen, COST]
        if labels[label, VALUE] >= best - epsilon and is_cheaper:
            chosen = label
    return best, chosen


@kernel
def best_path(
    graph: Graph, satellite: int, value: FloatArray, floor: float, epsilon: float, paths: IntArray
) -> float:
    """The highest value of a path within the budget; -inf if over `epsilon` below `floor`.

    `paths` is (row, stage) nodes. Its first row takes the cheapest path within `epsilon` of that
    value. Any other rows take other good paths that the search came across, or are left alone.
    """
    layers = open_layers(graph, satellite, value, YES)
    upper_bound, fuel_multiplier, bound = _completion_bounds(graph, satellite, layers)
    # A high floor leaves few labels, so try levels below the bound before the caller's floor. Each
    # try is exact above its own level. Despite rounding, the third reaches a floor that is near.
    table, span = no_table(), value_span(layers) + 1.0
    reach = max(min(bound - floor, span / _GROWTH**2), 0.0) / (_GROWTH**2 - 0.01)
    while bound > -np.inf and bound >= floor - epsilon:
        level = max(floor, bound - reach) if 0 < reach < 2 * span else floor
        limits = graph.budget_m_s[satellite], fuel_multiplier, level - 2 * epsilon, epsilon
        labels, first_label = extend_labels(graph, layers, upper_bound, table, limits, np.inf)
        first, end = first_label[-1, 0], first_label[-1, layers.size[-1]]
        best, label = _cheapest_best(labels, first, end, epsilon)
        if label >= 0 and best >= level - epsilon:
            for row in range(len(paths)):
                if row:  # Labels stand by first slot, so each share of them starts elsewhere.
                    share = (end - first) / (len(paths) - 1)
                    start, stop = first + int((row - 1) * share), first + int(row * share)
                    label = _cheapest_best(labels, start, stop, 0.0)[1]
                for stage in range(len(layers.size) if label >= 0 else 0):
                    paths[row, stage] = layers.node[-1 - stage, int(labels[label, PLACE])]
                    label = int(labels[label, PARENT])
            return best
        if level == floor:
            break
        reach *= _GROWTH
        if end > _MANY_LABELS * upper_bound.size and not (
            len(table.units) or len(graph.edge_reward)
        ):
            table = fuel_table(graph, satellite, layers)
            bound, reach = -np.inf, span / _GROWTH**3
            for place in range(layers.size[0]):
                bound = max(
                    bound, min(level, table.base[0] + table.unit * table.units[0, place, -1])
                )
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
    passes there within the budget, or -inf if that is below `floor`. Where an exact search would be
    slow, the values are upper bounds."""
    layers = open_layers(graph, satellite, value, YES)
    upper_bound, fuel_multiplier, _ = _completion_bounds(graph, satellite, layers)
    limits = graph.budget_m_s[satellite], fuel_multiplier, floor, 0.0
    table = no_table()
    most_labels = np.inf
    if len(layers.size) > 1 and not len(graph.edge_reward):
        most_labels = 64.0
        for size in layers.size:
            most_labels += _LABELS_PER_NODE * size
    tails, first_tail = extend_labels(graph, layers, upper_bound, table, limits, most_labels)
    if not len(tails):
        bound_through(graph, satellite, value, floor, through)
        return
    # The backward labels give the upper bounds for the forward search.
    layers = open_layers(graph, satellite, value, NO)
    for stage in range(len(layers.size)):
        for place in range(layers.size[stage]):
            upper_bound[stage, place] = -np.inf
            for tail in range(first_tail[-1 - stage, place], first_tail[-1 - stage, place + 1]):
                worth = tails[tail, VALUE] - fuel_multiplier * tails[tail, COST]
                upper_bound[stage, place] = max(upper_bound[stage, place], worth)
    heads, first_head = extend_labels(graph, layers, upper_bound, table, limits, np.inf)
    for stage in range(len(layers.size)):
        for place in range(layers.size[stage]):
            # Head and tail both count this node.
            room_m_s = limits[0] + layers.start_m_s[stage, place]
            own_heads = heads[first_head[stage, place] : first_head[stage, place + 1]]
            own_tails = tails[first_tail[-1 - stage, place] : first_tail[-1 - stage, place + 1]]
            best = _best_join(own_heads, own_tails, room_m_s) - layers.value[stage, place]
            through[layers.node[stage, place]] = best if best >= floor else -np.inf
