"""Among one-stage plans of equal reward, the one that spends the least over the whole fleet."""

import numpy as np

from rephase_services.optimizer.auto.oracles import Workshop
from rephase_services.optimizer.auto.record import Record
from rephase_services.optimizer.auto.stages import search_stage

_MOST_IMPROVEMENTS = 4096
_FRACTIONAL_TIES = 1e4
"""With fractional rewards, all the fuel is worth this many ties: far inside the gap of a proof."""


def spend_least(workshop: Workshop, record: Record) -> None:
    """Search the stage again, at a price on fuel so low that it only breaks ties."""
    model, graph = workshop.model, workshop.model.graph
    spent_m_s = graph.cost_m_s[record.nodes].sum()  # With one stage, an edge is its node.
    if spent_m_s == 0:
        return
    fuel_price = (model.quantum / 2 or _FRACTIONAL_TIES * model.tie) / spent_m_s
    price = fuel_price * graph.cost_m_s - (graph.edge_reward if len(graph.edge_reward) else 0.0)
    found = (
        np.empty((_MOST_IMPROVEMENTS, model.satellite_count), np.int32),
        np.empty(_MOST_IMPROVEMENTS),
    )
    limits = float(record.reward - fuel_price * spent_m_s + model.tie), -model.tie, workshop.effort
    count, _ = search_stage(
        workshop.tables[0], price - model.bias, limits, found, workshop.crew.stop
    )
    if count:
        record.adopt(found[0][count - 1, :, None].astype(np.int64))
