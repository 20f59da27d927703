"""Each release's client against today's services, and today's client against its services.

Solves take the mip engine, which has no kernels to compile. The first release runs uncompiled,
since its optimizer would start on all the auto engine's kernels.
"""

import json
from contextlib import ExitStack
from functools import partial

import pytest

from tests.compatibility import release
from tests.processes import SERVICE_NAMES, Service

START, HALF_WAY = "2030-06-01T00:00:00Z", "2030-06-01T11:00:00Z"
ORBIT = {"altitude_km": 700, "inclination_deg": 60, "raan_deg": 0, "arg_latitude_deg": 0}
SCENARIO = {
    "start": START,
    "duration_s": 86400,
    "step_s": 30,
    "stage_count": 2,
    "min_elevation_deg": 45,
    "slots": {"phase_count": 8},
    "transfer": {"max_revolutions": 6},
    "satellites": [{"name": "scout", "circular": ORBIT, "budget_m_s": 600}],
    "targets": [{"name": "harbour", "latitude_deg": 43.3, "longitude_deg": 5.4}],
}
SOLVE = "--engine", "mip", "--backend", "highs"


@pytest.fixture(scope="module", params=release.commits(), ids=lambda commit: commit[:7])
def trees(request, tmp_path_factory):
    released = release.unpack(tmp_path_factory.mktemp("released"), request.param)
    is_first = request.param == release.commits()[0]
    return {"released": released, "new": release.ROOT, "first": released if is_first else None}


@pytest.fixture(scope="module")
def addresses(trees):
    """Gives the flags for a tree's services, which it starts when first asked."""
    started = {}

    def flags(age, layout):
        names = ["all"] if layout == "all" else SERVICE_NAMES
        if (age, layout) not in started:
            is_first = trees[age] == trees["first"]
            env = release.variables(trees[age]) | {"NUMBA_DISABLE_JIT": str(int(is_first))}
            started[age, layout] = [Service(name, env=env) for name in names]
            for service in started[age, layout]:
                stack.callback(service.close)
        return [
            f"--{'server' if name == 'all' else name}={service.address}"
            for name, service in zip(names, started[age, layout], strict=True)
        ]

    with ExitStack() as stack:
        yield flags


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    path = tmp_path_factory.mktemp("scenario") / "scenario.json"
    path.write_text(json.dumps(SCENARIO))
    return path


@pytest.fixture(scope="module")
def optimum(trees, addresses, scenario):
    """What the released client finds with the released services."""
    plan = rephase(trees["released"], addresses("released", "all"), "plan", scenario, *SOLVE)
    assert plan["proven_optimal"]
    assert plan["reward"] > plan["baseline_reward"]
    return plan["reward"]


def rephase(tree, flags, *arguments):
    return json.loads(release.run(tree, "-m", "rephase", *arguments, *flags, "--json"))


def test_the_released_source_is_what_runs(trees):
    code = "import rephase, rephase_api, rephase_services as s; "
    code += "print(rephase.__file__, rephase_api.__file__, s.__file__, sep='\\n')"
    paths = release.run(trees["released"], "-c", code).splitlines()
    assert [path.startswith(str(trees["released"])) for path in paths] == [True] * 3


@pytest.mark.parametrize("layout", ["all", "three"])
@pytest.mark.parametrize(("client", "services"), [("released", "new"), ("new", "released")])
def test_a_client_works_with_the_other_releases_services(
    trees, addresses, scenario, optimum, client, services, layout, tmp_path
):
    run, out = partial(rephase, trees[client], addresses(services, layout)), tmp_path / "out"
    plan = run("plan", scenario, *SOLVE, "--out", out)
    assert (plan["reward"], plan["proven_optimal"]) == (optimum, True)
    assert plan["satellites"][0]["burns"]
    assert "harbour" in (out / "report.html").read_text()

    replan = run("plan", scenario, *SOLVE, "--from", out / "plan.json", "--at", HALF_WAY)
    assert (replan["reward"], replan["replan_time"]) == (optimum, HALF_WAY)

    sweep = run("sweep", scenario, *SOLVE, "--budget-scales", "0,1")
    assert [one["reward"] for one in sweep["rows"]] == [plan["baseline_reward"], optimum]

    name = run("submit", scenario, *SOLVE)["name"]
    assert run("operations", "fetch", name)["reward"] == optimum


@pytest.mark.parametrize("services", ["released", "new"])
@pytest.mark.parametrize(("submitter", "fetcher"), [("new", "released"), ("released", "new")])
def test_a_client_fetches_the_solve_that_the_other_left_with_an_optimizer(
    trees, addresses, scenario, optimum, submitter, fetcher, services
):
    flags = addresses(services, "three")
    name = rephase(trees[submitter], flags, "submit", scenario, *SOLVE)["name"]
    assert rephase(trees[fetcher], flags, "operations", "fetch", name)["reward"] == optimum
