"""Correct a move's burns until they bring the satellite to its slot, and keep it there."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from rephase_api.least_squares import batched_gauss_newton
from rephase_services.arrays import FloatArray
from rephase_services.orbits.earth import RADIUS_KM
from rephase_services.transfer.burns import Flight, Purpose, rtn_axes
from rephase_services.transfer.departure import Departure
from rephase_services.transfer.firing import (
    NORMAL,
    RECORD_LENGTH,
    TRANSVERSE,
    Engine,
    Firing,
    fire,
    plane_change_m_s,
)
from rephase_services.transfer.formulas import phasing_axis_ratio
from rephase_services.transfer.gravity import Leg
from rephase_services.transfer.mover import Mover
from rephase_services.transfer.trials import FIT_SAMPLES, Phasing

_TARGET_MISS_KM = 24.0
"""A miss that needs no more delta-v: a fifth under the 30 km at which a plan warns."""
_COST_TOLERANCES = (0.002, 0.004, 0.008, 0.016, 0.04)
"""Relative changes of delta-v that weigh as much as `_MISS_SCALE_KM`. The strictest is tried
first, since the budget was checked against the cost."""
_MISS_SCALE_KM = 10.0
"""The RMS miss that makes a residual of 1. It is the order of J2's short-period motion."""
_MAX_OVERSPEND = 0.05
"""The most, as a fraction of the cost, that is spent on a smaller miss."""
_BETTER_MISS = 0.8
"""More delta-v or more burns must cut the miss to this fraction, or they are not worth having."""
_MISS_PHASES = np.linspace(0, 1, 129)
"""Of one revolution, at which the peak of the error is looked for."""
_TRIAL_CORRECTIONS, _FINAL_CORRECTIONS = 1, 3
"""Of the period. Each leaves under 1% of the error, which starts at a few m/s at most."""
_CLEARANCE_KM = 0.3
"""Kept from the floor and the cap, since the radius can peak between two integrator steps."""
_MAX_CUTS = 3
"""Of an entry burn that passes the floor or the cap. The first is nearly always enough."""

_Trial = tuple[Firing, ...]


class Shot(NamedTuple):
    """`legs`: the path from the first burn on. The last one has no end."""

    flight: Flight
    legs: tuple[Leg, ...]


def shoot(mover: Mover, departure: Departure, before: Leg, slot: Leg) -> Shot:
    """Differential correction by single shooting, from the path `before` to `slot`.

    The closed-form burns are the first guess. Each trial is integrated, and its last burn is solved
    for the slot's period. Weighted least squares fits the rest to the slot over the revolution
    after arrival. A plane change with no phasing gets a pair of trims if it would otherwise miss.
    """
    problem = _ShootingProblem(mover, departure, before, slot)
    if departure.lag_deg != 0:
        return problem.within_heights()
    alone = problem.plane_change_alone()
    if _miss_km(alone) <= _TARGET_MISS_KM:
        return alone
    return _better(mover, alone, problem.fit(math.inf))


def shoot_onward(mover: Mover, departure: Departure, before: Leg, slot: Leg) -> Shot:
    """As `shoot`, for a path that carries the errors of earlier transfers.

    Burns at one point of the orbit can turn the plane only about the radius there. So if they
    miss, try the point a quarter of a revolution on.
    """
    shot, later = (
        shoot(mover, departure, before, slot),
        departure.with_later_entry(mover.period_s / 4),
    )
    fits = later.entry_s + later.phasing_s < later.window.closes_s - mover.period_s / 20
    if _miss_km(shot) <= _TARGET_MISS_KM or not fits:
        return shot
    return _better(mover, shot, shoot(mover, later, before, slot))


def miss_km(path: Leg, slot: Leg, start_s: float, end_s: float) -> float:
    """The greatest distance between two paths, over a revolution at most."""
    times_s = start_s + (end_s - start_s) * _MISS_PHASES
    errors_km = (path.states(times_s) - slot.states(times_s))[:, :3]
    return math.sqrt(np.vecdot(errors_km, errors_km).max())


