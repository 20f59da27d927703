"""Close the gap by branch and bound, with fresh prices in every branch."""

import heapq
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count

import numpy as np

from rephase_services.arrays import FloatArray
from rephase_services.optimizer.auto.branch import Branch
from rephase_services.optimizer.auto.decomposition import Decomposition
from rephase_services.optimizer.auto.diving import dive
from rephase_services.optimizer.auto.oracles import Workshop
from rephase_services.optimizer.auto.record import Record
from rephase_services.optimizer.auto.splitting import split

_ROOT_STEPS = 45
_STEPS = 15
_ROOT_ROUNDS = 20
_BRANCH_ROUNDS = 2
_DIVE_EVERY = 3
_BATCH = 4
_ANY_EFFORT = 2**62
_MOST_OPEN_BYTES = 1 << 30


@dataclass(order=True)
class _Open:
    """A part of `parent` that is still to be searched. The highest bound sorts first."""

    rank: tuple[float, int]
    parent: Branch = field(compare=False)
    bias: FloatArray = field(compare=False)
    size_bytes: int = field(compare=False)


def prove(workshop: Workshop, root: Branch, record: Record) -> None:
    """Search until the record is closed.

    Raises UnfinishedError when stopped, or if the root's stages need more than the workshop's
    effort. `root` then keeps its prices for another try.
    """
    _tighten(workshop, root, record, _ROOT_ROUNDS)
    workshop = replace(workshop, effort=_ANY_EFFORT)
    serial, waiting, done = count(), list[_Open](), [(root, _halves(workshop, root, record))]
    while True:
        for parent, biases in done:
            for bias in biases:
                rank = -parent.bound, next(serial)
                waiting.append(_Open(rank, parent, bias, parent.size_bytes // 2))
        waiting.sort()
        record.limit_sought(waiting[0].parent.bound if waiting else -np.inf)
        if record.is_closed:
            return
        batch = _take_batch(waiting, record.cutoff)
        outcomes = workshop.crew.run([partial(_explore, workshop, part, record) for part in batch])
        for _, _, found in outcomes:
            record.offer(found.nodes, found.reward)
        done = [(branch, biases) for branch, biases, _ in outcomes]


def _take_batch(waiting: list[_Open], cutoff: float) -> list[_Open]:
    waiting[:] = [part for part in waiting if part.parent.bound >= cutoff]
    if sum(part.size_bytes for part in waiting) < _MOST_OPEN_BYTES:
        batch = waiting[:_BATCH]
    else:  # The deepest end soonest, which frees memory.
        batch = heapq.nlargest(_BATCH, waiting, key=lambda part: part.parent.depth)
    waiting[:] = [part for part in waiting if part not in batch]
    return batch


def _explore(
    workshop: Workshop, part: _Open, record: Record
) -> tuple[Branch, list[FloatArray], Record]:
    workshop = replace(workshop, model=workshop.model.for_thread(), crew=workshop.crew.alone())
    branch, record = part.parent.child(part.bias), record.copy_for(workshop.model)
    _tighten(workshop, branch, record, _BRANCH_ROUNDS)
    return branch, _halves(workshop, branch, record), record


def _tighten(workshop: Workshop, branch: Branch, record: Record, rounds: int) -> None:
    decomposition = Decomposition(workshop, branch, record)
    for index in range(rounds):
        is_first = branch.depth == index == 0
        if is_first and not branch.bundle.size.any():
            decomposition.start_prices()
        steps = _ROOT_STEPS if is_first else _STEPS
        estimate, has_settled = decomposition.lower_prices(steps)
        if estimate >= record.cutoff:
            decomposition.try_plans()
        if estimate >= record.cutoff and index == 0 and branch.depth % _DIVE_EVERY == 0:
            dive(replace(workshop, crew=workshop.crew.alone()), branch, record)
        bound = decomposition.prove(estimate)
        if branch.depth == 0:
            record.limit_sought(branch.bound)
        if decomposition.is_closed:
            return
        if has_settled and bound - estimate <= (bound - record.cutoff) / 5:
            return


def _halves(workshop: Workshop, branch: Branch, record: Record) -> list[FloatArray]:
    if branch.bound < record.cutoff:
        return []
    biases = split(workshop.model.graph, branch)
    if not biases:
        last_plan = np.flatnonzero(branch.bias == 0).reshape(workshop.model.stage_count, -1)
        record.consider(np.ascontiguousarray(last_plan.T))
    return biases
