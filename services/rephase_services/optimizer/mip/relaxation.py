"""The linear relaxation, solved with only the moves and cells that its prices call for.

Harvey has millions of moves, and its optimum uses a few dozen. Each round solves a small program,
and then adds the moves that look best at its prices and the cells whose reward it overdrew.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rephase_services.arrays import BoolArray, FloatArray, IntArray
from rephase_services.optimizer.bounds import slot_sums
from rephase_services.optimizer.mip.backends import solve_linear
from rephase_services.optimizer.mip.model import Model, build_model
from rephase_services.optimizer.mip.pricing import Prices, Pricing
from rephase_services.optimizer.mip.reduction import Moves, Reduced, keep_cells, viewing_slots
from rephase_services.optimizer.problem import Problem

_SLOTS_PER_ROUND = 16
_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Round:
    """The best prices so far, and whether their bound is the relaxation's optimum."""

    pricing: Pricing
    is_optimal: bool = False


def relax(reduced: Reduced, plan: IntArray, deadline_s: float) -> Iterator[Round]:
    """At least one round. The first has the prices of the paper's bound, so none is above it."""
    problem = reduced.problem
    shares = [stage.reward / stage.threshold for stage in problem.stages]
    best = pricing = Pricing(reduced, Prices(shares, np.zeros(problem.satellite_count)))
    yield Round(best)
    moves = _moves_of(problem, plan)
    _add_moves(moves, pricing.best_moves(_SLOTS_PER_ROUND))
    capped = [np.zeros(len(share), dtype=bool) for share in shares]
    while time.monotonic() < deadline_s:
        model = build_model(_uncap_others(reduced, capped), moves)
        answer = solve_linear(model, deadline_s)
        if answer is None:
            return
        values, duals = answer
        pricing = Pricing(reduced, _prices(model, duals, shares, capped))
        best = min(best, pricing, key=lambda each: each.upper_bound)
        new_cells = _cap_overdrawn(capped, problem, model, values)
        new_moves = _add_moves(moves, pricing.best_moves(_SLOTS_PER_ROUND))
        value = float(model.objective @ values)
        closed = best.upper_bound - value <= _TOLERANCE * abs(value)
        is_optimal = not new_cells and (closed or not new_moves)
        yield Round(best, is_optimal)
        if is_optimal:
            return


def _moves_of(problem: Problem, plan: IntArray) -> Moves:
    moves = [
        [np.zeros(choices.delta_v_m_s.shape, dtype=bool) for choices in stage.satellites]
        for stage in problem.stages
    ]
    for (satellite, stage), slot in np.ndenumerate(plan):
        moves[stage][satellite][plan[satellite, stage - 1] if stage else 0, slot] = True
    return moves


def _add_moves(moves: Moves, more: Moves) -> bool:
    """True if any was new."""
    grew = False
    for stage_moves, stage_more in zip(moves, more, strict=True):
        for known, found in zip(stage_moves, stage_more, strict=True):
            grew |= bool((found & ~known).any())
            known |= found
    return grew


def _uncap_others(reduced: Reduced, capped: list[BoolArray]) -> Reduced:
    """A cell that is not capped pays each viewer its share, however many there are."""
    stages, own_reward = [], []
    for stage, own, kept in zip(reduced.problem.stages, reduced.own_reward, capped, strict=True):
        share = ~kept * stage.reward / stage.threshold
        stages.append(keep_cells(stage, kept))
        own_reward.append(
            [
                reward + slot_sums(choices, share)
                for reward, choices in zip(own, stage.satellites, strict=True)
            ]
        )
    return Reduced(Problem(tuple(stages), reduced.problem.budget_m_s), own_reward)


def _cap_overdrawn(
    capped: list[BoolArray], problem: Problem, model: Model, values: FloatArray
) -> bool:
    """Cap the cells with more viewers than their threshold. True if any was new."""
    viewers = [np.zeros(len(kept)) for kept in capped]
    for satellite, stage, block in model.slot_blocks():
        choices = problem.stages[stage].satellites[satellite]
        taken = np.zeros(choices.slot_count)
        taken[block.indices[0]] = values[block.members]
        np.add.at(viewers[stage], choices.seen_cells, taken[viewing_slots(choices)])
    grew = False
    for kept, count, each in zip(capped, viewers, problem.stages, strict=True):
        overdrawn = ~kept & (count > each.threshold + _TOLERANCE)
        grew |= bool(overdrawn.any())
        kept |= overdrawn
    return grew


def _prices(
    model: Model, duals: FloatArray, shares: list[FloatArray], capped: list[BoolArray]
) -> Prices:
    viewer = [share.copy() for share in shares]
    for index, (price, kept) in enumerate(zip(viewer, capped, strict=True)):
        share = price[kept]
        found = share.copy()
        overlap, seen = model.rows["overlap", index], model.rows["seen", index]
        found[overlap.indices[0]] -= duals[overlap.members]
        found[seen.indices[0]] = duals[seen.members]
        price[kept] = np.clip(found, 0, share)
    fuel_per_m_s = np.zeros(sum(key[0] == "start" for key in model.rows))
    for (kind, *place), block in model.rows.items():
        if kind == "budget":
            fuel_per_m_s[place[0]] = max(duals[block.start], 0)
    return Prices(viewer, fuel_per_m_s)
