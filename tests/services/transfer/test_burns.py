import math
from contextlib import suppress
from itertools import pairwise

import numpy as np
import pytest
from google.rpc.error_details_pb2 import ErrorInfo

from rephase_api import packed
from rephase_api.transfer.v1 import transfer_pb2
from rephase_services.errors import InvalidFieldError
from rephase_services.runtime.statuses import status_of
from rephase_services.transfer import firing, gravity, physical_costs, trials
from rephase_services.transfer.warm_up import warm_up
from tests.services.transfer import calls, reference
from tests.services.transfer.calls import START, catalogued, circular, fly, path_mover

START_S = START.timestamp()


def sizes_m_s(transfer):
    return [np.linalg.norm(impulse.delta_v_teme_m_s) for impulse in transfer.impulses]


def times_s(transfer):
    return [reference.seconds(impulse.time) - START_S for impulse in transfer.impulses]


def flown_again(orbit, offset, transfer):
    """One transfer in the reference, with SGP4's drag, and its miss of SGP4's slot."""
    origin, slot = (reference.Slot(orbit, each, START_S) for each in [(0, 0, 0), offset])
    first_s, last_s = times_s(transfer)[0], times_s(transfer)[-1] + transfer.impulses[-1].duration_s
    span_s = first_s, last_s + slot.period_s
    flown = reference.Flown(origin, transfer.impulses, *span_s, reference.drag_of(origin, *span_s))
    return flown, flown.miss_km(slot, last_s)


def checked(orbit, offset, **options):
    """Fly one move here and in the reference, and check what every transfer must keep."""
    message = path_mover(orbit, [offset], **options)
    (transfer,) = fly(message)
    flown, miss_km = flown_again(orbit, offset, transfer)
    assert miss_km < 30
    # The reference starts from SGP4's velocity as it is, and SGP4's slot feels J3 and J4.
    assert transfer.miss_km == pytest.approx(miss_km, abs=4)
    assert flown.delta_v_m_s == pytest.approx(transfer.delta_v_m_s, rel=0.01)
    if len(transfer.impulses) > 1:
        heights_km = flown.heights_km(flown.times_s[0], flown.times_s[-1])
        assert transfer.lowest_perigee_km == pytest.approx(heights_km.min(), abs=0.3)
        assert transfer.highest_apogee_km == pytest.approx(heights_km.max(), abs=0.3)
    assert transfer.lowest_perigee_km >= options.get("min_perigee_km", 200)
    first_s, last_s = np.multiply(message.horizon.stage_boundaries, 100)
    assert max(first_s, options.get("lead_time_s", 0)) <= flown.times_s[0]
    assert flown.times_s[-1] < last_s
    assert all(earlier < later for earlier, later in pairwise(flown.times_s))
    assert transfer.arrival_time == transfer.impulses[-1].time
    return transfer, flown


@pytest.mark.parametrize("inclination_deg", [0, 0.3, 53, 90, 97.6, 135, 179.7, 180])
def test_any_inclination_arrives_at_its_price(inclination_deg):
    random = np.random.default_rng(round(inclination_deg * 10))
    inwards = 1 if inclination_deg < 90 else -1
    for tilt, swing in [(0, 0), (inwards, 0), (0, 1), (inwards, -1)]:
        orbit = circular(random.uniform(450, 1500), inclination_deg, *random.uniform(0, 360, 2))
        offset = (tilt * random.uniform(0, 6), swing * random.uniform(0, 6), random.uniform(0, 360))
        checked(orbit, offset, max_revolutions=random.integers(2, 7))


@pytest.mark.parametrize("gap_deg", [0.001, -0.001, 0.5, 359.5, 179.99, 180, 180.01])
@pytest.mark.parametrize("orbit", [circular(550, 53), catalogued()])
def test_phase_gaps_near_none_and_half_a_turn(orbit, gap_deg):
    checked(orbit, (0, 0, gap_deg))


def test_an_orbit_at_the_eccentricity_limit_arrives():
    checked(catalogued(eccentricity=0.0099), (1, 0, -70))


def test_a_plane_change_alone_is_one_burn_at_the_node():
    transfer, flown = checked(circular(1000, 45, 45, 45), (5, 0, 0))
    assert [burn.purpose for burn in transfer.impulses] == [transfer_pb2.BURN_PURPOSE_PLANE_CHANGE]
    assert abs(flown.states_before[0][2]) < 100


def test_a_large_plane_change_trims_the_drift_of_its_wait():
    transfer, _ = checked(circular(500, 20, 0, 2), (35, 0, 0))
    assert transfer.impulses[-1].purpose == transfer_pb2.BURN_PURPOSE_TRIM


def test_a_low_orbit_never_dips():
    transfer, _ = checked(circular(230, 97), (0, 0, 20))
    assert transfer.impulses[0].delta_v_rtn_m_s[1] > 0


