"""One burn of a slot transfer as it is flown: an impulse, or a firing centred on its time."""

import math
from typing import NamedTuple

import numpy as np

from rephase_services.arrays import FloatArray
from rephase_services.compiled import ZERO, bare_kernel
from rephase_services.orbits.earth import GRAVITY_KM3_S2, RADIUS_KM
from rephase_services.transfer.burns import Burn, Purpose, rtn_axes
from rephase_services.transfer.gravity import J2, Coast, Drag, Leg, State, advance, energy_km2_s2
from rephase_services.transfer.mover import Mover

_FIRING_STEPS_PER_REVOLUTION = 4000
"""Splitting thrust from gravity then errs by under a millionth of the burn."""

Pair = tuple[float, float]
"""A transverse part and a normal part."""
RECORD_LENGTH = 16
IGNITION, DURATION, TRANSVERSE, NORMAL, BEFORE, AFTER = 0, 1, 2, 3, 4, 10
"""The columns of a burn's record: in s, in m/s, and the states before and after it."""


class Engine(NamedTuple):
    """What kernels need of a mover. `step_s` is the integrator's during a firing."""

    largest_burn_m_s: float
    acceleration_m_s2: float
    step_s: float

    @classmethod
    def of(cls, mover: Mover) -> "Engine":
        step_s = mover.period_s / _FIRING_STEPS_PER_REVOLUTION
        return cls(mover.largest_burn_m_s, mover.thruster.acceleration_m_s2, step_s)


class Firing(NamedTuple):
    """`legs`: the thrust, unless it is an impulse, and then the coast."""

    burn: Burn
    legs: tuple[Leg, ...]

    @classmethod
    def read(
        cls, record: FloatArray, purpose: Purpose, engine: Engine, step_s: float, drag: Drag
    ) -> "Firing":
        """`step_s` is that of the coast."""
        ignition_s, duration_s, transverse_m_s, normal_m_s = record[:BEFORE].tolist()
        before, after = record[BEFORE:AFTER], record[AFTER:]
        rtn_m_s = np.array([0.0, transverse_m_s, normal_m_s])
        burn = Burn(ignition_s, purpose, rtn_m_s, rtn_m_s @ rtn_axes(before), after, duration_s)
        coast = Leg(ignition_s + duration_s, after, step_s, drag)
        if duration_s == 0:
            return cls(burn, (coast,))
        thrust_km_s2 = transverse_m_s / (1000 * duration_s), normal_m_s / (1000 * duration_s)
        return cls(burn, (Leg(ignition_s, before, engine.step_s, drag, thrust_km_s2), coast))

    @property
    def after(self) -> Leg:
        return self.legs[-1]


def plane_change_m_s(mover: Mover, speed_m_s: float, angle_rad: float) -> tuple[Pair, Pair]:
    """The burn that turns a transverse speed by an angle, and the way to add to that speed."""
    if math.isinf(mover.thruster.acceleration_m_s2):
        cosine, sine = math.cos(angle_rad), math.sin(angle_rad)
        return (speed_m_s * (cosine - 1), speed_m_s * sine), (cosine, sine)
    # A firing's frame turns with the plane. Away from the node, only a cosine of its thrust counts.
    revolutions = abs(speed_m_s * angle_rad) / mover.thruster.acceleration_m_s2 / mover.period_s
    return (0.0, speed_m_s * angle_rad / float(np.sinc(revolutions))), (1.0, 0.0)


def whole_ms(time_s: float) -> float:
    """Burns are timed to the millisecond, so that every file format holds them exactly."""
    return math.ceil(time_s * 1000) / 1000


_whole_ms, _energy_km2_s2 = bare_kernel(whole_ms), bare_kernel(energy_km2_s2)


@bare_kernel
def coasted(coast: Coast, drag: Drag, time_s: float) -> tuple[Coast, State]:
    """The same path from its last step before a time, and the state at that time."""
    start_s, state, step_s = coast
    state, taken, then, _, _ = advance(state, ZERO, start_s, step_s, drag, (0.0, 0.0), time_s)
    return Coast(start_s + taken * step_s, state, step_s), then


