import uuid

import pytest

import rephase
from tests.end_to_end.client import small


def test_submit_leave_and_fetch_without_the_scenario(services, plan, tmp_path):
    scenario = small.write(tmp_path, small.keys())
    name = small.invoke("submit", scenario, *services.flags).stdout.strip()
    scenario.unlink()
    optimizer = "--optimizer", services.optimizer

    fetched = small.invoke("operations", "fetch", name, "--out", tmp_path, *services.flags)
    listed = small.strict_json(small.invoke("operations", "list", "--json", *optimizer).stdout)

    assert "proven optimal" in fetched.stdout
    assert small.without_times(rephase.Plan.load(tmp_path)) == small.without_times(plan)
    assert {"name": name, "state": "succeeded"}.items() <= listed["operations"][0].items()
    assert "succeeded" in small.invoke("operations", "get", name, *optimizer).stdout
    assert small.invoke("operations", "delete", name, *optimizer).exit_code == 0
    assert small.invoke("operations", "get", name, *optimizer).exit_code == 2


def test_a_request_id_names_one_problem(client, scenario):
    request_id = uuid.uuid4().hex
    first = client.submit(scenario, request_id=request_id)

    assert client.submit(scenario, request_id=request_id).name == first.name
    with pytest.raises(rephase.InputError):
        client.submit(scenario, request_id=request_id, stage_count=2)


def test_a_cancelled_solve_gives_its_best_plan(client):
    operation = client.submit(rephase.Scenario(**small.slow_keys()))
    while operation.reward is None:
        assert not operation.wait(0.1)

    operation.cancel()

    plan = operation.result()
    assert (operation.state, plan.termination, plan.feasible) == ("cancelled", "cancelled", True)
    assert plan.reward == operation.reward


def test_a_submitted_replan_is_the_same_as_one_made_at_once(client, scenario, plan):
    options = {"from_plan": plan, "at": small.START + 1.5 * small.STAGE}

    fetched = client.submit(scenario, **options).result()

    assert small.without_times(fetched) == small.without_times(client.plan(scenario, **options))


def test_what_cannot_be_durable_is_refused(client, scenario):
    with pytest.raises(rephase.InputError, match=r"transit: flown.*cannot be submitted"):
        client.submit(rephase.Scenario(**small.keys(transfer={"transit": "flown"})))
    with rephase.Client() as embedded, pytest.raises(rephase.InputError, match="outlives"):
        embedded.submit(scenario)
