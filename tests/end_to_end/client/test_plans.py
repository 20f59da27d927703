import asyncio
import csv
import dataclasses
import itertools
import json
import math
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import rephase
from tests.end_to_end.client import small
from tests.end_to_end.client.small import EXAMPLES, ROOT

PAPER_PLAN = EXAMPLES / "harvey-paper-plan.json"


def bare_plan(**phases_deg):
    return {
        "satellites": [
            {"name": name, "stages": [{"offset": {"arg_latitude_deg": one}} for one in path]}
            for name, path in phases_deg.items()
        ]
    }


@pytest.mark.parametrize("stage_count", [2, 8])
def test_harvey_reaches_the_reference_optimum(client, stage_count):
    with (ROOT / "benchmarks/scenarios/optima.csv").open() as file:
        rows = [list(row.values()) for row in csv.DictReader(file)]
    reference = next(row for row in rows if row[:2] == ["harvey", str(stage_count)])

    plan = client.plan(EXAMPLES / "harvey.yaml", stage_count=stage_count, time_limit_s=600)

    assert plan.reward == plan.upper_bound == float(reference[-1])
    assert (plan.baseline_reward, plan.proven_optimal, plan.termination) == (1494, True, "proof")
    assert sum(stage.reward for stage in plan.stages) == plan.reward
    assert plan.improvement == pytest.approx(plan.reward / 1494 - 1)
    for satellite in plan.satellites:
        assert satellite.delta_v_m_s <= satellite.budget_m_s
        burned_m_s = sum(math.hypot(*burn.delta_v_teme_m_s) for burn in satellite.burns)
        assert burned_m_s == pytest.approx(satellite.delta_v_m_s, rel=0.01)
        for burn in satellite.burns:
            assert sum(stage.start <= burn.time for stage in plan.stages) == burn.stage


def test_the_papers_plan_fits_its_own_costs_but_not_physical_ones(client):
    published = client.evaluate(EXAMPLES / "harvey-published.yaml", PAPER_PLAN)
    physical = client.evaluate(EXAMPLES / "harvey.yaml", PAPER_PLAN)

    assert (published.reward, published.feasible, published.flown_reward) == (1946, True, None)
    assert [s.delta_v_m_s for s in published.satellites] == pytest.approx(
        [869, 1067, 940, 865], abs=1
    )
    assert not any(satellite.burns for satellite in published.satellites)
    assert "cannot be flown" in published.warnings[0]
    assert (physical.reward, physical.feasible, physical.upper_bound) == (1946, False, None)
    assert [s.delta_v_m_s for s in physical.satellites] == pytest.approx(
        [1956, 2387, 1297, 2059], abs=1
    )
    assert "over budget" in str(physical)


def test_no_plan_that_evaluate_accepts_beats_the_optimum(client):
    keys = small.keys(stage_count=2, slots={"phase_count": 4})
    keys["satellites"] = keys["satellites"][:1]
    scenario = rephase.Scenario(**keys)

    paths = itertools.product([0, 90, 180, -90], repeat=2)
    scored = [client.evaluate(scenario, bare_plan(one=path)) for path in paths]

    assert not all(plan.feasible for plan in scored)
    assert client.plan(scenario).reward == max(plan.reward for plan in scored if plan.feasible)


def test_a_saved_plan_loads_and_scores_the_same(client, scenario, plan, tmp_path):
    scored = client.evaluate(scenario, plan, out=tmp_path)

    assert rephase.Plan.load(tmp_path / "plan.json") == scored
    assert (scored.satellites, scored.stages) == (plan.satellites, plan.stages)
    assert scored.warnings == plan.warnings == ()
    assert not scored.proven_optimal


def test_methods_engines_and_bounds_are_in_order(client, scenario, plan):
    myopic = client.plan(scenario, method="mp", lookahead=3)
    rolling = client.plan(scenario, method="rhp", lookahead=3)
    by_mip = client.plan(scenario, stage_count=1, engine="mip", backend="scip")
    lp, paper = client.bound(scenario, kind="lp"), client.bound(scenario)

    assert plan.baseline_reward < myopic.reward <= rolling.reward == plan.reward
    assert plan.reward <= min(myopic.upper_bound, lp.upper_bound) <= paper.upper_bound
    assert paper.baseline_reward == plan.baseline_reward
    assert by_mip.reward == client.plan(scenario, stage_count=1).reward
    assert "lookahead was not used" in myopic.warnings[0]


def test_transit_flown_reports_the_flown_reward(client, plan):
    scenario = rephase.Scenario(**small.keys(transfer={"transit": "flown"}))

    flown = client.plan(scenario, time_limit_s=20)

    assert flown.reward == flown.flown_reward == client.evaluate(scenario, flown).reward
    assert flown.reward >= plan.baseline_reward
    assert "does not hold" in client.bound(scenario).warnings[0]


def test_an_impossible_move_is_scored_and_explained_in_valid_json(client):
    keys = small.keys()
    keys["satellites"][0]["max_burn_m_s"] = 1

    plan = client.evaluate(rephase.Scenario(**keys), bare_plan(three=[0], two=[30], one=[90]))

    assert [satellite.name for satellite in plan.satellites] == ["one", "two", "three"]
    assert (plan.feasible, plan.flown_reward) == (False, None)
    assert plan.reward > 0
    assert plan.satellites[0].delta_v_m_s == math.inf
    assert "one cannot make its move into stage 1" in plan.warnings[0]
    assert small.strict_json(plan.to_json())["satellites"][0]["delta_v_m_s"] == "Infinity"
    assert "not possible" in str(plan)


