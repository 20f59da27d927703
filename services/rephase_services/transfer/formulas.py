"""The delta-v of a plane change and of a phasing manoeuvre, on a circular orbit.

Both are impulsive, as in Curtis, Orbital Mechanics for Engineering Students, 3rd ed., chapter 6.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rephase_services.arrays import BoolArray, FloatArray, IntArray
from rephase_services.transfer.mover import BURN_MARGIN, Mover, Violation


class Costs(NamedTuple):
    """Arrays of one shape. A cost is infinite exactly where there is a violation."""

    delta_v_m_s: FloatArray
    violation: NDArray[np.uint8]


def plane_change_m_s(speed_m_s: float, plane_change_deg: FloatArray) -> FloatArray:
    """One burn at the common node, which rotates the velocity and keeps its size."""
    return 2 * speed_m_s * np.sin(np.radians(plane_change_deg) / 2)


def phasing_axis_ratio(lag_deg: FloatArray, revolutions: IntArray | int) -> FloatArray:
    """The phasing orbit's semi-major axis over the circular orbit's, by Kepler's third law.

    After `revolutions` on it, a satellite is `lag_deg` behind where it would have been.
    """
    return np.asarray(np.cbrt(1 + lag_deg / (360 * revolutions)) ** 2)


def phasing_burn_m_s(speed_m_s: float, axis_ratio: FloatArray) -> FloatArray:
    """The transverse burn into a phasing orbit, by vis-viva; infinite if there is no such orbit."""
    with np.errstate(divide="ignore"):
        speed_squared = 2 - 1 / axis_ratio
    return np.where(speed_squared > 0, speed_m_s * (np.sqrt(np.abs(speed_squared)) - 1), np.inf)


def move_costs(
    mover: Mover,
    everywhere: NDArray[np.uint8] | Violation,
    plane_m_s: FloatArray,
    phasing_m_s: FloatArray,
    stays: BoolArray,
    violation: NDArray[np.uint8],
) -> Costs:
    """Add up a plane change and two phasing burns, and apply the limits that all moves keep.

    `everywhere`: what forbids every move into the stage. It outranks a move's own `violation`.
    """
    found = np.zeros(stays.shape, dtype=np.uint8)
    needed_m_s = np.maximum(plane_m_s, phasing_m_s) * BURN_MARGIN
    is_weak = mover.largest_burn_m_s < mover.max_burn_m_s
    found[needed_m_s > mover.largest_burn_m_s] = (
        Violation.WEAK_THRUSTER if is_weak else Violation.BURN_LIMIT
    )
    for outranking in (violation, np.asarray(everywhere, np.uint8)):
        if outranking.any():
            found = np.where(outranking, outranking, found)
    found[stays] = Violation.NONE
    delta_v_m_s = np.where(found, np.inf, plane_m_s + 2 * phasing_m_s)
    delta_v_m_s[stays] = 0.0
    return Costs(delta_v_m_s, found)
