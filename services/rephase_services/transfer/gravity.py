"""Flight under two-body and J2 gravity, drag and thrust, by Cowell's method.

A state is TEME position in km and velocity in km/s.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rephase_services.arrays import FloatArray
from rephase_services.compiled import ZERO, bare_kernel, inline_kernel
from rephase_services.orbits.earth import GRAVITY_KM3_S2, RADIUS_KM

J2 = 1.08262668e-3
_OBLATE_KM5_S2 = -1.5 * J2 * GRAVITY_KM3_S2 * RADIUS_KM**2

State = tuple[float, float, float, float, float, float]


class Drag(NamedTuple):
    """A force along the velocity, given by the rate at which it changes the specific energy.

    `power_km2_s3`: a polynomial's coefficients, highest first, in the seconds since `start_s`.
    """

    start_s: float = 0.0
    power_km2_s3: FloatArray = np.zeros(1)


class Coast(NamedTuple):
    """A leg with no thrust, as kernels take it."""

    start_s: float
    state: State
    step_s: float


@dataclass(frozen=True)
class Leg:
    """Flight from `state` at `start_s`, with an even transverse and normal thrust, or none.

    Steps fall at multiples of `step_s` from the start, so that the path is the same wherever it
    is sampled.
    """

    start_s: float
    state: FloatArray
    step_s: float
    drag: Drag
    thrust_km_s2: tuple[float, float] = (0.0, 0.0)

    def states(self, times_s: ArrayLike) -> FloatArray:
        """(time, 6), at rising times from the horizon's start."""
        return self._flown(times_s)[0]

    def radius_range_km(self, end_s: float) -> tuple[float, float]:
        """The least and the greatest radius at any step up to `end_s`."""
        return self._flown(end_s)[1]

    def resumed(self, time_s: float) -> "Leg":
        """The same path from its last step before `time_s`, which is quicker to sample there."""
        start_s = self.start_s + max((time_s - self.start_s) // self.step_s, 0) * self.step_s
        return Leg(start_s, self.states(start_s)[0], self.step_s, self.drag, self.thrust_km_s2)

    def coast(self) -> Coast:
        return Coast(self.start_s, tuple(self.state.tolist()), self.step_s)

    def _flown(self, times_s: ArrayLike) -> tuple[FloatArray, tuple[float, float]]:
        times_s = np.array(times_s, dtype=np.float64, ndmin=1)
        states, forces = np.empty((len(times_s), 6)), (self.drag, self.thrust_km_s2)
        return states, _fly(self.state, self.start_s, self.step_s, *forces, times_s, states)


def energy_km2_s2(state: FloatArray | State) -> float:
    """The specific energy, J2's potential included. Gravity keeps it, and it sets the period."""
    x, y, z, vx, vy, vz = state
    square_km2 = x * x + y * y + z * z
    oblate = J2 * RADIUS_KM * RADIUS_KM / square_km2 * (0.5 - 1.5 * z * z / square_km2)
    potential_km2_s2 = -GRAVITY_KM3_S2 / math.sqrt(square_km2) * (1 + oblate)
    return float((vx * vx + vy * vy + vz * vz) / 2 + potential_km2_s2)


@inline_kernel
def _pull(x: float, y: float, z: float) -> tuple[float, float]:
    """Gravity's acceleration over the position, in 1/s^2: for x and y, and for z.

    A step's time is that of its longest chain of dependent operations. So the square root runs
    beside the division, and the terms are grouped to be ready when it is.
    """
    square = x * x + y * y + z * z
    inverse = 1.0 / square
    fourth = inverse * inverse
    cubed, polar = fourth * math.sqrt(square), -5.0 * _OBLATE_KM5_S2 * z * z * fourth
    return (
        cubed * (_OBLATE_KM5_S2 * inverse - GRAVITY_KM3_S2 + polar),
        cubed * (3.0 * _OBLATE_KM5_S2 * inverse - GRAVITY_KM3_S2 + polar),
    )


@inline_kernel
def _coast(state: State, h: float, work_km2_s2: float) -> State:
    """One step of fourth-order Runge-Kutta-Nystrom, and then drag's work on the speed."""
    x, y, z, vx, vy, vz = state
    half, eighth, sixth = h * h / 2, h * h / 8, h * h / 6
    a, a_polar = _pull(x, y, z)
    mx = x + h / 2 * vx + eighth * x * a
    my = y + h / 2 * vy + eighth * y * a
    mz = z + h / 2 * vz + eighth * z * a_polar
    b, b_polar = _pull(mx, my, mz)
    ex, ey, ez = x + h * vx, y + h * vy, z + h * vz
    cx, cy, cz = ex + half * mx * b, ey + half * my * b, ez + half * mz * b_polar
    c, c_polar = _pull(cx, cy, cz)
    scale = 1.0 + work_km2_s2 / (vx * vx + vy * vy + vz * vz)
    return (
        ex + sixth * x * a + 2 * sixth * mx * b,
        ey + sixth * y * a + 2 * sixth * my * b,
        ez + sixth * z * a_polar + 2 * sixth * mz * b_polar,
        scale * (vx + h / 6 * (x * a + 4 * mx * b)) + scale * h / 6 * cx * c,
        scale * (vy + h / 6 * (y * a + 4 * my * b)) + scale * h / 6 * cy * c,
        scale * (vz + h / 6 * (z * a_polar + 4 * mz * b_polar)) + scale * h / 6 * cz * c_polar,
    )


@bare_kernel
def _push(state: State, thrust_km_s2: tuple[float, float], h: float) -> State:
    """Thrust alone, at a fixed position: its normal part turns the velocity about the radius."""
    x, y, z, vx, vy, vz = state
    square_km2 = x * x + y * y + z * z
    climb = (x * vx + y * vy + z * vz) / square_km2
    tx, ty, tz = vx - climb * x, vy - climb * y, vz - climb * z
    speed_km_s, gain_km_s = math.sqrt(tx * tx + ty * ty + tz * tz), thrust_km_s2[0] * h
    angle_rad = thrust_km_s2[1] * h / (speed_km_s + gain_km_s / 2)
    along = (1 + gain_km_s / speed_km_s) * math.cos(angle_rad)
    across = (1 + gain_km_s / speed_km_s) * math.sin(angle_rad) / math.sqrt(square_km2)
    vx = climb * x + along * tx + across * (y * tz - z * ty)
    vy = climb * y + along * ty + across * (z * tx - x * tz)
    vz = climb * z + along * tz + across * (x * ty - y * tx)
    return x, y, z, vx, vy, vz


@bare_kernel
def advance(
    state: State,
    taken: int,
    start_s: float,
    step_s: float,
    drag: Drag,
    thrust_km_s2: tuple[float, float],
    time_s: float,
) -> tuple[State, int, State, float, float]:
    """Fly on from the state that is `taken` whole steps after the start, up to a time.

    Returns the state after the last whole step and the count of those, the state at the time, and
    the least and the greatest square of the radius at whole steps.
    """
    elapsed_s, has_thrust = time_s - start_s, thrust_km_s2[0] != 0 or thrust_km_s2[1] != 0
    lowest_km2, highest_km2 = math.inf, 0.0
    while True:
        square_km2 = state[0] * state[0] + state[1] * state[1] + state[2] * state[2]
        lowest_km2, highest_km2 = min(lowest_km2, square_km2), max(highest_km2, square_km2)
        is_whole = (taken + 1) * step_s <= elapsed_s
        h = step_s if is_whole else elapsed_s - taken * step_s
        power, age_s = 0.0, start_s - drag.start_s + taken * step_s + h / 2
        for index in range(len(drag.power_km2_s3)):
            power = power * age_s + drag.power_km2_s3[index]
        # Thrust is added by Strang splitting: half of it before the coast, and half after.
        after = _push(state, thrust_km_s2, h / 2) if has_thrust else state
        after = _coast(after, h, power * h)
        after = _push(after, thrust_km_s2, h / 2) if has_thrust else after
        if not is_whole:
            return state, taken, after, lowest_km2, highest_km2
        state, taken = after, taken + 1


@bare_kernel
def _fly(
    start: FloatArray,
    start_s: float,
    step_s: float,
    drag: Drag,
    thrust_km_s2: tuple[float, float],
    times_s: FloatArray,
    out: FloatArray,
) -> tuple[float, float]:
    """Each output is a part step aside from the whole ones. Returns the range of the radius."""
    state, taken = (start[0], start[1], start[2], start[3], start[4], start[5]), ZERO
    lowest_km2, highest_km2 = math.inf, 0.0
    for row in range(len(times_s)):
        state, taken, aside, low_km2, high_km2 = advance(
            state, taken, start_s, step_s, drag, thrust_km_s2, times_s[row]
        )
        lowest_km2, highest_km2 = min(lowest_km2, low_km2), max(highest_km2, high_km2)
        for column in range(6):
            out[row, column] = aside[column]
    return math.sqrt(lowest_km2), math.sqrt(highest_km2)
