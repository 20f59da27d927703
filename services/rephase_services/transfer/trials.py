"""The trial flights of a phasing manoeuvre, several to a call, without the interpreter's lock."""

import math
from typing import NamedTuple

import numpy as np

from rephase_services.arrays import FloatArray
from rephase_services.compiled import ZERO, bare_kernel
from rephase_services.transfer.firing import (
    DURATION,
    IGNITION,
    RECORD_LENGTH,
    Engine,
    coasted,
    fire,
)
from rephase_services.transfer.gravity import Coast, Drag

FIT_SAMPLES = 8
"""In one revolution. The error varies once or twice in it, so a few fit it."""
_ENTRY_SHARE = 0.995
"""Of the largest burn. The exit can be a little larger than the entry, and must not be cut."""


class Phasing(NamedTuple):
    """What all the trials of one move share.

    Attributes:
        waiting: The path until the entry.
        slot: The destination, from before the earliest ignition of the exit.
        exit_s, latest_exit_s: Before any delay, and with it.
        step_s: The integrator's, on the phasing orbit.
        lever_m_s: The unknown that would delay the exit by a radian of orbit.
    """

    waiting: Coast
    slot: Coast
    drag: Drag
    engine: Engine
    entry_s: float
    exit_s: float
    latest_exit_s: float
    step_s: float
    period_s: float
    lever_m_s: float

    def fly(
        self, unknowns: FloatArray, most_entry_m_s: float, corrections: int
    ) -> tuple[FloatArray, FloatArray]:
        """Fly a trial for each row of `unknowns`.

        Those are the entry's transverse and normal parts, the exit's normal part, and its delay.
        Returns the records of the entry and the exit, (trial, 2, column), and the position less
        the slot's over the revolution after arrival, (trial, sample, 3).
        """
        records = np.empty((len(unknowns), 2, RECORD_LENGTH))
        errors_km = np.empty((len(unknowns), FIT_SAMPLES, 3))
        _fly_trials(self, unknowns, most_entry_m_s, corrections, records, errors_km)
        return records, errors_km


@bare_kernel
def _fly_trials(
    move: Phasing,
    unknowns: FloatArray,
    most_entry_m_s: float,
    corrections: int,
    records: FloatArray,
    errors_km: FloatArray,
) -> None:
    waiting, slot, drag, engine, entry_s, exit_s, latest_s, step_s, period_s, lever_m_s = move
    room_m_s, transverse = _ENTRY_SHARE * engine.largest_burn_m_s, (1.0, 0.0)
    first_orbit = waiting
    for trial in range(len(unknowns)):
        entry, last = records[trial, 0], records[trial, 1]
        along_m_s = _clipped(unknowns[trial, 0], min(most_entry_m_s, room_m_s))
        side_m_s = math.sqrt((room_m_s - along_m_s) * (room_m_s + along_m_s))
        burn_m_s = along_m_s, _clipped(unknowns[trial, 1], side_m_s)
        state = fire(waiting, drag, engine, entry_s, burn_m_s, transverse, slot, ZERO, entry)
        orbit = first_orbit
        # Half of the trials differ from the first only in their exits.
        is_shared = unknowns[trial, 0] == unknowns[0, 0] and unknowns[trial, 1] == unknowns[0, 1]
        if trial == 0 or not is_shared:
            orbit = Coast(entry[IGNITION] + entry[DURATION], state, step_s)
            orbit = coasted(orbit, drag, max(slot.start_s, orbit.start_s))[0]
            first_orbit = orbit if trial == 0 else first_orbit
        # tanh keeps the delay within a radian of orbit.
        delay_s = math.tanh(unknowns[trial, 3] / lever_m_s) * period_s / math.tau
        time_s = min(exit_s + delay_s, latest_s)
        burn_m_s = -along_m_s, _clipped(unknowns[trial, 2], side_m_s)
        state = fire(orbit, drag, engine, time_s, burn_m_s, transverse, slot, corrections, last)
        arrival_s = last[IGNITION] + last[DURATION]
        path, wanted = Coast(arrival_s, state, slot.step_s), slot
        for sample in range(FIT_SAMPLES):
            time_s = arrival_s + sample * (period_s / FIT_SAMPLES)
            path, state = coasted(path, drag, time_s)
            wanted, slot_state = coasted(wanted, drag, time_s)
            for axis in range(3):
                errors_km[trial, sample, axis] = state[axis] - slot_state[axis]


@bare_kernel
def _clipped(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)
