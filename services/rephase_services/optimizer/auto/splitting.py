"""Where to split a branch that its bound cannot close."""

import numpy as np

from rephase_services.arrays import FloatArray, IntArray
from rephase_services.optimizer.auto.branch import Branch
from rephase_services.optimizer.auto.bundle import mixes
from rephase_services.optimizer.auto.graph import Graph


def split(graph: Graph, branch: Branch) -> list[FloatArray]:
    """Two biases that share out one satellite's nodes in one stage; none if one plan is left.

    The bound is loose where it mixes slots that are far apart in fuel, so the cut goes there.
    """
    mix = mixes(branch.bundle, len(branch.bias)).mean(axis=0) + 1e-6
    best_score, halves = -1.0, []
    for stage, satellite in np.ndindex(graph.first_edge.shape):
        first, end = graph.first_node[stage, satellite : satellite + 2]
        slots = np.flatnonzero(branch.bias[first:end] == 0)
        if len(slots) > 1:
            weight = mix[first + slots] / mix[first + slots].sum()
            score, order, cut = _best_cut(_fuel_profiles(graph, stage, satellite, slots), weight)
            if score > best_score:
                best_score, halves = score, np.split(first + slots[order], [cut])
    biases = [branch.bias.copy() for _ in halves]
    for bias, nodes in zip(biases, halves, strict=True):
        bias[nodes] = -np.inf
    return biases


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


def _best_cut(points: FloatArray, weight: FloatArray) -> tuple[float, IntArray, int]:
    """Order weighted points along their main axis, and cut where that parts the most weight."""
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
