"""Among one-stage plans of equal reward, the one that spends the least over the whole fleet."""

import numpy as np

from rephase_services.optimizer.auto.oracles import Workshop
from rephase_services.optimizer.auto.record import Record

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
    floor = record.reward - fuel_price * spent_m_s + model.tie
    nodes, _, _ = workshop.improve(0, price - model.bias, floor, model.tie)
    if len(nodes):
        record.adopt(nodes[-1, :, None].astype(np.int64))