class _ShootingProblem:
    """One move. Its unknowns are scaled to m/s, so that one step size suits them all."""

    def __init__(self, mover: Mover, departure: Departure, before: Leg, slot: Leg) -> None:
        self._mover, self._departure, self._engine = mover, departure, Engine.of(mover)
        window, lag_deg = departure.window, np.array(departure.lag_deg)
        self._axis_ratio = phasing_axis_ratio(lag_deg, window.revolutions).item()
        # The integrator's error grows as the square of the time and the fifth power of the step.
        step_s = slot.step_s / max(1, window.revolutions / 12) ** 0.4
        step_s *= min(1, 2 * self._axis_ratio - 1) ** 1.5  # A low perigee needs more steps.
        self._before = before.resumed(departure.first_burn_s - mover.longest_firing_s)
        self._slot = slot
        exit_s = departure.entry_s + departure.phasing_s
        # The exit's ignition can be early by a radian of orbit and half a firing.
        self._slot_at_exit = slot.resumed(min(exit_s, window.closes_s) - mover.period_s / 5)
        self._turned = (self._plane_change(0),) if departure.plane_change_rad else ()
        self._waiting = self._turned[0].after if self._turned else self._before
        self._waiting = self._waiting.resumed(departure.entry_s - mover.longest_firing_s)
        self._phasing = Phasing(
            waiting=self._waiting.coast(),
            slot=self._slot_at_exit.coast(),
            drag=before.drag,
            engine=self._engine,
            entry_s=departure.entry_s,
            exit_s=exit_s,
            latest_exit_s=window.closes_s - 1,
            step_s=step_s,
            period_s=mover.period_s,
            # Delaying the exit rotates its burn, which acts as a radial part. The floor keeps the
            # delay smooth for small burns.
            lever_m_s=max(abs(self._axis_ratio - 1) * mover.speed_m_s / 2, 20.0),
        )

    def plane_change_alone(self) -> Shot:
        return self._shot((self._plane_change(_FINAL_CORRECTIONS),), self._slot)

    def within_heights(self) -> Shot:
        """Cut the entry burn if the path passes the floor or the cap, at the price of a miss."""
        mover, climbs = self._mover, self._departure.lag_deg > 0
        best = cut = self.fit(math.inf)
        for _ in range(_MAX_CUTS):
            if (beyond_km := _beyond_km(mover, cut.flight)[climbs]) <= 0:
                break
            # A transverse burn moves the far side of the orbit by 4 / n times its size.
            less_m_s = 1000 * (beyond_km + _CLEARANCE_KM) * math.tau / mover.period_s / 4
            cut = self.fit(max(abs(cut.flight.burns[-2].delta_v_rtn_m_s[1]) - less_m_s, 0.0))
        # No cut helps where the satellite's own orbit is past the limit.
        return cut if _beyond_km(mover, cut.flight)[climbs] <= 0 else best

    def fit(self, most_entry_m_s: float) -> Shot:
        """Loosen the tolerance on delta-v step by step, until the miss is small enough."""
        cost_m_s = self._departure.cost_m_s
        best, guess = None, self._guess()
        unknowns = guess
        for tolerance in _COST_TOLERANCES:
            residuals = partial(self._residuals, most_entry_m_s, guess, tolerance)
            unknowns = batched_gauss_newton(residuals, unknowns, min(0.01, cost_m_s / 100))
            trial = self._with_phasing(most_entry_m_s, unknowns)
            if best and _spent_m_s(trial) > (1 + _MAX_OVERSPEND) * cost_m_s:
                break
            shot = self._shot(trial, self._slot_at_exit)
            if best is None or _miss_km(shot) < max(_BETTER_MISS * _miss_km(best), _TARGET_MISS_KM):
                best = shot
            if _miss_km(best) <= _TARGET_MISS_KM:
                break
        assert best is not None
        return best

    def _guess(self) -> FloatArray:
        """The unknowns of `Phasing.fly`."""
        speed_m_s = 1000 * math.hypot(*self._waiting.states(self._departure.entry_s)[0, 3:])
        # The energy of the phasing orbit is known, wherever on an ellipse it is entered.
        gain_m2_s2 = self._mover.speed_m_s**2 * (1 - 1 / self._axis_ratio)
        return np.array([math.sqrt(speed_m_s**2 + gain_m2_s2) - speed_m_s, 0.0, 0.0, 0.0])

    def _with_phasing(self, most_entry_m_s: float, unknowns: FloatArray) -> _Trial:
        move = self._phasing
        ((entry, last),), _ = move.fly(unknowns[None], most_entry_m_s, _FINAL_CORRECTIONS)
        purposes = Purpose.PHASING_ENTRY, Purpose.PHASING_EXIT
        if not self._departure.lag_deg:
            purposes = Purpose.TRIM, Purpose.TRIM
        return (
            *self._turned,
            Firing.read(entry, purposes[0], move.engine, move.step_s, move.drag),
            Firing.read(last, purposes[1], move.engine, move.slot.step_s, move.drag),
        )

    def _residuals(
        self, most_entry_m_s: float, guess: FloatArray, tolerance: float, unknowns: FloatArray
    ) -> FloatArray:
        """(trial, residual), from (trial, unknown)."""
        cost_m_s, change_m_s = self._departure.cost_m_s, unknowns - guess
        records, errors_km = self._phasing.fly(unknowns, most_entry_m_s, _TRIAL_CORRECTIONS)
        sizes_m_s = np.hypot(records[..., TRANSVERSE], records[..., NORMAL])
        spent_m_s = sizes_m_s[:, :1] + sizes_m_s[:, 1:] + _spent_m_s(self._turned)
        return np.concatenate(
            [
                errors_km.reshape(len(unknowns), -1) / (_MISS_SCALE_KM * math.sqrt(FIT_SAMPLES)),
                (spent_m_s / cost_m_s - 1) / tolerance,
                # A normal part adds to a burn's size only to second order, so it has its own cost.
                change_m_s[:, 1:3] / (cost_m_s * math.sqrt(tolerance)),
                change_m_s / 500,  # Tikhonov regularisation, for unknowns that barely matter.
            ],
            axis=1,
        )

    def _shot(self, trial: _Trial, slot: Leg) -> Shot:
        legs = tuple(leg for firing in trial for leg in firing.legs)
        after_s = legs[-1].start_s, legs[-1].start_s + self._mover.period_s
        ends_s = [leg.start_s for leg in legs[1:]] + [after_s[len(trial) == 1]]
        radii_km = [leg.radius_range_km(end_s) for leg, end_s in zip(legs, ends_s, strict=True)]
        flight = Flight(
            burns=tuple(firing.burn for firing in trial),
            lowest_perigee_km=min(lowest_km for lowest_km, _ in radii_km) - RADIUS_KM,
            highest_apogee_km=max(highest_km for _, highest_km in radii_km) - RADIUS_KM,
            miss_km=miss_km(legs[-1], slot, *after_s),
        )
        return Shot(flight, legs)

    def _plane_change(self, corrections: int) -> Firing:
        before, engine, time_s = self._before, self._engine, self._departure.first_burn_s
        state = before.states(time_s)[0]
        speed_m_s = 1000 * float(state[3:] @ rtn_axes(state)[1])
        burn = plane_change_m_s(self._mover, speed_m_s, self._departure.plane_change_rad)
        record, slot = np.empty(RECORD_LENGTH), self._slot.coast()
        fire(before.coast(), before.drag, engine, time_s, *burn, slot, corrections, record)
        return Firing.read(record, Purpose.PLANE_CHANGE, engine, before.step_s, before.drag)


def _spent_m_s(trial: _Trial) -> float:
    return sum(firing.burn.size_m_s for firing in trial)


def _miss_km(shot: Shot) -> float:
    assert shot.flight.miss_km is not None
    return shot.flight.miss_km


def _better(mover: Mover, planned: Shot, other: Shot) -> Shot:
    is_safe = max(_beyond_km(mover, other.flight)) <= 0
    return other if is_safe and _miss_km(other) < _BETTER_MISS * _miss_km(planned) else planned


def _beyond_km(mover: Mover, flight: Flight) -> tuple[float, float]:
    """How far a path goes below the floor, and how far above the cap."""
    assert flight.highest_apogee_km is not None
    return (
        mover.min_perigee_km - flight.lowest_perigee_km,
        flight.highest_apogee_km + _CLEARANCE_KM / 2 - mover.max_apogee_km,
    )
