import json
import math
from pathlib import Path

import numpy as np
import pytest
import yaml

from rephase_api.transfer.v1 import transfer_pb2
from rephase_services.errors import InvalidFieldError
from rephase_services.transfer import servicer
from tests.services.transfer import calls
from tests.services.transfer.calls import catalogued, circular, costs, grid, mover, path_costs

EXAMPLES = Path(__file__).parents[3] / "examples"
PUBLISHED = {"cost_model": transfer_pb2.COST_MODEL_PUBLISHED}
PLANES = ((0, 0), (2, 0), (-2, 0), (0, 3), (0, -3))


@pytest.mark.parametrize(
    ("offset", "paper", "published", "physical"),
    [
        ((5, 0, 0), 641, 641.2, 641.2),
        ((0, 5, 0), 453, 453.4, 463.1),
        ((0, 0, 5), 14, 13.6, 13.6),
        ((0, 0, 120), 306, 306.3, 350.1),
        ((0, 0, -120), 350, 350.1, 306.3),
        ((5, 5, 0), 796, 796.2, 805.4),
        ((-5, -5, 0), 773, 773.3, 783.4),
        ((5, 5, 120), 1127, 1127.0, 1156.9),
        ((-5, -5, -120), 1129, 1129.2, 1088.5),
    ],
)
def test_the_examples_of_appendix_c(offset, paper, published, physical):
    orbit = circular(1000, 45, 45, 45)
    assert path_costs(orbit, [offset]) == pytest.approx([physical], abs=0.06)
    (inferred,) = path_costs(orbit, [offset], **PUBLISHED)
    assert inferred == pytest.approx(published, abs=0.06)
    assert round(inferred) == paper


def paper_plan_costs(**settings):
    satellites = yaml.safe_load((EXAMPLES / "harvey.yaml").read_text())["satellites"]
    plan = json.loads((EXAMPLES / "harvey-paper-plan.json").read_text())["satellites"]
    return np.array(
        [
            path_costs(
                circular(**satellite["circular"]),
                [tuple(stage["offset"].values()) for stage in path["stages"]],
                **settings,
            )
            for satellite, path in zip(satellites, plan, strict=True)
        ]
    )


def test_the_published_model_gives_the_harvey_transfers_of_lee_et_al():
    reported_m_s = [
        [568, 43, 85, 43, 43, 2, 85, 0],
        [650, 0, 255, 118, 43, 0, 0, 2],
        [226, 0, 422, 125, 125, 0, 40, 2],
        [199, 18, 18, 103, 23, 60, 381, 60],
    ]
    found_m_s = paper_plan_costs(**PUBLISHED)
    np.testing.assert_allclose(found_m_s, reported_m_s, atol=1.5)
    np.testing.assert_allclose(found_m_s.sum(axis=1), [869, 1067, 940, 865], atol=0.5)


def test_the_physical_model_puts_that_plan_over_budget():
    np.testing.assert_allclose(paper_plan_costs().sum(axis=1), [1956, 2387, 1297, 2059], atol=0.5)


@pytest.mark.parametrize("settings", [{}, PUBLISHED, {"lead_time_s": 60_000}])
@pytest.mark.parametrize("regular", [True, False])
def test_a_path_costs_what_the_matrices_say(settings, regular):
    random = np.random.default_rng(1)
    slots = np.array(grid(77, PLANES)) if regular else random.uniform(-9, 9, (40, 3)) * (1, 1, 40)
    orbit = catalogued()
    matrices, _ = costs(mover(orbit, [slots] * 3, **settings))
    for first, second, third in random.integers(len(slots), size=(3, 3)):
        path = calls.path_mover(orbit, slots[[first, second, third]], **settings)
        assert [transfer.delta_v_m_s for transfer in calls.fly(path)] == pytest.approx(
            [matrices[0][0, first], matrices[1][first, second], matrices[2][second, third]],
            rel=1e-12,
        )


@pytest.mark.parametrize("block_moves", [1, 70, 100, 300])
def test_blocks_of_any_size_give_the_same_matrices(block_moves, monkeypatch):
    regular, other = grid(4, PLANES), np.random.default_rng(2).uniform(-9, 9, (15, 3))
    boundaries = np.cumsum([0, 900, 300, 100, 500, 400, 900, 350, 700]).tolist()
    message = mover(catalogued(), [regular] * 5 + [other] * 3, boundaries, max_revolutions=12)
    whole, warnings = costs(message)
    monkeypatch.setattr(servicer, "_COSTS", block_moves)
    in_blocks, said = costs(message)
    assert said == warnings != []
    assert [one.tolist() for one in in_blocks] == [one.tolist() for one in whole]


