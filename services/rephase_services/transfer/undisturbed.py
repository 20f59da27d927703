"""The flight with no burns, and the slots beside it, under the forces that a transfer feels.

Burns are aimed at these and not at SGP4's slots. So drag is on both sides once, and no fuel goes
on the difference between two theories of motion.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from sgp4.api import Satrec

from rephase_api.offsets import Offset
from rephase_services.arrays import FloatArray
from rephase_services.orbits.earth import GRAVITY_KM3_S2, RADIUS_KM
from rephase_services.transfer.gravity import J2, Drag, Leg, energy_km2_s2
from rephase_services.transfer.mover import Mover
from rephase_services.transfer.states import states_in_orbit

_STEPS_PER_REVOLUTION = 192
"""The integrator then loses centimetres of height a revolution, on a path and its slot alike."""
_SAMPLES_PER_REVOLUTION = 4
"""Their mean has nothing left of a motion that repeats once or twice in a revolution."""
_MAX_DEGREE = 5
"""SGP4's drag is a polynomial of this degree in the mean longitude."""
_REVOLUTIONS_PER_DEGREE = 4
"""With fewer, the polynomial would follow what is left of the periodic motion."""
_LINEAR_LEAD_KM = 30.0
"""A correction is right to a percent or two, so one below this needs no further flight."""
_MAX_CORRECTIONS = 6
"""Only a guard: each one takes a tenth or less of the last, even for an orbit near its end."""


@dataclass(frozen=True)
class Undisturbed:
    """`own`: the flight with no burns, in the slot at `offset`."""

    mover: Mover
    offset: Offset
    own: Leg

    def slot(self, offset: Offset) -> Leg:
        """Another slot, from SGP4's state, with the energy that keeps its place beside `own`."""
        mover, record = self.mover, self.mover.record(offset)
        state = states_in_orbit(record, mover.horizon.start_unix_s, self.own.start_s)[0]
        gap_km2_s2 = _mean_energy_km2_s2(record) - _mean_energy_km2_s2(mover.record(self.offset))
        gain_km2_s2 = energy_km2_s2(self.own.state) + gap_km2_s2 - energy_km2_s2(state)
        return replace(self.own, state=_with_gain(state, gain_km2_s2))


def undisturbed(mover: Mover, offset: Offset, start_s: float) -> Undisturbed:
    """Fit drag until a flight from SGP4's state at `start_s` keeps pace with SGP4 to the end.

    A lead that grows at a rate r (in rad/s) is cancelled by r n a^2 / 3 more energy. The constant
    part of that mends SGP4's velocity, which is good to some cm/s; the rest is drag's work.
    """
    revolutions = math.floor((max(mover.end_s, mover.planned_end_s) - start_s) / mover.period_s)
    revolutions = max(revolutions, _REVOLUTIONS_PER_DEGREE)
    degree = min(1 + revolutions // _REVOLUTIONS_PER_DEGREE, _MAX_DEGREE)
    phases = np.arange(revolutions * _SAMPLES_PER_REVOLUTION) / _SAMPLES_PER_REVOLUTION
    times_s = start_s + phases * mover.period_s
    wanted = states_in_orbit(mover.record(offset), mover.horizon.start_unix_s, times_s)
    span_s, powers = revolutions * mover.period_s, np.arange(degree + 1)
    basis = _by_revolution((phases / revolutions)[:, None] ** powers)

    step_s = mover.period_s / _STEPS_PER_REVOLUTION
    gain_km2_s2 = np.zeros(degree)  # A polynomial in time, with its lowest power first.
    own = Leg(start_s, wanted[0], step_s, Drag())
    for _ in range(_MAX_CORRECTIONS):
        lead_rad = _by_revolution(_lead_rad(own.states(times_s), wanted))
        rate_rad_s = (np.linalg.lstsq(basis, lead_rad)[0] / span_s**powers * powers)[1:]
        gain_km2_s2 += rate_rad_s * (mover.speed_m_s / 1000 * mover.radius_km / 3)
        drag = Drag(start_s, (gain_km2_s2 * powers[:-1])[:0:-1].copy())
        own = Leg(start_s, _with_gain(wanted[0], float(gain_km2_s2[0])), step_s, drag)
        if np.ptp(lead_rad) * mover.radius_km < _LINEAR_LEAD_KM:
            break
    return Undisturbed(mover, offset, own)


def _mean_energy_km2_s2(record: Satrec) -> float:
    """From the mean elements, to first order in J2 and for a near-circular orbit."""
    axis_km = float(record.a * record.radiusearthkm)
    oblate = J2 * (RADIUS_KM / axis_km) ** 2 * (1 - 1.5 * math.sin(record.inclo) ** 2)
    return -GRAVITY_KM3_S2 / (2 * axis_km) * (1 + oblate)


def _with_gain(state: FloatArray, gain_km2_s2: float) -> FloatArray:
    scale = math.sqrt(1 + 2 * gain_km2_s2 / (state[3:] @ state[3:]))
    return np.concatenate([state[:3], scale * state[3:]])


def _lead_rad(states: FloatArray, wanted: FloatArray) -> FloatArray:
    """The angle by which each state is ahead of the wanted one, counted on past a revolution."""
    radial = wanted[:, :3] / np.linalg.norm(wanted[:, :3], axis=1, keepdims=True)
    along = wanted[:, 3:] - np.vecdot(wanted[:, 3:], radial)[:, None] * radial
    ahead_km = np.vecdot(states[:, :3], along) / np.linalg.norm(along, axis=1)
    return np.asarray(np.unwrap(np.arctan2(ahead_km, np.vecdot(states[:, :3], radial))))


def _by_revolution(samples: FloatArray) -> FloatArray:
    return np.asarray(samples.reshape(-1, _SAMPLES_PER_REVOLUTION, *samples.shape[1:]).mean(axis=1))