@bare_kernel
def fire(
    before: Coast,
    drag: Drag,
    engine: Engine,
    time_s: float,
    delta_v_m_s: Pair,
    along: Pair,
    slot: Coast,
    corrections: int,
    record: FloatArray,
) -> State:
    """Fill a burn's record, and return the state after it.

    Each correction changes the burn in the direction `along`, by Newton's method, to leave the
    slot's period. A burn that is more than the thruster gives is scaled down.
    """
    transverse_m_s, normal_m_s = delta_v_m_s
    after = slot_state = slot.state
    for correction in range(corrections + 1):
        size_m_s, largest_m_s = math.hypot(transverse_m_s, normal_m_s), engine.largest_burn_m_s
        scale = largest_m_s / size_m_s * (1 - 1e-12) if size_m_s > largest_m_s else 1.0
        made_m_s = scale * transverse_m_s, scale * normal_m_s
        duration_s = _whole_ms(min(size_m_s, largest_m_s) / engine.acceleration_m_s2)
        ignition_s = _whole_ms(time_s - duration_s / 2)
        state, end_s = coasted(before, drag, ignition_s)[1], ignition_s + duration_s
        if duration_s == 0:
            after = _after_impulse(state, made_m_s)
        else:
            thrust_km_s2 = made_m_s[0] / (1000 * duration_s), made_m_s[1] / (1000 * duration_s)
            after = advance(state, ZERO, ignition_s, engine.step_s, drag, thrust_km_s2, end_s)[2]
        columns = (ignition_s, duration_s) + made_m_s + state + after  # noqa: RUF005
        for column in range(RECORD_LENGTH):
            record[column] = columns[column]
        if correction < corrections:
            # Drag's work over the change in a firing's length is too small to count.
            if correction == 0:
                slot_state = coasted(slot, drag, end_s)[1]
            excess_m_s = _excess_speed_m_s(after, slot_state)
            transverse_m_s -= excess_m_s * along[0]
            normal_m_s -= excess_m_s * along[1]
    return after


@bare_kernel
def _after_impulse(state: State, delta_v_m_s: Pair) -> State:
    x, y, z, vx, vy, vz = state
    hx, hy, hz = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
    to_km_s = 1 / (1000 * math.sqrt(hx * hx + hy * hy + hz * hz))
    along = delta_v_m_s[0] * to_km_s / math.sqrt(x * x + y * y + z * z)
    across = delta_v_m_s[1] * to_km_s
    vx += along * (hy * z - hz * y) + across * hx
    vy += along * (hz * x - hx * z) + across * hy
    vz += along * (hx * y - hy * x) + across * hz
    return x, y, z, vx, vy, vz


@bare_kernel
def _excess_speed_m_s(state: State, slot_state: State) -> float:
    """The speed that a state must lose to keep pace with a slot, along the track.

    At one energy E, J2 makes an orbit of slightly different inclination faster by the fraction
    6 J2 (R/a)^2 cos i d(cos i), and dE slows it by 1.5 dE / |E|.
    """
    x, y, _, vx, vy, vz = state
    slot_energy = _energy_km2_s2(slot_state)
    axis_km = -GRAVITY_KM3_S2 / (2 * slot_energy)
    # J2 keeps the polar angular momentum, so this is the mean inclination's cosine.
    momentum = math.sqrt(GRAVITY_KM3_S2 * axis_km)
    cosine = (x * vy - y * vx) / momentum
    slot_cosine = (slot_state[0] * slot_state[4] - slot_state[1] * slot_state[3]) / momentum
    oblate = J2 * RADIUS_KM * RADIUS_KM / (axis_km * axis_km)
    tilt = 4 * oblate * slot_cosine * (cosine - slot_cosine)
    excess_km2_s2 = _energy_km2_s2(state) - slot_energy * (1 - tilt)
    return 1000 * excess_km2_s2 / math.sqrt(vx * vx + vy * vy + vz * vz)