def test_a_dip_that_only_just_fits_keeps_the_floor():
    random, dips = np.random.default_rng(3), 0
    for inclination_deg in [0, 30, 55, 66, 90, 98, 140] * 4:
        angles_deg = random.uniform(0, 360, 2)
        orbit = catalogued(
            inclination_deg=inclination_deg,
            eccentricity=random.choice([0, 0.001, 0.009]),
            arg_perigee_deg=angles_deg[0],
            mean_anomaly_deg=angles_deg[1],
            mean_motion_rev_day=15.2,
        )
        swing_deg = random.choice([0, 1])
        slots = [(0, swing_deg, gap_deg) for gap_deg in np.arange(30, 120, 0.02)]
        (row,) = calls.costs(calls.mover(orbit, [slots]))[0][0]
        (transfer,) = fly(path_mover(orbit, [slots[np.diff(row).argmax()]]))
        assert transfer.lowest_perigee_km >= 200
        dips += transfer.lowest_perigee_km < 215
    assert dips > 14


def test_burns_fit_the_shortest_stage_that_allows_a_move():
    random = np.random.default_rng(4)
    for _ in range(8):
        orbit = circular(300, 50, *random.uniform(0, 360, 2))  # Three revolutions: 16,293 s.
        checked(orbit, (1, 1, random.uniform(1, 30)), boundaries=(100, 263))
    (transfer,) = fly(path_mover(orbit, [(1, 1, 20)], boundaries=(100, 262)))
    assert transfer.delta_v_m_s == math.inf


@pytest.mark.parametrize("offset", [(0, 0, -40), (2, 0, -40)])
def test_no_burn_comes_before_the_lead_time(offset):
    checked(circular(700, 60), offset, lead_time_s=51_234.5678)


@pytest.mark.parametrize("offset", [(0, 0, 180), (2, 0, 0), (0, 1, 100)])
def test_real_burns_keep_the_tightest_limit_that_the_price_allows(offset):
    orbit = catalogued(eccentricity=0.009, inclination_deg=50)
    limits_m_s = max(sizes_m_s(fly(path_mover(orbit, [offset]))[0])) * np.arange(0.98, 1.05, 0.002)
    limit_m_s = next(
        limit_m_s
        for limit_m_s in limits_m_s
        if calls.path_costs(orbit, [offset], max_burn_m_s=limit_m_s) != [math.inf]
    )
    transfer, _ = checked(orbit, offset, max_burn_m_s=limit_m_s)
    assert max(sizes_m_s(transfer)) <= limit_m_s
    slots = (reference.Slot(orbit, each, START_S) for each in [(0, 0, 0), offset])
    assert reference.drift_km_day(*slots, transfer.impulses) < 5


def test_drag_neither_costs_fuel_nor_makes_a_miss():
    elements = {"mean_motion_rev_day": 15.6, "epoch": START}
    (still,), (sinking,) = (
        fly(
            path_mover(
                catalogued(**elements, bstar_per_earth_radius=drag),
                [(0, 0, -1)],
                max_revolutions=12,
            )
        )
        for drag in (0, 2e-3)
    )
    assert sizes_m_s(sinking) == pytest.approx(sizes_m_s(still), rel=0.002)
    orbit = catalogued(**elements, bstar_per_earth_radius=2e-3)
    assert max(sinking.miss_km, flown_again(orbit, (0, 0, -1), sinking)[1]) < 5


def test_the_cap_holds_as_flown_through_a_whole_path():
    random, near = np.random.default_rng(6), 0
    for _ in range(8):
        orbit = catalogued(
            inclination_deg=random.uniform(0, 110),
            eccentricity=random.choice([0, 0.002, 0.009]),
            mean_anomaly_deg=random.uniform(0, 360),
        )
        offsets = [(0, 0, -lag_deg) for lag_deg in np.cumsum(random.uniform(100, 101, 4))]
        low_km, cap_km = 600, 2000
        while cap_km - low_km > 0.5:
            middle_km = (low_km + cap_km) / 2
            options = {"max_apogee_km": middle_km, "min_perigee_km": 500}
            if math.inf in calls.path_costs(orbit, offsets, **options):
                low_km = middle_km
            else:
                cap_km = middle_km
        transfers = fly(path_mover(orbit, offsets, max_apogee_km=cap_km, min_perigee_km=500))
        highest_km = max(transfer.highest_apogee_km for transfer in transfers)
        assert highest_km <= cap_km
        assert max(transfer.miss_km for transfer in transfers) < 30
        near += highest_km > cap_km - 30
    assert near > 2


def test_an_entry_is_cut_if_the_path_would_still_pass_the_cap(monkeypatch):
    orbit, offset = circular(700, 50), (0, 0, -30)
    cap_km = fly(path_mover(orbit, [offset]))[0].highest_apogee_km - 2
    monkeypatch.setattr(physical_costs, "_APOGEE_MARGIN_KM", -30.0)
    (transfer,) = fly(path_mover(orbit, [offset], max_apogee_km=cap_km))
    flown, miss_km = flown_again(orbit, offset, transfer)
    assert cap_km - 1 < flown.heights_km(*flown.times_s).max() <= cap_km
    assert transfer.miss_km == pytest.approx(miss_km, abs=3)


