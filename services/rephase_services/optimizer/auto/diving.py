"""Good plans from a branch's prices: keep halving the slots that the bound leans on."""

import numpy as np

from rephase_services.optimizer.auto.branch import Branch
from rephase_services.optimizer.auto.bundle import mixes
from rephase_services.optimizer.auto.decomposition import Decomposition
from rephase_services.optimizer.auto.oracles import Workshop
from rephase_services.optimizer.auto.record import Record
from rephase_services.optimizer.auto.splitting import split

_STEPS = 7


def dive(workshop: Workshop, branch: Branch, record: Record) -> None:
    """Goes down the heavier half while its estimated bound can beat the record. Proves nothing."""
    weight = mixes(branch.bundle, len(branch.bias)).sum(axis=0)
    branch = branch.child(np.where(weight > 0, branch.bias, -np.inf))
    while biases := split(workshop.model.graph, branch):
        weight = mixes(branch.bundle, len(branch.bias)).sum(axis=0)
        for bias in sorted(biases, key=lambda half: -weight[half == 0].sum()):
            child = branch.child(bias)
            decomposition = Decomposition(workshop, child, record)
            if decomposition.lower_prices(_STEPS)[0] >= record.cutoff:
                decomposition.try_plans()
                branch = child
                break
        else:
            return
