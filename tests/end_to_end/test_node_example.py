import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.certificates import Authority
from tests.processes import Service

EXAMPLE = Path(__file__).parents[2] / "examples/node"
SCENARIO = EXAMPLE / "scenario.json"

pytestmark = pytest.mark.skipif(
    not (EXAMPLE / "node_modules").is_dir(), reason="Run `npm install` in examples/node first."
)


def node(*addresses, env=None):
    command = ["node", EXAMPLE / "plan.js", SCENARIO, *addresses]
    return subprocess.run(command, env=os.environ | (env or {}), capture_output=True, text=True)


def rephase(*arguments):
    command = [Path(sys.executable).with_name("rephase"), *arguments, "--json"]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def test_node_finds_the_optimum_that_the_python_client_finds(services, tmp_path):
    result = node(services.visibility, services.transfer, services.optimizer)
    assert result.returncode == 0, result.stderr
    plan = json.loads(result.stdout)
    ours = rephase("plan", SCENARIO, *services.flags)
    assert plan["proven_optimal"]
    assert plan["reward"] == ours["reward"] > ours["baseline_reward"]

    (tmp_path / "plan.json").write_text(result.stdout)
    scored = rephase("evaluate", SCENARIO, tmp_path / "plan.json", *services.flags)
    assert (scored["reward"], scored["feasible"]) == (plan["reward"], True)


def test_node_calls_with_tls_and_a_token(tmp_path):
    authority, token = Authority(tmp_path), "0123456789abcdef"
    identity = authority.issue("server")
    flags = "--tls-cert", identity.certificate, "--tls-key", identity.key
    with Service("all", *flags, env={"REPHASE_TOKENS": f"node:{token}"}) as service:
        address = service.address.replace("127.0.0.1", "localhost")
        trust = {"REPHASE_CA_FILE": str(authority.certificate)}
        assert "UNAUTHENTICATED" in node(address, env=trust).stderr
        assert json.loads(node(address, env=trust | {"REPHASE_TOKEN": token}).stdout)["reward"] > 0
        assert len({event["request_id"] for event in service.events("call", caller="node")}) == 1
