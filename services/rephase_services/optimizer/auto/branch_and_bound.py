"""Close the gap by branch and bound, with new Lagrange multipliers in every branch."""

from bisect import insort
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from rephase_services.arrays import FloatArray
from rephase_services.optimizer.auto.branch import Branch
from rephase_services.optimizer.auto.branching import split
from rephase_services.optimizer.auto.decomposition import Decomposition
from rephase_services.optimizer.auto.diving import dive
from rephase_services.optimizer.auto.incumbent import Incumbent
from rephase_services.optimizer.auto.oracles import SearchContext
from rephase_services.optimizer.auto.thread_pool import TaskQueue

_ROOT_STEPS = 45
"""Bundle steps in the root's first round, which starts far from the best multipliers."""
_STEPS = 14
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
_AT_ONCE = 6
"""Branches under way at once. Fixed, so that the search is the same on any number of cores. More
keep the cores busier, but learn of a better plan later."""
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


_Explored = tuple[Branch, list[FloatArray], Incumbent]
"""A branch, its children's masks, and the best plan that its search knew."""


def branch_and_bound(
    context: SearchContext, root: Branch, incumbent: Incumbent, most_branches: int | None = None
) -> None:
    """Best-bound-first branch and bound, until the incumbent's gap is closed.

    Land and Doig (1960), "An Automatic Method of Solving Discrete Programming Problems". Raises
    UnfinishedError when stopped, or if the root's stages need more than the context's effort.
    `root` then keeps its multipliers for another try. With `most_branches`, it may also end with
    the gap still open, and the effort holds in every branch.
    """
    _tighten(context, root, incumbent, _ROOT_ROUNDS)
    context = context if most_branches else replace(context, effort=_ANY_EFFORT)
    serial, waiting, started = count(), list[_OpenBranch](), deque[_OpenBranch]()
    branch, masks = root, _child_masks(context, root, incumbent)
    with TaskQueue[_Explored](context.threads) as searches:
        for done in count():
            for mask in masks:
                rank = -min(branch.estimate, branch.bound), next(serial)
                insort(waiting, _OpenBranch(rank, branch, mask, branch.size_bytes // 2))
            waiting = [part for part in waiting if part.parent.bound >= incumbent.cutoff]
            # Every plan that reaches the cutoff is in an open branch, so their highest bound holds.
            bounds = (part.parent.bound for part in (*waiting, *started))
            incumbent.update_tree_bound(max(bounds, default=-np.inf))
            if incumbent.is_closed or done == most_branches:
                return
            while waiting and len(started) < _AT_ONCE:
                started.append(_take_next(waiting))
                searches.add(_exploration(context, started[-1], incumbent))
            branch, masks, found = searches.next()
            started.popleft()
            incumbent.offer(found.nodes, found.reward)


def _take_next(waiting: list[_OpenBranch]) -> _OpenBranch:
    if sum(part.size_bytes for part in waiting) < _MOST_OPEN_BYTES:
        return waiting.pop(0)
    # The deepest branches close soonest, which frees memory.
    return waiting.pop(int(np.argmax([part.parent.depth for part in waiting])))


def _exploration(
    context: SearchContext, part: _OpenBranch, incumbent: Incumbent
) -> Callable[[], _Explored]:
    """A task with its own copy of all that may change before it runs."""
    context = replace(context, model=context.model.for_thread(), threads=context.threads.serial())
    incumbent = incumbent.copy_for(context.model)

    def explore() -> _Explored:
        branch = part.parent.child(part.mask)
        _tighten(context, branch, incumbent, _BRANCH_ROUNDS)
        return branch, _child_masks(context, branch, incumbent), incumbent

    return explore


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
