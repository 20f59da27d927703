"""Moves between slots, as the transfer service sketches them."""

from dataclasses import dataclass

import numpy as np

from rephase_services.arrays import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Moves:
    """Each array is (move,). See TransitChunk in orbit.proto."""

    stage: int
    revolutions: int
    origin: IntArray
    destination: IntArray
    departure_s: FloatArray
    arrival_s: FloatArray
    lag_deg: FloatArray

    def radius_factors(self) -> tuple[float, float]:
        """The lowest and the highest radius on any phasing orbit, over that of the slots."""
        extremes_deg = np.array([min(self.lag_deg.min(), 0), max(self.lag_deg.max(), 0)])
        low, high = 2 * self.size_factor(extremes_deg) - 1
        return low, high

    def size_factor(self, lag_deg: FloatArray) -> FloatArray:
        """A phasing orbit's semi-major axis over that of the slots, by Kepler's third law."""
        factor: FloatArray = np.cbrt(1 + lag_deg / (360 * self.revolutions)) ** 2
        return factor
