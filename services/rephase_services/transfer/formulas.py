"""What the two manoeuvres cost on a circular orbit."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rephase_services.arrays import BoolArray, FloatArray
from rephase_services.transfer.mover import BURN_MARGIN, Mover, Obstacle


class Prices(NamedTuple):
    """Arrays of one shape. A cost is infinite exactly where there is an obstacle."""

    delta_v_m_s: FloatArray
    obstacle: NDArray[np.uint8]


def plane_change_m_s(speed_m_s: float, turn_deg: FloatArray) -> FloatArray:
    return 2 * speed_m_s * np.sin(np.radians(turn_deg) / 2)


def phasing_size(lag_deg: FloatArray, revolutions: int) -> FloatArray:
    """The semi-major axis that loses `lag_deg` in so many revolutions, over the circle's."""
    return np.asarray(np.cbrt(1 + lag_deg / (360 * revolutions)) ** 2)


def phasing_burn_m_s(speed_m_s: float, size: FloatArray) -> FloatArray:
    """The burn along the track that enters a phasing orbit; infinite for one that cannot exist."""
    with np.errstate(divide="ignore"):
        speed_squared = 2 - 1 / size
    return np.where(speed_squared > 0, speed_m_s * (np.sqrt(np.abs(speed_squared)) - 1), np.inf)


def priced(
    mover: Mover,
    stage: int,
    plane_m_s: FloatArray,
    phasing_m_s: FloatArray,
    stays: BoolArray,
    obstacle: NDArray[np.uint8] | None = None,
) -> Prices:
    """Add up a plane change and two phasing burns, and apply the limits of both cost models."""
    found = np.zeros(stays.shape, dtype=np.uint8)
    found[np.maximum(plane_m_s, phasing_m_s) * BURN_MARGIN > mover.max_burn_m_s] = (
        Obstacle.BURN_LIMIT
    )
    if obstacle is not None:
        found = np.where(obstacle, obstacle, found)
    if everywhere := mover.obstacle(stage):
        found[...] = everywhere
    found[stays] = Obstacle.NONE
    delta_v_m_s = np.where(found, np.inf, plane_m_s + 2 * phasing_m_s)
    delta_v_m_s[stays] = 0.0
    return Prices(delta_v_m_s, found)