@pytest.mark.parametrize("settings", [{}, PUBLISHED])
@pytest.mark.parametrize("boundaries", [(0, 9000, 18000), (0, 5, 10)])
def test_the_same_slot_by_another_name_is_a_free_stay(settings, boundaries):
    slot = (1 / 3, -2 / 3, 360 / 7)
    names = [np.round(slot, 6), np.add(slot, (0, 360, -720))]
    found = path_costs(catalogued(), names, initial=slot, boundaries=boundaries, **settings)
    assert found == [0, 0]


@pytest.mark.parametrize(("inclination_deg", "sense"), [(0, 1), (180, -1)])
def test_on_the_equator_a_node_offset_is_a_phase_offset(inclination_deg, sense):
    orbit = circular(900, inclination_deg)
    assert path_costs(orbit, [(0, 40, 0)]) == pytest.approx(path_costs(orbit, [(0, 0, 40 * sense)]))
    assert path_costs(orbit, [(0, 40, -40 * sense)]) == [0]


def phasing_m_s(altitude_km, lag_deg, revolutions):
    """By vis-viva."""
    gravity, radius = 398600.4418, 6378.137 + altitude_km
    axis = radius * (1 + lag_deg / 360 / revolutions) ** (2 / 3)
    return 2000 * abs(math.sqrt(gravity * (2 / radius - 1 / axis)) - math.sqrt(gravity / radius))


@pytest.mark.parametrize("phase_deg", [180, -180])
def test_half_a_revolution_is_a_lower_orbit_if_published_and_the_cheaper_if_physical(phase_deg):
    orbit, opposite = circular(2000, 50), [(0, 0, phase_deg)]
    assert path_costs(orbit, opposite, **PUBLISHED) == pytest.approx([phasing_m_s(2000, -180, 5)])
    assert path_costs(orbit, opposite) == pytest.approx([phasing_m_s(2000, 180, 5)])


def test_an_orbit_too_low_to_dip_goes_the_long_way_round():
    orbit, ahead = circular(300, 97), [(0, 0, 30)]
    assert path_costs(orbit, ahead) == pytest.approx([phasing_m_s(300, 330, 5)])
    assert path_costs(orbit, ahead, min_perigee_km=100) == pytest.approx([phasing_m_s(300, -30, 5)])


def test_a_move_that_would_pass_the_cap_dips_instead():
    orbit, behind = circular(2000, 50), [(0, 0, -150)]
    assert path_costs(orbit, behind, max_apogee_km=3000) == pytest.approx(
        [phasing_m_s(2000, 150, 5)]
    )
    assert path_costs(orbit, behind, max_apogee_km=2900) == pytest.approx(
        [phasing_m_s(2000, -210, 5)]
    )


def test_a_satellite_above_the_cap_may_still_dip_and_change_plane():
    orbit = circular(900, 50)
    assert path_costs(orbit, [(0, 0, 20)], max_apogee_km=800) == path_costs(orbit, [(0, 0, 20)])
    assert path_costs(orbit, [(1, 0, 0)], max_apogee_km=800) == path_costs(orbit, [(1, 0, 0)])


def test_the_published_model_keeps_the_cap_too():
    slots = [(0, 0, 10), (0, 0, 90), (0, 0, -90)]
    (matrix,), warnings = costs(mover(circular(700, 50), [slots], max_apogee_km=900, **PUBLISHED))
    assert np.isinf(matrix).tolist() == [[False, True, False]]
    assert warnings[-1].code == "APOGEE_CAP"


def test_a_lead_time_takes_revolutions_and_whole_stages_away():
    period_s = 2 * math.pi * math.sqrt(7378.137**3 / 398600.4418)
    lead_time_s = 2 * 91_800 - 4.5 * period_s
    slots = [(0, 0, 0), (0, 0, -20)]
    matrices, warnings = costs(mover(circular(1000, 50), [slots] * 3, lead_time_s=lead_time_s))
    assert [matrix[0, 1] for matrix in matrices] == pytest.approx(
        [math.inf, phasing_m_s(1000, 20, 2), phasing_m_s(1000, 20, 5)]
    )
    assert matrices[0][0, 0] == 0
    assert [warning.code for warning in warnings] == ["LEAD_TIME"]


