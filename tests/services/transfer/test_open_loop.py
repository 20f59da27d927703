"""Whole burn lists, flown as one path by the reference."""

from itertools import pairwise

import numpy as np
import pytest

from rephase_api import packed
from rephase_services.transfer import servicer
from tests.services.transfer import calls, reference
from tests.services.transfer.calls import START, catalogued, circular, fly, path_mover

START_S = START.timestamp()
OFFSETS = [(0, 0, 0), (1, 0, 90), (1, 0, 90), (1, -1, -30)]
SINKING = catalogued(mean_motion_rev_day=15.3, bstar_per_earth_radius=1e-3)


def burns_of(transfers):
    return [burn for transfer in transfers for burn in transfer.impulses]


def slot(orbit, offset=(0, 0, 0)):
    return reference.Slot(orbit, offset, START_S)


def ephemeris_km(message):
    chunks = fly(message, "ephemeris", with_ephemeris=True)
    return np.concatenate([chunk.position_teme_km for chunk in chunks]).reshape(-1, 3)


@pytest.mark.parametrize("seed", range(8))
def test_a_random_path_drifts_under_5_km_a_day_after_its_last_burn(seed):
    random = np.random.default_rng(seed)
    inclination_deg, anomaly_deg = random.uniform((10, 0), (140, 360))
    orbit = circular(random.uniform(450, 1400), inclination_deg, 40, anomaly_deg)
    if seed % 2:
        orbit = catalogued(
            inclination_deg=inclination_deg,
            mean_anomaly_deg=anomaly_deg,
            eccentricity=random.uniform(0, 0.004),
            bstar_per_earth_radius=random.uniform(0, 5e-4),
        )
    offsets = random.uniform(-1, 1, (3, 3)) * ((3, 3, 180) if seed >= 2 else (0, 0, 180))
    transfers = fly(path_mover(orbit, offsets, max_revolutions=random.integers(3, 13)))
    burns = burns_of(transfers)
    assert reference.drift_km_day(slot(orbit), slot(orbit, offsets[-1]), burns) < 5
    spent_m_s = sum(np.linalg.norm(burn.delta_v_rtn_m_s) for burn in burns)
    assert spent_m_s == pytest.approx(sum(each.delta_v_m_s for each in transfers), rel=0.01)


def test_a_plane_change_alone_leaves_the_new_plane_s_period():
    orbit, offset = circular(1000, 45, 45, 45), (5, 0, 0)
    burns = burns_of(fly(path_mover(orbit, [offset])))
    assert len(burns) == 1
    assert reference.drift_km_day(slot(orbit), slot(orbit, offset), burns) < 1


def test_the_ephemeris_is_sgp4_s_until_the_first_burn_and_then_one_flight():
    orbit = circular(700, 60)
    message = path_mover(orbit, OFFSETS)
    chunks = fly(message, "ephemeris", with_ephemeris=True)
    assert [(chunk.stage, chunk.first_step) for chunk in chunks] == [(s, 918 * s) for s in range(4)]
    position_km, steps_s = ephemeris_km(message), np.arange(4 * 918) * 100.0
    burns = burns_of(fly(message))
    first_s = reference.seconds(burns[0].time) - START_S
    before = steps_s < first_s
    own_km = slot(orbit).states(steps_s[before])[:, :3]
    np.testing.assert_allclose(position_km[before], own_km, rtol=0, atol=1e-3)
    flown = reference.Flown(slot(orbit), burns, first_s, steps_s[-1])
    # The reference is not held to SGP4's pace, from which it strays by about 1 km a day.
    flown_km = flown.states(steps_s[~before])[:, :3]
    np.testing.assert_allclose(position_km[~before], flown_km, rtol=0, atol=5)


@pytest.mark.parametrize("positions", [400, 1000, 2000])
def test_the_ephemeris_is_the_same_in_chunks_of_any_size(positions, monkeypatch):
    message = path_mover(SINKING, OFFSETS, boundaries=(50, 918, 1836, 2754, 3672))
    whole_km = ephemeris_km(message)
    monkeypatch.setattr(servicer, "_POSITIONS", positions)
    np.testing.assert_array_equal(ephemeris_km(message), whole_km)


def test_drag_counts_once_so_the_path_ends_beside_sgp4_s_slot():
    message = path_mover(SINKING, OFFSETS)
    transfers = fly(message)
    last_s = np.arange(4 * 918 - 56, 4 * 918) * 100.0
    errors_km = ephemeris_km(message)[-56:] - slot(SINKING, OFFSETS[-1]).states(last_s)[:, :3]
    assert np.linalg.norm(errors_km, axis=1).max() < 30
    assert [each.HasField("final_miss_km") for each in transfers] == [False, False, False, True]


