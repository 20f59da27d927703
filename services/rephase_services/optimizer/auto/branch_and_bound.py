"""Close the gap by branch and bound, with new Lagrange multipliers in every branch."""

import heapq
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count

import numpy as np

from rephase_services.arrays import FloatArray
from rephase_services.optimizer.auto.branch import Branch
from rephase_services.optimizer.auto.branching import split
from rephase_services.optimizer.auto.decomposition import Decomposition
from rephase_services.optimizer.auto.diving import dive
from rephase_services.optimizer.auto.incumbent import Incumbent
from rephase_services.optimizer.auto.oracles import SearchContext

_ROOT_STEPS = 45
"""Bundle steps in the root's first round, which starts far from the best multipliers."""
_STEPS = 10
"""Bundle steps in every other round. More give a tighter bound, but a slower branch."""
_ROOT_ROUNDS = 20
"""The most rounds of bundle steps and an exact bound at the root, whose gains all branches share.
"""
_BRANCH_ROUNDS = 2
"""The same below the root. More rounds make a smaller tree of slower branches."""
_IMPROVE_EVERY = 2
"""Levels between searches for a better plan. More searches find it sooner, but prove nothing."""
_BOUND_EVERY = 3
"""Levels between exact bounds in branches that are far from closing. There a bound prunes nothing,
and only lowers the gap that is reported."""
_BATCH = 8
"""Branches searched at once. Fixed, so that the search is the same on any number of cores."""
_ANY_EFFORT = 2**62
"""No limit: once the root's stages have been searched, the tree is not abandoned."""
_MOST_OPEN_BYTES = 1 << 30
"""Above this much memory in open branches, the search goes depth first."""


@dataclass(order=True)
class _OpenBranch:
    """A child of `parent` that is still to be searched. The highest estimate sorts first."""

    rank: tuple[float, int]
    parent: Branch = field(compare=False)
    mask: FloatArray = field(compare=False)
    size_bytes: int = field(compare=False)


def branch_and_bound(
    context: SearchContext, root: Branch, incumbent: Incumbent, most_batches: int | None = None
) -> None:
    """Best-bound-first branch and bound, until the incumbent's gap is closed.

    Land and Doig (1960), "An Automatic Method of Solving Discrete Programming Problems". Raises
    UnfinishedError when stopped, or if the root's stages need more than the context's effort.
    `root` then keeps its multipliers for another try. With `most_batches`, it may also end with
    the gap still open, and the effort holds in every branch.
    """
    _tighten(context, root, incumbent, _ROOT_ROUNDS)
    context = context if most_batches else replace(context, effort=_ANY_EFFORT)
    serial, waiting = count(), list[_OpenBranch]()
    done = [(root, _child_masks(context, root, incumbent))]
    for batches in count():
        for parent, masks in done:
            for mask in masks:
                rank = -min(parent.estimate, parent.bound), next(serial)
                waiting.append(_OpenBranch(rank, parent, mask, parent.size_bytes // 2))
        waiting.sort()
        # Every plan that reaches the cutoff is in an open branch, so their highest bound holds.
        incumbent.update_tree_bound(max((each.parent.bound for each in waiting), default=-np.inf))
        if incumbent.is_closed or batches == most_batches:
            return
        batch = _take_batch(waiting, incumbent.cutoff)
        tasks = [partial(_explore, context, part, incumbent) for part in batch]
        outcomes = context.threads.run(tasks)
        for _, _, found in outcomes:
            incumbent.offer(found.nodes, found.reward)
        done = [(branch, masks) for branch, masks, _ in outcomes]


def _take_batch(waiting: list[_OpenBranch], cutoff: float) -> list[_OpenBranch]:
    waiting[:] = [part for part in waiting if part.parent.bound >= cutoff]
    if sum(part.size_bytes for part in waiting) < _MOST_OPEN_BYTES:
        batch = waiting[:_BATCH]
    else:  # The deepest branches close soonest, which frees memory.
        batch = heapq.nlargest(_BATCH, waiting, key=lambda part: part.parent.depth)
    waiting[:] = [part for part in waiting if part not in batch]
    return batch


def _explore(
    context: SearchContext, part: _OpenBranch, incumbent: Incumbent
) -> tuple[Branch, list[FloatArray], Incumbent]:
    context = replace(context, model=context.model.for_thread(), threads=context.threads.serial())
    branch, incumbent = part.parent.child(part.mask), incumbent.copy_for(context.model)
    _tighten(context, branch, incumbent, _BRANCH_ROUNDS)
    return branch, _child_masks(context, branch, incumbent), incumbent


def _tighten(context: SearchContext, branch: Branch, incumbent: Incumbent, rounds: int) -> None:
    decomposition = Decomposition(context, branch, incumbent)
    for index in range(rounds):
        is_first = branch.depth == index == 0
        if is_first and not branch.bundle.size.any():
            decomposition.start_multipliers()
        steps = _ROOT_STEPS if is_first else _STEPS
        estimate, has_converged = decomposition.minimise_dual(steps)
        if estimate >= incumbent.cutoff:
            decomposition.try_plans()
        if estimate >= incumbent.cutoff and is_first:
            dive(replace(context, threads=context.threads.serial()), branch, incumbent)
        if estimate >= incumbent.cutoff and index == 0 and branch.depth % _IMPROVE_EVERY == 1:
            decomposition.improve_plan()
        branch.estimate = estimate
        if branch.depth and decomposition.is_far_from_closing(estimate):
            if branch.depth % _BOUND_EVERY == 0:
                decomposition.exact_bound(estimate)
            return
        bound = decomposition.exact_bound(estimate)
        if branch.depth == 0:
            incumbent.update_tree_bound(branch.bound)
        if decomposition.is_closed:
            return
        # The estimate missed a fifth of the gap at most, so another round would gain little.
        if has_converged and bound - estimate <= (bound - incumbent.cutoff) / 5:
            return


def _child_masks(context: SearchContext, branch: Branch, incumbent: Incumbent) -> list[FloatArray]:
    """The masks of the branch's children. A branch with one plan left has that plan scored."""
    if branch.bound < incumbent.cutoff:
        return []
    masks = split(context, branch)
    if not masks:
        last_plan = np.flatnonzero(branch.mask == 0).reshape(context.model.stage_count, -1)
        incumbent.offer_unscored(np.ascontiguousarray(last_plan.T))
    return masks
