"""What the operations and gRPC pages say, against the services themselves."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

from rephase_services.runtime.command import command
from tests.certificates import Authority
from tests.processes import Service

DOCS = Path(__file__).parents[2] / "docs"


def test_the_table_of_flags_has_every_flag_and_its_default():
    rows = re.findall(r"^\| (`--.*?) \|(.*?)\|", (DOCS / "operations.md").read_text(), re.M)
    documented = {
        flag: default.strip(" `")
        for flags, default in rows
        for flag in re.findall(r"--[a-z-]+", flags)
    }
    options = [option for option in command.params[1:] if not option.hidden]
    assert set(documented) == {option.opts[0] for option in options}
    for option in options:
        if type(option.default) in (int, float, str):
            assert documented[option.opts[0]] == str(option.default).removesuffix(".0")


def example(start):
    text = (DOCS / "grpc.md").read_text()
    return re.search(rf"^({start}.*?)```", text, re.M | re.S)[1].replace("\\\n", "").strip()


def phases_from(line):
    program, *words = shlex.split(line)
    answer = subprocess.check_output([Path(sys.executable).with_name(program), *words])
    return sorted(json.loads(answer)["slots"]["argLatitudeDeg"])


def test_the_reflection_example_runs(services):
    line = example("buf curl").replace("127.0.0.1:50051", services.visibility)
    assert phases_from(line) == [-90, 0, 90, 180]


def test_the_reflection_example_runs_on_a_secured_server(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    server, token = Authority(tmp_path, "ca").issue("server"), "the-planners-token-0123"
    tls = "--tls-cert", server.certificate, "--tls-key", server.key
    flags = example("--cacert").replace("$REPHASE_TOKEN", token)
    with Service("visibility", *tls, env={"REPHASE_TOKENS": f"planner:{token}"}) as service:
        line = example("buf curl").replace("--http2-prior-knowledge", flags)
        line = line.replace("http://127.0.0.1:50051", f"https://{service.address}")
        assert phases_from(line) == [-90, 0, 90, 180]
