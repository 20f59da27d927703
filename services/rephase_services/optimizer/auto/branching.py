"""The branching rule: where to split a branch that its bound cannot close."""

import numpy as np

from rephase_services.arrays import FloatArray, IntArray
from rephase_services.optimizer.auto.branch import Branch
from rephase_services.optimizer.auto.bundle import Bundle, node_weights
from rephase_services.optimizer.auto.graph import Graph
from rephase_services.optimizer.auto.oracles import SearchContext
from rephase_services.optimizer.auto.stage_tables import StageTable

_LOSS_POWER = 6
"""A higher power keeps the splits on fewer stages. A stage tightens the bound little until several
splits have narrowed it."""
_HEAVIEST_CUTS = 40
"""The configurations of a stage from which its losses are estimated, pair by pair."""


def split(context: SearchContext, branch: Branch) -> list[FloatArray]:
    """Two masks that partition one satellite's nodes in one stage; none if one plan is left.

    The relaxation gives a satellite a mix of slots. It spares fuel by mixing slots whose Δv costs
    differ widely, and overlap by fitting each to the other satellites' slots. No plan can do both,
    so the split separates such slots where that fit is worth the most.
    """
    graph = context.model.graph
    # The 1e-6 lets slots that the bundle does not use be split too.
    mix = node_weights(branch.bundle, len(branch.mask)).mean(axis=0) + 1e-6
    loss = independence_losses(branch.bundle, context.tables)
    priority = (loss / (loss.max() or 1.0) + 1e-3) ** _LOSS_POWER
    best_score, halves = -1.0, []
    for stage, satellite in sorted(np.ndindex(loss.shape), key=lambda each: -priority[each]):
        if priority[stage, satellite] / 4 <= best_score:  # Shares of 0 to 1 vary by 1/4 at most.
            break
        first, end = graph.first_node[stage, satellite : satellite + 2]
        slots = np.flatnonzero(branch.mask[first:end] == 0)
        if len(slots) > 1:
            weight = mix[first + slots] / mix[first + slots].sum()
            score, order, split_at = _best_split(
                _fuel_profiles(graph, stage, satellite, slots), weight
            )
            score *= float(priority[stage, satellite])
            if score > best_score:
                best_score, halves = score, np.split(first + slots[order], [split_at])
    masks = [branch.mask.copy() for _ in halves]
    for mask, nodes in zip(masks, halves, strict=True):
        mask[nodes] = -np.inf
    return masks


def independence_losses(bundle: Bundle, tables: list[StageTable]) -> FloatArray:
    """(stage, satellite): the change in its overlap, were its slot drawn apart from the others'."""
    return np.array([_stage_losses(bundle, stage, table) for stage, table in enumerate(tables)])


def _stage_losses(bundle: Bundle, stage: int, table: StageTable) -> FloatArray:
    weight = bundle.weight[stage, : bundle.size[stage]]
    cuts = np.argsort(-weight, kind="stable")[: min(np.count_nonzero(weight), _HEAVIEST_CUTS)]
    weight, losses = weight[cuts] / weight[cuts].sum(), np.zeros(bundle.members[stage])
    rows = table.rows[bundle.nodes[stage, cuts, : len(losses)] - table.base]
    for satellite in range(len(losses)):
        others = np.bitwise_or.reduce(np.delete(rows, satellite, axis=1), axis=1)
        overlap = np.bitwise_count(rows[:, satellite, None] & others) @ table.reward
        losses[satellite] = abs(weight @ overlap @ weight - weight @ overlap.diagonal())
    return losses


def _fuel_profiles(graph: Graph, stage: int, satellite: int, slots: IntArray) -> FloatArray:
    """(slot, move): the share of the budget that each move into and out of a slot takes."""
    counts = [1, *np.diff(graph.first_node[:, satellite : satellite + 2]).ravel()]

    def costs_m_s(into: int) -> FloatArray:
        edges = graph.cost_m_s[graph.first_edge[into, satellite] :]
        return edges[: counts[into] * counts[into + 1]].reshape(counts[into], -1)

    moves_m_s = [costs_m_s(stage)[:, slots].T]
    if stage + 1 < len(graph.first_edge):
        moves_m_s.append(costs_m_s(stage + 1)[slots])
    shares = np.minimum(np.hstack(moves_m_s) / graph.budget_m_s[satellite], 1.0)
    profiles: FloatArray = shares / np.sqrt(shares.shape[1])
    return profiles


def _best_split(points: FloatArray, weight: FloatArray) -> tuple[float, IntArray, int]:
    """Order weighted points along their principal axis, and split where the variance between the
    two groups is greatest. Returns that variance, the order and the first group's size.

    After Boley (1998), "Principal Direction Divisive Partitioning". Any split is valid, so two
    power iterations give a good enough axis.
    """
    points = points - weight @ points
    axis = points[(weight * (points * points).sum(axis=1)).argmax()]
    for _ in range(2):
        axis = (weight * (points @ axis)) @ points
        axis /= np.linalg.norm(axis) + 1e-300
    position = points @ axis
    order = np.argsort(position, kind="stable")
    before = np.cumsum(weight[order])[:-1]
    variance = np.cumsum((weight * position)[order])[:-1] ** 2 / (before * (1 - before))
    return float(variance.max()), order, int(variance.argmax()) + 1