def test_burns_over_a_budget_that_the_price_keeps_are_a_warning(client, scenario):
    moves = bare_plan(one=[150], two=[150], three=[150])
    satellites = client.evaluate(scenario, moves).satellites
    keys = small.keys()
    for entry, satellite in zip(keys["satellites"], satellites, strict=True):
        entry["budget_m_s"] = satellite.delta_v_m_s
    over = [one.name for one in satellites if one.burn_delta_v_m_s > one.delta_v_m_s + 1e-6]

    plan = client.evaluate(rephase.Scenario(**keys), moves)

    assert plan.feasible
    assert f"The burns exceed the budget of {over[0]}" in plan.warnings[0]


def test_fuel_follows_the_rocket_equation(client):
    keys = small.keys()
    del keys["satellites"][0]["budget_m_s"]
    masses = {"dry_mass_kg": 100, "fuel_mass_kg": 30, "specific_impulse_s": 220}
    keys["satellites"][0]["propellant"] = masses

    moves = bare_plan(one=[60, 0], two=[30, 30], three=[0, 0])
    one, two, _ = client.evaluate(rephase.Scenario(**keys), moves).satellites

    assert one.fuel_used_kg == pytest.approx(130 - 130 / math.exp(one.burn_delta_v_m_s / 2157.463))
    assert sum(burn.fuel_used_kg for burn in one.burns) == pytest.approx(one.fuel_used_kg)
    assert two.fuel_used_kg is two.burns[0].fuel_used_kg is None


def test_evaluate_checks_names_and_warns_of_other_orbits(client, scenario, plan):
    keys = small.keys()
    keys["satellites"][1]["circular"]["raan_deg"] += 1

    assert "other orbits of two." in client.evaluate(rephase.Scenario(**keys), plan).warnings[0]
    with pytest.raises(rephase.InputError, match="did you mean 'three'"):
        client.evaluate(scenario, bare_plan(one=[0], two=[0], thre=[0]))
    with pytest.raises(rephase.InputError, match="leaves out two, three"):
        client.evaluate(scenario, bare_plan(one=[0]))


@pytest.mark.parametrize(
    "target",
    [
        {"latitude_deg": 90, "min_elevation_deg": 80},
        {"latitude_deg": 0, "start": "2030-01-01", "end": "2030-01-02"},
    ],
)
def test_a_target_that_is_never_in_view_costs_no_fuel(client, target):
    keys = small.keys(targets=[{"name": "hidden", "longitude_deg": 0, **target}])

    plan = client.plan(rephase.Scenario(**keys))

    assert (plan.reward, plan.improvement, plan.duality_gap) == (0, None, None)
    assert not any(satellite.delta_v_m_s for satellite in plan.satellites)
    assert any("No target is ever in view" in warning for warning in plan.warnings)
    assert "Nobody moves." in str(plan)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "best"},
        {"lookahead": -1},
        {"lookahead": 1.5},
        {"time_limit_s": math.nan},
        {"time_limit_s": 0},
        {"gap": -0.1},
        {"gap": 5},
        {"backend": "scip"},
        {"stage_count": 0},
        {"stage_count": "2"},
        {"stage_count": 10**6},
        {"at": "2026-03-02"},
    ],
    ids=str,
)
def test_a_bad_option_is_bad_input(client, scenario, options):
    with pytest.raises(rephase.InputError):
        client.plan(scenario, **options)


def test_one_warning_stands_for_a_whole_fleet(client):
    plan = client.plan(rephase.Scenario(**small.slow_keys() | {"duration_s": 4 * 3600}))

    (warning,) = [text for text in plan.warnings if "cannot move" in text]
    assert warning.endswith("and 18 more.")


def test_threads_and_running_loops_get_the_same_plan(services, client, scenario, plan):
    async def in_a_notebook():
        async with rephase.AsyncClient(**dataclasses.asdict(services)) as twin:
            awaited = await asyncio.gather(twin.plan(scenario), twin.plan(scenario))
        return [*awaited, client.plan(scenario)]

    with ThreadPoolExecutor(2) as pool:
        plans = [*pool.map(client.plan, [scenario] * 2), *asyncio.run(in_a_notebook())]

    assert [small.without_times(one) for one in plans] == [small.without_times(plan)] * 5


def test_a_stop_event_gives_the_best_plan_so_far(client):
    stop, rewards = threading.Event(), []

    def progress(update):
        if update.reward is not None:
            rewards.append(update.reward)
            stop.set()

    plan = client.plan(rephase.Scenario(**small.slow_keys()), progress=progress, stop=stop)

    assert (plan.termination, plan.feasible, plan.reward) == ("cancelled", True, rewards[-1])
    assert plan.flown_reward is not None


def test_an_error_in_a_progress_callback_reaches_the_caller(client, scenario):
    with pytest.raises(ZeroDivisionError):
        client.plan(scenario, progress=lambda update: update.reward is None or 1 / 0)


def test_a_closed_client_refuses_work(services, scenario):
    with rephase.Client(**dataclasses.asdict(services)) as client:
        pass
    with pytest.raises(rephase.InputError, match="closed"):
        client.plan(scenario)


def test_the_digest_follows_the_problem_and_not_the_file(client, plan, tmp_path):
    def digest(scenario):
        return json.loads(client.evaluate(scenario, plan).to_json())["scenario_digest"]

    original = json.loads(plan.to_json())["scenario_digest"]
    assert digest(small.write(tmp_path, small.keys())) == original
    assert digest(rephase.Scenario(**small.keys(min_elevation_deg=11))) != original
