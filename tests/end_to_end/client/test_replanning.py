"""Fresh elements here are the true state of a satellite that flies the plan, by SGP4's own rates.

A re-plan from them must then leave the rest of the optimal plan within reach, no more and no less.
"""

import json
import math
from datetime import timedelta

import pytest
from sgp4.api import WGS72, Satrec

import rephase
from tests.end_to_end.client import small
from tests.end_to_end.client.small import STAGE, START

IN_STAGE_2 = START + 1.9 * STAGE
SECOND = timedelta(seconds=1)


def measured(circular, offset, epoch):
    """The circular elements at `epoch` of the slot at that offset."""
    inclination_deg = circular["inclination_deg"] + offset.inclination_deg
    motion_rad_min = 60 * math.sqrt(398600.4418 / (6378.137 + circular["altitude_km"]) ** 3)
    record = Satrec()
    record.sgp4init(
        WGS72, "i", 1, 27819.0, 0, 0, 0, 0, 0, math.radians(inclination_deg), 0, motion_rad_min, 0
    )
    minutes = (epoch - START).total_seconds() / 60
    node_deg = math.degrees(record.nodedot * minutes)
    phase_deg = math.degrees((record.mdot + record.argpdot) * minutes)
    return {
        "altitude_km": circular["altitude_km"],
        "inclination_deg": inclination_deg,
        "raan_deg": (circular["raan_deg"] + offset.raan_deg + node_deg) % 360,
        "arg_latitude_deg": (circular["arg_latitude_deg"] + offset.arg_latitude_deg + phase_deg)
        % 360,
        "epoch": epoch.isoformat(),
    }


def keys_measured_at(plan, epoch, stages_flown):
    keys = small.keys()
    for entry, satellite in zip(keys["satellites"], plan.satellites, strict=True):
        offset = (
            satellite.stages[stages_flown - 1].offset if stages_flown else rephase.Offset(0, 0, 0)
        )
        entry["circular"] = measured(entry["circular"], offset, epoch)
    return keys


def replan(client, keys, plan, at=IN_STAGE_2, **options):
    """Every re-plan must also score the same when it is saved and evaluated."""
    scenario = rephase.Scenario(**keys)
    new = client.plan(scenario, from_plan=plan, at=at, **options)
    scored = client.evaluate(scenario, json.loads(new.to_json()))
    assert (scored.stages, scored.satellites) == (new.stages, new.satellites)
    assert scored.feasible == new.feasible
    assert not any("made for" in warning for warning in scored.warnings)
    return new


def early_burns(plan):
    return [[burn for burn in one.burns if burn.stage <= 2] for one in plan.satellites]


def spent_early_m_s(satellite):
    return sum(move.delta_v_m_s for move in satellite.stages[:2])


@pytest.fixture(scope="module")
def mover(plan):
    """The index of a satellite that moves in both of the stages that are kept."""
    return next(
        index
        for index, satellite in enumerate(plan.satellites)
        if all(move.delta_v_m_s for move in satellite.stages[:2])
    )


def test_with_nothing_changed_the_optimum_stands(client, plan, tmp_path):
    new = replan(client, small.keys(), plan, out=tmp_path)

    assert (new.reward, new.upper_bound, new.proven_optimal) == (plan.reward, plan.reward, True)
    assert new.baseline_reward == plan.baseline_reward
    assert early_burns(new) == early_burns(plan)
    assert rephase.Plan.load(tmp_path) == new


def test_a_new_forecast_changes_only_the_open_stages_with_the_fuel_left(client, plan):
    keys = small.keys(targets=[{"name": "new", "latitude_deg": -10, "longitude_deg": 60}])

    new = replan(client, keys, plan)

    assert early_burns(new) == early_burns(plan)
    assert new.reward > client.evaluate(rephase.Scenario(**keys), plan).reward
    assert all(satellite.delta_v_m_s <= 500 for satellite in new.satellites)


