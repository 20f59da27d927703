"""A smaller, dense problem of just some of another's slots."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from rephase_services.arrays import BoolArray, FloatArray, IndexArray, IntArray
from rephase_services.optimizer.problem import Choices, Problem
from rephase_services.optimizer.ranges import numbers_in_ranges


@dataclass(frozen=True)
class Subset:
    """`slots`: [stage][satellite] (slot of `problem`,), each one's number in the original."""

    problem: Problem
    slots: list[list[IndexArray]]

    def renumbered(self, plan: IntArray) -> IntArray:
        """A plan of the original, in the slots of `problem`."""
        places = np.ndenumerate(plan)
        found = [self.slots[stage][who].searchsorted(slot) for (who, stage), slot in places]
        return np.array(found, np.int64).reshape(plan.shape)

    def restored(self, plan: IntArray) -> IntArray:
        found = [self.slots[stage][who][slot] for (who, stage), slot in np.ndenumerate(plan)]
        return np.array(found, np.int64).reshape(plan.shape)


def reached_slots(problem: Problem) -> Subset:
    """Of a problem of one stage, whose moves may be listed."""
    (stage,) = problem.stages
    slots = [choices.leaving(0)[1] for choices in stage.satellites]
    satellites = tuple(
        _only(choices, own, choices.delta_v_m_s.reshape(1, -1), choices.edge_reward)
        for choices, own in zip(stage.satellites, slots, strict=True)
    )
    return Subset(Problem((replace(stage, satellites=satellites),), problem.budget_m_s), [slots])


def open_slots(problem: Problem, first_node: IntArray, is_open: BoolArray) -> Subset:
    """Of a dense problem. `first_node` is its graph's, and `is_open` is (node,)."""
    slots = [
        [np.flatnonzero(is_open[first:end]).astype(np.int32) for first, end in pairwise(firsts)]
        for firsts in first_node
    ]
    stages, starts = [], [np.zeros(1, np.int32)] * problem.satellite_count
    for stage, origins, kept in zip(problem.stages, [starts, *slots], slots, strict=False):
        satellites = []
        for choices, own_origins, own in zip(stage.satellites, origins, kept, strict=True):
            moves = np.ix_(own_origins, own)
            edge_reward = None if choices.edge_reward is None else choices.edge_reward[moves]
            satellites.append(_only(choices, own, choices.delta_v_m_s[moves], edge_reward))
        stages.append(replace(stage, satellites=tuple(satellites)))
    return Subset(Problem(tuple(stages), problem.budget_m_s), slots)


def _only(
    choices: Choices, slots: IndexArray, delta_v_m_s: FloatArray, edge_reward: FloatArray | None
) -> Choices:
    counts = np.diff(choices.seen_starts)[slots]
    return Choices(
        seen_starts=np.concatenate([[0], np.cumsum(counts)]),
        seen_cells=choices.seen_cells[numbers_in_ranges(choices.seen_starts[slots], counts)],
        delta_v_m_s=delta_v_m_s,
        edge_reward=edge_reward,
    )