def test_the_rest_of_a_horizon_costs_what_it_did_within_the_whole():
    slots = grid(8, PLANES)
    whole, _ = costs(mover(catalogued(), [slots] * 3))
    rest, _ = costs(mover(catalogued(), [slots] * 2, (918, 1836, 2754), initial=slots[13]))
    np.testing.assert_allclose(rest[0][0], whole[1][13], rtol=1e-12)
    np.testing.assert_allclose(rest[1], whole[2], rtol=1e-12)


@pytest.mark.parametrize(
    ("orbit", "offset", "options", "code", "words"),
    [
        (
            circular(700, 50),
            (0, 0, 10),
            {"boundaries": (0, 170)},
            "SHORT_STAGE",
            "so short a stage",
        ),
        (circular(700, 50), (0, 0, 10), {"lead_time_s": 1e6}, "LEAD_TIME", "lead time"),
        (circular(700, 50), (1, 0, 0), {"max_burn_m_s": 100}, "BURN_LIMIT", "max_burn_m_s of 100"),
        (
            circular(700, 50),
            (0, 0, -90),
            {"max_burn_m_s": 100},
            "BURN_LIMIT",
            "max_burn_m_s of 100",
        ),
        (
            circular(500, 50),
            (0, 0, -90),
            {"max_apogee_km": 900},
            "APOGEE_CAP",
            "max_apogee_km of 900",
        ),
        *(
            (
                circular(700, 50),
                (0, 0, 10),
                {"thruster": thruster},
                "WEAK_THRUSTER",
                "strategy: drift",
            )
            for thruster in (
                {"acceleration_m_s2": 0.05},
                {"acceleration_m_s2": 0.1, "max_burn_duration_s": 120},
                {"acceleration_m_s2": 0.1, "duty_cycle": 0.1},
            )
        ),
        (catalogued(eccentricity=0.03), (0, 0, 10), {}, "ECCENTRIC_ORBIT", "eccentricity is 0.03"),
        (
            catalogued(eccentricity=0.008, inclination_deg=1),
            (0, 90, 0),
            {},
            "APSE_LINE",
            "line of apsides",
        ),
        (
            catalogued(mean_motion_rev_day=16.3, bstar_per_earth_radius=0.01),
            (0, 0, 9),
            {},
            "DECAY_BEFORE_MOVE",
            "decay",
        ),
    ],
)
def test_a_move_that_cannot_be_made_is_forbidden_with_its_reason(
    orbit, offset, options, code, words
):
    (matrix,), (warning,) = costs(mover(orbit, [[(0, 0, 0), offset]], **options))
    assert matrix.tolist() == [[0, math.inf]]
    assert words in warning.message
    assert (warning.code, warning.subject) == (code, "sat")
    (transfer,) = calls.fly(calls.path_mover(orbit, [offset], **options))
    assert (transfer.delta_v_m_s, transfer.forbidden_reason) == (math.inf, warning.message)
    assert not transfer.impulses
    assert costs(mover(orbit, [[(0, 0, 0)]], **options))[1] == []


def test_the_burn_limit_applies_to_each_burn_and_not_to_their_sum():
    (cost_m_s,) = path_costs(circular(700, 50), [(0.7, 0, -60)], max_burn_m_s=100)
    assert 200 < cost_m_s < 300


def test_the_published_model_warns_and_has_no_burns():
    path = calls.path_mover(circular(700, 50), [(1, 0, 30)], **PUBLISHED)
    (warning,) = costs(path)[1]
    assert (warning.code, warning.subject) == ("PUBLISHED_COSTS", "")
    assert "cannot be flown" in warning.message
    assert not calls.fly(path)[0].impulses


@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({"max_revolutions": 0}, "mover.settings.max_revolutions"),
        ({"min_perigee_km": math.nan}, "mover.settings.min_perigee_km"),
        ({"lead_time_s": -1}, "mover.settings.lead_time_s"),
        ({"cost_model": 9}, "mover.settings.cost_model"),
        ({"boundaries": (5, 900), **PUBLISHED}, "mover.settings.cost_model"),
        ({"max_burn_m_s": -1}, "mover.max_burn_m_s"),
    ],
)
def test_bad_settings_are_named(options, field):
    with pytest.raises(InvalidFieldError) as raised:
        path_costs(circular(700, 50), [(0, 0, 10)], **options)
    assert raised.value.field == field
