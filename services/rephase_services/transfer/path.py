"""A path of one slot for each stage: its transfers, and where it puts the satellite."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from rephase_api.offsets import Offset
from rephase_services.arrays import FloatArray
from rephase_services.orbits.elements import Orbit
from rephase_services.transfer.burns import Flight
from rephase_services.transfer.formulas import Costs
from rephase_services.transfer.mover import Mover, Violation
from rephase_services.transfer.states import states_in_orbit

_FEWEST_STATES = 8
"""In an arc. An OEM's segment needs one more than its degree of interpolation, which is 7."""


class States(Protocol):
    def __call__(self, times_s: FloatArray, /) -> FloatArray:
        """(time, 6) in TEME, km and km/s, at rising times from the horizon's start."""


@dataclass(frozen=True)
class Transfer:
    """`flight` is None for a stay, a forbidden move, and every move of the published model.

    `onward`: when each stretch of a slot move's path begins, and its states. The last one lasts
    until the next move.
    """

    stage: int
    delta_v_m_s: float
    forbidden_reason: str = ""
    flight: Flight | None = None
    onward: tuple[tuple[float, States], ...] = ()
    final_miss_km: float | None = None
    stranded: Orbit | None = None
    """The orbit on which it is left, if its thruster fails between this move's burns."""


class Arc(NamedTuple):
    """A stretch of path with no impulse or jump in it, from `start_s` up to `end_s`."""

    start_s: float
    end_s: float
    states: States


def costed_transfer(mover: Mover, stage: int, costs: Costs) -> Transfer:
    """A stage's only move, with its cost or the reason that forbids it, and no burns yet."""
    violation = Violation(costs.violation.item())
    reason = mover.warning(violation).message if violation else ""
    return Transfer(stage, costs.delta_v_m_s.item(), reason)


def arcs(mover: Mover, moves: list[Transfer]) -> list[Arc]:
    """The whole path, in order of time, from the transfers that are not stays.

    A move with no burns is a jump at its stage's start.
    """
    starts = [(mover.horizon.span_s(0)[0], in_slot(mover, mover.satellite.initial_slot))]
    for move in moves:
        starts += move.onward or [
            (mover.horizon.span_s(move.stage)[0], in_slot(mover, mover.chosen_slot(move.stage)))
        ]
    ends_s = [start_s for start_s, _ in starts[1:]] + [mover.end_s]
    return [
        Arc(start_s, end_s, states)
        for (start_s, states), end_s in zip(starts, ends_s, strict=True)
        if end_s > start_s
    ]


def positions_km(path: list[Arc], times_s: FloatArray) -> FloatArray:
    """(time, 3) in TEME, at rising times within the path."""
    firsts = np.searchsorted(times_s, [arc.start_s for arc in path[1:]]).tolist()
    position_km = np.empty((len(times_s), 3))
    for arc, (first, end) in zip(path, pairwise([0, *firsts, len(times_s)]), strict=True):
        if first < end:
            position_km[first:end] = arc.states(times_s[first:end])[:, :3]
    return position_km


def arc_times_s(arc: Arc, max_step_s: float, block_size: int) -> Iterator[FloatArray]:
    """Evenly spaced times from one end of an arc to the other, a block at a time."""
    step_count = max(math.ceil((arc.end_s - arc.start_s) / max_step_s), _FEWEST_STATES - 1)
    for first in range(0, step_count + 1, block_size):
        share = np.arange(first, min(first + block_size, step_count + 1)) / step_count
        yield arc.start_s * (1 - share) + arc.end_s * share


def in_slot(mover: Mover, offset: Offset) -> States:
    return partial(states_in_orbit, mover.record(offset), mover.horizon.start_unix_s)
