"""What the operations and gRPC pages say, against the services themselves."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

from rephase_services.runtime.command import command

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


def test_the_reflection_example_runs(services):
    example = re.search(r"^buf (curl.*?)```", (DOCS / "grpc.md").read_text(), re.M | re.S)[1]
    words = shlex.split(example.replace("\\\n", "").replace("127.0.0.1:50051", services.visibility))
    answer = subprocess.check_output([Path(sys.executable).with_name("buf"), *words])
    assert sorted(json.loads(answer)["slots"]["argLatitudeDeg"]) == [-90, 0, 90, 180]
