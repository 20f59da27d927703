"""Rule nodes out by a bound that ignores overlap: quick, and tight where there is little."""

from dataclasses import replace

import numpy as np

from rephase_services.optimizer.auto.model import Model
from rephase_services.optimizer.auto.paths import best_path, best_through
from rephase_services.optimizer.auto.record import Record

_WIDEST_GAP = 5.0
"""In units of the model's `spread`. A wider gap rules out too little to pay for the search."""


def sieve(model: Model, record: Record) -> Model:
    """The model without nodes that no plan better than the record's can use."""
    graph, value = model.graph, model.shares + model.bias
    best = [
        best_path(graph, satellite, value, -np.inf, 0.0, path)
        for satellite, path in enumerate(record.nodes.copy())
    ]
    # A plan is worth no more than its nodes' shares, so no path in it may fall short by the gap.
    bound = sum(best) + model.tie
    record.limit(bound)
    gap = bound - record.cutoff
    if not 0 <= gap <= _WIDEST_GAP * model.spread:
        return model
    through = np.full(len(value), -np.inf)
    for satellite, own_best in enumerate(best):
        best_through(graph, satellite, value, own_best - gap - model.tie, through)
    return replace(model, bias=np.where(through > -np.inf, 0.0, -np.inf))
