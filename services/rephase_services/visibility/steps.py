"""Some steps of a horizon, with the Earth's rotation at each. Observers share them."""

from dataclasses import dataclass

import numpy as np

from rephase_services.arrays import FloatArray, IntArray
from rephase_services.orbits import frames
from rephase_services.orbits.horizon import Horizon


@dataclass(frozen=True)
class Steps:
    """Each array is (row,), and `index` ascends."""

    start_unix_s: float
    index: IntArray
    times_s: FloatArray
    sidereal_rad: FloatArray
    sidereal_cos: FloatArray
    sidereal_sin: FloatArray

    @classmethod
    def of(cls, horizon: Horizon, index: IntArray) -> "Steps":
        times_s = horizon.step_times_s(index)
        angle_rad = frames.sidereal_angle_rad(horizon.start_unix_s, times_s)
        return cls(
            horizon.start_unix_s, index, times_s, angle_rad, np.cos(angle_rad), np.sin(angle_rad)
        )

    def earth_fixed(self, teme: FloatArray, rows: IntArray | slice = slice(None)) -> FloatArray:
        """(3, ..., row), from TEME vectors at these rows: (..., row, 3)."""
        cosine, sine = self.sidereal_cos[rows], self.sidereal_sin[rows]
        x, y, z = teme[..., 0], teme[..., 1], teme[..., 2]
        return np.array([cosine * x + sine * y, cosine * y - sine * x, z])