@pytest.mark.parametrize(
    ("epoch", "stages_flown"),
    [(START - SECOND, 0), (START + STAGE - SECOND, 1), (START + STAGE, 1), (IN_STAGE_2, 2)],
)
def test_fresh_elements_hold_just_the_moves_before_them(client, plan, mover, epoch, stages_flown):
    new = replan(client, keys_measured_at(plan, epoch, stages_flown), plan)

    assert [stage.reward for stage in new.stages] == [stage.reward for stage in plan.stages]
    assert [one.delta_v_m_s for one in new.satellites] == pytest.approx(
        [one.delta_v_m_s for one in plan.satellites], abs=0.01
    )
    phases_deg = [0, *(move.offset.arg_latitude_deg for move in plan.satellites[mover].stages)]
    start = json.loads(new.to_json())["legs"][-1]["satellites"][mover]["initial_offset"]
    assert (start["arg_latitude_deg"] - phases_deg[2] + phases_deg[stages_flown]) % 360 == 0


@pytest.mark.parametrize(
    ("epoch", "stages_flown"), [(None, 0), (START - SECOND, 0), (IN_STAGE_2, 2)]
)
def test_a_satellite_in_another_plane_can_still_phase_there(client, epoch, stages_flown):
    turned = {"offset": {"inclination_deg": 2.5, "raan_deg": 0.5, "arg_latitude_deg": 30}}
    names = [entry["name"] for entry in small.keys()["satellites"]]
    bare = {"satellites": [{"name": name, "stages": [turned] * 4} for name in names]}
    flown = client.evaluate(rephase.Scenario(**small.keys()), bare)
    keys = keys_measured_at(flown, epoch, stages_flown) if epoch else small.keys()
    keys["satellites"] = [entry | {"budget_m_s": 700} for entry in keys["satellites"]]
    # The optimum over the turned plane's phases, from the orbits as they truly are by then.
    truth = keys_measured_at(flown, IN_STAGE_2, 2)
    truth |= {"start": START + 2 * STAGE, "duration_s": 2 * STAGE.total_seconds(), "stage_count": 2}
    for entry, satellite in zip(truth["satellites"], flown.satellites, strict=True):
        entry["budget_m_s"] = 700 - satellite.delta_v_m_s
    rest = client.plan(rephase.Scenario(**truth))

    new = replan(client, keys, flown)

    assert sum(stage.reward for stage in new.stages[2:]) == rest.reward > rest.baseline_reward


def test_fresh_elements_can_come_from_a_catalogue(client, plan, tmp_path):
    keys = keys_measured_at(plan, IN_STAGE_2, 2)
    records = []
    for number, entry in enumerate(keys["satellites"], start=1):
        orbit = entry["circular"]
        motion_rad_s = math.sqrt(398600.4418 / (6378.137 + orbit["altitude_km"]) ** 3)
        records.append(
            {
                "OBJECT_NAME": entry["name"],
                "NORAD_CAT_ID": number,
                "EPOCH": orbit["epoch"],
                "MEAN_MOTION": motion_rad_s * 86400 / math.tau,
                "INCLINATION": orbit["inclination_deg"],
                "RA_OF_ASC_NODE": orbit["raan_deg"],
                "MEAN_ANOMALY": orbit["arg_latitude_deg"],
                **dict.fromkeys(["ECCENTRICITY", "ARG_OF_PERICENTER", "BSTAR"], 0),
            }
        )
    keys["satellites"] = [{"file": small.write(tmp_path, records, "omm.json"), "budget_m_s": 500}]

    new = replan(client, keys, plan)

    assert [stage.reward for stage in new.stages] == [stage.reward for stage in plan.stages]
    assert early_burns(new) == early_burns(plan)


def test_elements_from_mid_transfer_are_set_aside(client, plan, mover):
    keys = small.keys()
    between = plan.satellites[mover].burns[0].time + timedelta(hours=1)
    keys["satellites"][mover]["circular"] |= {"altitude_km": 1100, "epoch": between.isoformat()}

    new = replan(client, keys, plan)

    assert new.reward == plan.reward
    assert "between the burns of stage 1" in new.warnings[0]


