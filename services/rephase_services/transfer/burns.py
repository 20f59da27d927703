"""A transfer's burns, as plain values."""

import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from rephase_services.arrays import FloatArray


class Purpose(Enum):
    PLANE_CHANGE = auto()
    PHASING_ENTRY = auto()
    PHASING_EXIT = auto()
    TRIM = auto()
    RAISE = auto()
    LOWER = auto()


@dataclass(frozen=True)
class Burn:
    """`time_s`: from the horizon's start. `state_after`: (6,) in TEME, km and km/s."""

    time_s: float
    purpose: Purpose
    delta_v_rtn_m_s: FloatArray
    delta_v_teme_m_s: FloatArray
    state_after: FloatArray
    duration_s: float = 0.0
    drift_change_s_day: float = 0.0

    @property
    def size_m_s(self) -> float:
        return math.hypot(*self.delta_v_rtn_m_s.tolist())


@dataclass(frozen=True)
class Flight:
    """One move as flown."""

    burns: tuple[Burn, ...]
    lowest_perigee_km: float
    miss_km: float | None = None
    highest_apogee_km: float | None = None


def rtn_axes(state: FloatArray) -> FloatArray:
    """Rows: the radial, transverse and normal unit vectors."""
    x, y, z, vx, vy, vz = state.tolist()  # Plain floats are several times quicker at this size.
    hx, hy, hz = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
    radius_km, momentum = math.hypot(x, y, z), math.hypot(hx, hy, hz)
    rx, ry, rz = x / radius_km, y / radius_km, z / radius_km
    nx, ny, nz = hx / momentum, hy / momentum, hz / momentum
    transverse = ny * rz - nz * ry, nz * rx - nx * rz, nx * ry - ny * rx
    return np.array([(rx, ry, rz), transverse, (nx, ny, nz)])
