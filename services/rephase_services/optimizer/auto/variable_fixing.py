"""Rule nodes out by a bound that ignores overlap: quick, and tight where there is little."""

from dataclasses import replace
from functools import partial

import numpy as np

from rephase_services.optimizer.auto.incumbent import Incumbent
from rephase_services.optimizer.auto.model import Model
from rephase_services.optimizer.auto.paths import best_path, best_through
from rephase_services.optimizer.auto.thread_pool import ThreadPool

_WIDEST_GAP = 5.0
"""In units of `reward_scale`. A wider gap rules out too little to pay for the search."""


def fix_variables(model: Model, incumbent: Incumbent, threads: ThreadPool) -> Model:
    """The model without the nodes that no plan better than the incumbent can use.

    Reduced-cost fixing on paths, as in Irnich, Desaulniers, Desrosiers and Hadjar (2010),
    "Path-Reduced Costs for Eliminating Arcs in Routing and Scheduling".
    """
    graph, value = model.graph, model.shares + model.mask
    searches = [
        partial(best_path, graph, satellite, value, -np.inf, 0.0, path[None])
        for satellite, path in enumerate(incumbent.nodes.copy())
    ]
    best = threads.run(searches)
    # A plan is worth at most the sum of its paths' shares. So in a plan that reaches the cutoff, no
    # path is further below its satellite's best than the gap. `epsilon` allows for rounding.
    bound = sum(best) + model.epsilon
    incumbent.update_bound(bound)
    gap = bound - incumbent.cutoff
    if not 0 <= gap <= _WIDEST_GAP * model.reward_scale:
        return model
    through = np.full(len(value), -np.inf)
    fixings = [
        partial(best_through, graph, satellite, value, own_best - gap - model.epsilon, through)
        for satellite, own_best in enumerate(best)
    ]
    threads.run(fixings)
    return replace(model, mask=np.where(through > -np.inf, 0.0, -np.inf))