def test_a_replan_can_be_replanned_with_any_of_the_elements(client, plan):
    fresh = keys_measured_at(plan, IN_STAGE_2, 2)
    first = replan(client, fresh, plan)

    for keys, at in [(fresh, 2.9), (small.keys(), 2.9), (fresh, 1.95), (small.keys(), 0.5)]:
        assert replan(client, keys, first, START + at * STAGE).reward == plan.reward
    under_old_elements = client.evaluate(rephase.Scenario(**small.keys()), first)
    assert under_old_elements.reward == plan.reward
    assert "other orbits" in under_old_elements.warnings[0]


def test_the_first_plans_elements_hold_no_move_whatever_their_epoch(client, plan):
    original = keys_measured_at(plan, START + 0.9 * STAGE, 0)
    first = client.plan(rephase.Scenario(**original))
    second = replan(client, keys_measured_at(first, IN_STAGE_2, 2), first)

    third = replan(client, original, second, START + 2.9 * STAGE)

    assert [one.stages[3].delta_v_m_s for one in third.satellites] == pytest.approx(
        [one.stages[3].delta_v_m_s for one in first.satellites], abs=0.01
    )
    starts = json.loads(third.to_json())["legs"][-1]["satellites"]
    assert [start["initial_offset"]["arg_latitude_deg"] for start in starts] == pytest.approx(
        [one.stages[2].offset.arg_latitude_deg for one in first.satellites]
    )


def test_a_scenario_that_starts_later_is_laid_over_the_plans_steps(client, plan):
    keys = keys_measured_at(plan, START + 2 * STAGE, 2)
    for entry in keys["satellites"]:
        del entry["circular"]["epoch"]
    keys |= {"start": START + 2 * STAGE, "duration_s": 2 * STAGE.total_seconds(), "stage_count": 2}

    new = replan(client, keys, plan)

    assert [stage.reward for stage in new.stages] == [0, 0, *(s.reward for s in plan.stages[2:])]


def with_tank(plan_keys, index, **masses):
    del plan_keys["satellites"][index]["budget_m_s"]
    tank = {"dry_mass_kg": 100, "specific_impulse_s": 220, **masses}
    plan_keys["satellites"][index]["propellant"] = tank
    return plan_keys


def test_measured_fuel_is_not_charged_for_the_burns_before_it(client, plan, mover):
    between_stages = START + STAGE - SECOND
    keys = with_tank(small.keys(), mover, fuel_mass_kg=20, measured_time=between_stages)

    satellite = replan(client, keys, plan).satellites[mover]

    first = [burn for burn in satellite.burns if burn.stage == 1]
    in_tank_m_s = 2157.463 * math.log(1.2)
    assert satellite.budget_m_s == pytest.approx(
        in_tank_m_s + satellite.stages[0].delta_v_m_s, abs=1
    )
    first_m_s = sum(burn.delta_v_m_s for burn in first)
    first_kg = sum(burn.fuel_used_kg for burn in first)
    assert first_kg == pytest.approx(120 * math.expm1(first_m_s / 2157.463))
    assert satellite.fuel_used_kg - first_kg <= 20.05


@pytest.mark.parametrize("stage", [1, 2])
def test_fuel_gauged_as_a_burn_is_fired_still_has_to_pay_for_it(client, plan, mover, stage):
    fired = next(burn.time for burn in plan.satellites[mover].burns if burn.stage == stage)

    at_once, before = (
        replan(client, with_tank(small.keys(), mover, fuel_mass_kg=20, measured_time=time), plan)
        for time in (fired, fired - SECOND)
    )

    assert at_once.satellites == before.satellites


def test_elements_left_behind_by_a_later_start_are_queried(client, plan):
    later = {"start": START + 2 * STAGE, "duration_s": 2 * STAGE.total_seconds(), "stage_count": 2}

    new = replan(client, small.keys(**later), plan)

    assert "elements of one, two, three" in new.warnings[0]
    assert "another epoch" in new.warnings[0]