def test_the_final_miss_is_that_of_the_whole_flight_even_after_stays():
    orbit, offsets = circular(600, 30), [(0, 0, -170), (0, 0, 20), (0, 0, 20), (0, 0, 20)]
    transfers = fly(path_mover(orbit, offsets))
    end_s, period_s = 4 * 91_800, slot(orbit).period_s
    flown = reference.Flown(slot(orbit), burns_of(transfers), 0, end_s)
    unburned = reference.Flown(slot(orbit, offsets[-1]), [], 0, end_s)
    unburned.period_s = period_s
    miss_km = flown.miss_km(unburned, end_s - period_s)
    assert miss_km > 4
    assert transfers[-1].final_miss_km == pytest.approx(miss_km, abs=1.5)


def test_a_satellite_that_never_burns_has_no_final_miss():
    assert not fly(path_mover(SINKING, [(0, 0, 0)]))[0].HasField("final_miss_km")


def test_after_a_forbidden_move_the_path_starts_again_from_its_slot():
    orbit, offsets = circular(700, 60), [(0, 0, 20), (9, 0, 20), (9, 0, 50)]
    first, forbidden, last = fly(path_mover(orbit, offsets, max_burn_m_s=500))
    assert first.impulses
    assert not forbidden.impulses
    slots = slot(orbit, offsets[1]), slot(orbit, offsets[2])
    assert reference.drift_km_day(*slots, last.impulses, 2 * 91_800) < 5
    assert last.final_miss_km < 30


def test_a_re_plan_starts_from_its_offset_and_at_its_stages_own_times():
    initial, offsets = (1, -1, 70), [(1, -1, 100), (2, -1, 10)]
    stage_times_s = 91_712.345, 183_555.5, 275_377.0
    message = path_mover(
        SINKING, offsets, boundaries=(918, 1836, 2754), initial=initial, stage_times_s=stage_times_s
    )
    transfers = fly(message)
    for transfer, (start_s, end_s) in zip(transfers, pairwise(stage_times_s), strict=True):
        times_s = [reference.seconds(burn.time) - START_S for burn in transfer.impulses]
        assert start_s - 1e-6 <= times_s[0] < times_s[-1] < end_s
    arcs = fly(message, "arc", arc_step_s=600)
    assert (arcs[0].time_s[0], arcs[-1].time_s[-1]) == pytest.approx(stage_times_s[::2], abs=1e-3)
    slots = slot(SINKING, initial), slot(SINKING, offsets[-1])
    assert reference.drift_km_day(*slots, burns_of(transfers), stage_times_s[0]) < 5
    assert transfers[-1].final_miss_km < 30


@pytest.mark.parametrize(
    "thruster",
    [
        {"acceleration_m_s2": 0.65},
        {"acceleration_m_s2": 1.5, "max_burn_duration_s": 100},
        {"acceleration_m_s2": 1.3, "duty_cycle": 0.1},
    ],
)
def test_firings_are_true_as_written_and_keep_the_thruster_s_limits(thruster):
    orbit, offsets = circular(700, 60), [(0, 0, -100), (1, 0, -100), (2, 0, -10)]
    message = path_mover(orbit, offsets, thruster=thruster, lead_time_s=500)
    transfers = fly(message)
    burns = burns_of(transfers)
    assert len(burns) >= 6
    assert reference.drift_km_day(slot(orbit), slot(orbit, offsets[-1]), burns) < 1
    flown = reference.Flown(slot(orbit), burns, 0, 3 * 91_800)
    assert flown.times_s[0] >= 500
    assert flown.miss_km(slot(orbit, offsets[-1]), 3 * 91_800 - 6000) < 30
    assert flown.delta_v_m_s == pytest.approx(sum(t.delta_v_m_s for t in transfers), rel=0.01)
    for burn, gap_s in zip(burns, [*np.diff(flown.times_s), np.inf], strict=True):
        needed_s = np.linalg.norm(burn.delta_v_rtn_m_s) / thruster["acceleration_m_s2"]
        assert needed_s <= burn.duration_s < needed_s + 0.002
        assert burn.duration_s <= thruster.get("max_burn_duration_s", 0.04 * 5927)
        assert burn.duration_s <= thruster.get("duty_cycle", 1) * gap_s
    fields = "time_s", "position_teme_km", "velocity_teme_km_s"
    arcs = [packed.unpack(arc, *fields) for arc in fly(message, "arc", arc_step_s=600)]
    for before, after in pairwise(arcs[1:]):
        np.testing.assert_allclose(after[1][:3], before[1][-3:], rtol=0, atol=1e-6)
        np.testing.assert_allclose(after[2][:3], before[2][-3:], rtol=0, atol=1e-9)
    for times_s, position_km, _ in arcs:
        assert np.abs(flown.states(times_s)[:, :3].ravel() - position_km).max() < 5


def test_a_strong_thruster_changes_no_cost():
    orbit, slots = catalogued(), [calls.grid(12)] * 2
    impulses, firings = (
        calls.costs(calls.mover(orbit, slots, thruster=thruster))[0]
        for thruster in (None, {"acceleration_m_s2": 5})
    )
    np.testing.assert_allclose(firings[1], impulses[1], rtol=1e-12)