def test_a_satellite_near_its_end_is_flown_or_refused_and_never_given_nonsense():
    random, outcomes = np.random.default_rng(0), set()
    for _ in range(150):
        orbit = catalogued(
            mean_motion_rev_day=random.uniform(16.0, 16.4),
            bstar_per_earth_radius=10 ** random.uniform(-3.5, -2),
            inclination_deg=random.uniform(10, 100),
        )
        with suppress(InvalidFieldError):
            (transfer,) = fly(path_mover(orbit, [(40, 0, random.uniform(-60, 60))]))
            assert np.isfinite([transfer.miss_km, *sizes_m_s(transfer)]).all()
            assert bool(transfer.impulses) != ("decayed" in transfer.forbidden_reason)
            outcomes.add(bool(transfer.impulses))
    assert outcomes == {True, False}


def test_the_two_frames_of_a_burn_agree():
    transfer, flown = checked(circular(800, 40, 10, 20), (2, -3, 150))
    for burn, state in zip(transfer.impulses, flown.states_before, strict=True):
        axes = reference.rtn_axes(state)
        np.testing.assert_allclose(axes @ burn.delta_v_teme_m_s, burn.delta_v_rtn_m_s, atol=0.02)


OFFSETS = [(0, 0, 0), (1, 0, 90), (1, 0, 90), (1, 0, -30)]


def test_arcs_cover_the_horizon_and_break_at_each_burn():
    message = path_mover(catalogued(), OFFSETS)
    burns = [burn for transfer in fly(message) for burn in transfer.impulses]
    arcs = [
        packed.unpack(chunk, "time_s", "velocity_teme_km_s", "position_teme_km")
        for chunk in fly(message, "arc", arc_step_s=60)
    ]
    assert (arcs[0][0][0], arcs[-1][0][-1]) == (0, 4 * 91_800)
    assert all(0 < step_s <= 60 + 1e-6 for time_s, *_ in arcs for step_s in np.diff(time_s))
    for burn, (before, after) in zip(burns, pairwise(arcs), strict=True):
        assert before[0][-1] == after[0][0] == pytest.approx(reference.seconds(burn.time) - START_S)
        jump_m_s = 1000 * (after[1][:3] - before[1][-3:])
        # The first burn also mends SGP4's velocity.
        slack_m_s = 0.05 if burn is burns[0] else 1e-6
        np.testing.assert_allclose(jump_m_s, burn.delta_v_teme_m_s, rtol=0, atol=slack_m_s)
        np.testing.assert_allclose(after[2][:3], before[2][-3:], rtol=0, atol=1e-6)


@pytest.mark.parametrize("options", [{"cost_model": "COST_MODEL_PUBLISHED"}, {"max_burn_m_s": 1}])
def test_a_move_without_burns_is_a_jump(options):
    arcs = fly(path_mover(circular(700, 50), OFFSETS, **options), "arc", arc_step_s=600)
    assert [arc.time_s[0] for arc in arcs] == [0, 91_800, 3 * 91_800]


@pytest.mark.parametrize(
    ("message", "request_fields", "field"),
    [
        (calls.mover(circular(700, 50), [calls.grid(2)]), {}, "mover.satellite.slot_sets[0]"),
        (path_mover(circular(700, 50), OFFSETS), {"arc_step_s": 1e-9}, "arc_step_s"),
        (path_mover(circular(700, 50), OFFSETS), {"arc_step_s": math.nan}, "arc_step_s"),
        (
            path_mover(catalogued(mean_motion_rev_day=16.3, bstar_per_earth_radius=0.01), OFFSETS),
            {"with_ephemeris": True},
            "mover.satellite.orbit",
        ),
    ],
)
def test_a_path_that_cannot_be_flown_names_its_field(message, request_fields, field):
    with pytest.raises(InvalidFieldError) as raised:
        fly(message, **request_fields)
    assert raised.value.field == field


def test_a_decayed_orbit_is_refused_with_its_code_and_name():
    orbit = catalogued(mean_motion_rev_day=16.3, bstar_per_earth_radius=0.01)
    with pytest.raises(InvalidFieldError) as raised:
        fly(path_mover(orbit, OFFSETS), with_ephemeris=True)
    info = ErrorInfo()
    assert status_of(raised.value, "request").details[-1].Unpack(info)
    assert (info.reason, info.metadata["subject"]) == ("ORBIT_DECAYED", "sat")


def test_warming_up_compiles_all_that_a_path_needs():
    kernels = gravity._fly, firing.fire, trials._fly_trials
    warm_up()
    signatures = [list(kernel.signatures) for kernel in kernels]
    for thruster in (None, {"acceleration_m_s2": 2}):
        fly(path_mover(catalogued(), [*OFFSETS, (2, 0, -30)], thruster=thruster))
    assert [kernel.signatures for kernel in kernels] == signatures
    assert all(len(one) == 1 for one in signatures)
