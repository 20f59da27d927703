"""A diving heuristic: good plans from following one path down the tree."""

import numpy as np

from rephase_services.optimizer.auto.branch import Branch
from rephase_services.optimizer.auto.branching import split
from rephase_services.optimizer.auto.bundle import node_weights
from rephase_services.optimizer.auto.decomposition import Decomposition
from rephase_services.optimizer.auto.incumbent import Incumbent
from rephase_services.optimizer.auto.oracles import SearchContext

_STEPS = 7
"""Bundle steps at each level. A dive needs only a direction, so it takes fewer than a branch does.
"""


def dive(context: SearchContext, branch: Branch, incumbent: Incumbent) -> None:
    """Keep to the nodes that the bundle uses, then branch repeatedly without backtracking.

    Each level takes the child with more weight, or else the other, if its estimated bound reaches
    the cutoff. Plans found go to `incumbent`. Nothing is proven.
    """
    weight = node_weights(branch.bundle, len(branch.mask)).sum(axis=0)
    branch = branch.child(np.where(weight > 0, branch.mask, -np.inf))
    while masks := split(context, branch):
        weight = node_weights(branch.bundle, len(branch.mask)).sum(axis=0)
        for mask in sorted(masks, key=lambda half: -weight[half == 0].sum()):
            child = branch.child(mask)
            decomposition = Decomposition(context, child, incumbent)
            if decomposition.minimise_dual(_STEPS)[0] >= incumbent.cutoff:
                decomposition.try_plans()
                branch = child
                break
        else:
            return
