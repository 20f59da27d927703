"""Large neighbourhood search that moves every satellite of one stage at once.

Shaw (1998), "Using Constraint Programming and Local Search Methods to Solve Vehicle Routing
Problems". Where satellites overlap heavily, none can leave its slot alone without a loss.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle

import numpy as np

from rephase_services.arrays import FloatArray, IntArray
from rephase_services.optimizer.auto.local_search import LocalSearch
from rephase_services.optimizer.auto.oracles import SearchContext
from rephase_services.optimizer.auto.paths import best_path, best_through

_EFFORT = 100_000
"""Placements in one search of a stage. The best configuration usually comes long before its proof.
"""
_MOST_SACRIFICE = 8.0
"""In units of `reward_scale`: what a satellite may give up in the other stages. More widens the
neighbourhood, and slows its search."""


def respond_by_stage(context: SearchContext, search: LocalSearch, stages: Sequence[int]) -> None:
    """Improve the plan of `search` by these stages in turn, until none of them helps."""
    context, failures = replace(context, effort=_EFFORT), 0
    search.descend()
    nodes, reward, gains = search.nodes.copy(), search.reward, search.gains.copy()
    for stage in cycle(stages):
        if failures == len(stages) or context.threads.stop[0]:
            break
        failures += 1
        if (trial := _best_response(context, nodes, gains, stage)) is not None:
            search.move_to(trial)
            search.descend()
            if search.reward > reward + 2 * context.model.epsilon:
                nodes, reward, gains = search.nodes.copy(), search.reward, search.gains.copy()
                failures = 1
    search.move_to(nodes)


def _best_response(
    context: SearchContext, nodes: IntArray, gains: FloatArray, stage: int
) -> IntArray | None:
    """The plan with the stage's best configuration, or None if it has that already.

    A slot is worth the best path through it, as if the other satellites kept their paths elsewhere.
    """
    model, own = context.model, context.model.stage_nodes(stage)
    value, through = gains.copy(), np.full(len(gains), -np.inf)
    value[own] = np.where(gains[own] > -np.inf, 0.0, -np.inf)
    for satellite, path in enumerate(nodes):
        floor = value[path].sum() - _MOST_SACRIFICE * model.reward_scale
        best_through(model.graph, satellite, value, floor, through)
    found = context.improve(stage, -through, -np.inf, model.epsilon)[0]
    if not len(found) or np.array_equal(found[-1], nodes[:, stage]):
        return None
    value[own], trial = -np.inf, nodes.copy()
    value[found[-1]] = 0.0
    # A satellite keeps its path if the slot proves out of reach: `through` may be an upper bound.
    for satellite, path in enumerate(trial):
        best_path(model.graph, satellite, value, -np.inf, model.epsilon, path[None])
    return trial