def test_an_empty_tank_stays_put_and_undated_fuel_is_queried(client, plan, mover):
    empty = with_tank(small.keys(), mover, fuel_mass_kg=0, measured_time=IN_STAGE_2)
    new = replan(client, empty, plan)
    undated = replan(client, with_tank(small.keys(), mover, fuel_mass_kg=30), plan)

    assert new.feasible
    assert new.satellites[mover].delta_v_m_s == pytest.approx(
        spent_early_m_s(plan.satellites[mover])
    )
    assert "no measured_time" in undated.warnings[0]


@pytest.mark.parametrize(("budget_m_s", "feasible"), [(0, True), (1, False)])
def test_with_no_budget_left_it_holds_the_slot_that_it_has(
    client, plan, mover, budget_m_s, feasible
):
    keys = small.keys(slots={"phase_count": 5})
    keys["satellites"][mover]["budget_m_s"] = budget_m_s

    new = replan(client, keys, plan)

    assert {move.offset for move in new.satellites[mover].stages[1:]} == {
        plan.satellites[mover].stages[1].offset
    }
    assert new.feasible == feasible


def test_satellites_can_fail_and_join(client, plan):
    keys = small.keys()
    keys["satellites"][0]["name"] = "spare"
    keys["satellites"].reverse()

    new = replan(client, keys, plan)

    assert [satellite.name for satellite in new.satellites] == ["three", "two", "spare"]
    assert early_burns(new) == [early_burns(plan)[2], early_burns(plan)[1], []]
    # Advice may come first: it depends on which of several equally good plans was found.
    warnings = [text for text in new.warnings if not text.startswith("Do not fly this plan")]
    assert warnings[0].endswith(": one.")
    assert warnings[1].endswith(": spare.")


def test_the_lead_time_counts_from_the_replan_and_spares_the_kept_burns(client, plan):
    at, lead = START + 2 * STAGE, timedelta(hours=5)

    new = replan(client, small.keys(transfer={"lead_time_s": lead.total_seconds()}), plan, at)

    later = [burn.time for one in new.satellites for burn in one.burns if burn.stage > 2]
    assert early_burns(new) == early_burns(plan)
    assert min(later) >= at + lead


def test_a_flown_replan_keeps_the_burns_within_the_budgets(client, plan):
    new = replan(client, small.keys(transfer={"transit": "flown"}), plan, time_limit_s=20)

    assert new.reward == new.flown_reward
    assert early_burns(new) == early_burns(plan)
    assert all(satellite.burn_delta_v_m_s <= 500 + 1e-6 for satellite in new.satellites)


def test_a_plan_of_only_names_and_offsets_can_be_taken_up(client, plan):
    satellites = json.loads(plan.to_json())["satellites"]
    bare = {"satellites": [{"name": one["name"], "stages": one["stages"]} for one in satellites]}

    assert (
        replan(client, small.keys(), bare).satellites
        == replan(client, small.keys(), plan).satellites
    )


def test_before_the_first_stage_all_is_planned_afresh(client, plan):
    new = replan(client, small.keys(), plan, START)

    assert new.satellites == plan.satellites
    assert "afresh" in new.warnings[0]


@pytest.mark.parametrize(
    ("changes", "at", "complaint"),
    [
        ({}, START + 3 * STAGE + SECOND, "none is left to plan"),
        ({}, "soon", "--at is 'soon'"),
        ({"step_s": 60}, IN_STAGE_2, "keeps the plan's steps"),
        ({"start": START + SECOND}, IN_STAGE_2, "whole number of 120 s steps"),
        ({"transfer": {"cost_model": "published"}}, IN_STAGE_2, "published"),
        ({"satellites": small.slow_keys()["satellites"]}, IN_STAGE_2, "has none of them"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_replanned_is_refused(client, plan, changes, at, complaint):
    with pytest.raises(rephase.InputError, match=complaint):
        replan(client, small.keys(**changes), plan, at)
