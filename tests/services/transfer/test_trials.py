"""The compiled burns and trials against scipy's integrator and a plain twin."""

import math

import numpy as np
import pytest

from rephase_services.transfer import firing
from rephase_services.transfer.firing import AFTER, RECORD_LENGTH, Engine
from rephase_services.transfer.gravity import Drag, Leg, energy_km2_s2
from rephase_services.transfer.trials import FIT_SAMPLES, Phasing
from tests.services.transfer import reference
from tests.services.transfer.test_gravity import random_state

STEP_S, PERIOD_S = 5.0, 6000.0
DRAG = Drag(0.0, np.array([-1e-13, -1e-8]))


def plain_burn(before, engine, time_s, transverse_m_s, normal_m_s):
    """The record, and the coast that follows."""
    rtn_m_s = np.array([0.0, transverse_m_s, normal_m_s])
    rtn_m_s *= min(1, engine.largest_burn_m_s / np.linalg.norm(rtn_m_s))
    duration_s = math.ceil(1000 * np.linalg.norm(rtn_m_s) / engine.acceleration_m_s2) / 1000
    ignition_s = math.ceil(1000 * (time_s - duration_s / 2)) / 1000
    (state,) = before.states(ignition_s)
    after = state + np.r_[0, 0, 0, rtn_m_s @ reference.rtn_axes(state) / 1000]
    if duration_s:
        thrust = Leg(ignition_s, state, engine.step_s, DRAG, tuple(rtn_m_s[1:] / 1000 / duration_s))
        (after,) = thrust.states(ignition_s + duration_s)
    record = np.r_[ignition_s, duration_s, rtn_m_s[1:], state, after]
    return record, Leg(ignition_s + duration_s, after, STEP_S, DRAG)


@pytest.mark.parametrize("acceleration_m_s2", [math.inf, 0.7])
def test_trials_agree_with_their_plain_twin(acceleration_m_s2):
    random = np.random.default_rng(3)
    waiting, slot = (Leg(0.0, random_state(random), STEP_S, DRAG) for _ in range(2))
    engine, late_slot = Engine(60.0, acceleration_m_s2, 1.5), slot.resumed(10_000)
    move = Phasing(
        waiting.coast(),
        late_slot.coast(),
        DRAG,
        engine,
        400.0,
        12e3,
        12.3e3,
        STEP_S,
        PERIOD_S,
        20.0,
    )
    # Some share the first one's entry, before and after one that does not, and some pass a limit.
    unknowns = np.array(
        [[30, 4, -2, 1], [30, 4, 9, -8], [30, -5, 0, 0], [30, 4, 0, 50], [-70, 90, -90, 3.0]]
    )
    records, errors_km = move.fly(unknowns, 45.0, 0)
    for (along, entry_normal, exit_normal, delay), record, error_km in zip(
        unknowns, records, errors_km, strict=True
    ):
        along = np.clip(along, -45, 45)
        side = math.sqrt((0.995 * 60) ** 2 - along**2)
        entry, orbit = plain_burn(waiting, engine, 400, along, np.clip(entry_normal, -side, side))
        exit_s = min(12_000 + math.tanh(delay / 20) * PERIOD_S / math.tau, 12_300)
        last, after = plain_burn(orbit, engine, exit_s, -along, np.clip(exit_normal, -side, side))
        np.testing.assert_allclose(record, [entry, last], rtol=0, atol=1e-6)
        times_s = after.start_s + np.arange(FIT_SAMPLES) * PERIOD_S / FIT_SAMPLES
        expected_km = (after.states(times_s) - slot.states(times_s))[:, :3]
        np.testing.assert_allclose(error_km, expected_km, rtol=0, atol=1e-6)


@pytest.mark.parametrize("acceleration_m_s2", [math.inf, 0.7])
def test_a_burn_is_cut_to_the_largest_or_corrected_to_the_slot_s_energy(acceleration_m_s2):
    leg = Leg(0.0, random_state(np.random.default_rng(4)), STEP_S, DRAG)
    engine, record = Engine(50.1, acceleration_m_s2, 1.5), np.empty(RECORD_LENGTH)

    def fired(delta_v_m_s, corrections):
        coast = leg.coast()
        firing.fire(coast, DRAG, engine, 300.0, delta_v_m_s, (1.0, 0.0), coast, corrections, record)
        return record

    expected, _ = plain_burn(leg, engine, 300, 60, -80)
    np.testing.assert_allclose(fired((60.0, -80.0), 0), expected, rtol=0, atol=1e-6)
    ignition_s, duration_s, transverse_m_s, _ = fired((5.0, 0.01), 3)[:4]
    assert abs(transverse_m_s) < 1e-3
    wanted_km2_s2 = energy_km2_s2(leg.states(ignition_s + duration_s)[0])
    assert energy_km2_s2(record[AFTER:]) == pytest.approx(wanted_km2_s2, abs=1e-6)
