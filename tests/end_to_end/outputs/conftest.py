import json
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.end_to_end.outputs.pacific import PATH


@dataclass(frozen=True)
class Written:
    folder: Path
    plan: dict


@pytest.fixture(scope="session")
def pacific(client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pacific") / "out"
    client.plan(PATH, out=folder)
    return Written(folder, json.loads((folder / "plan.json").read_text()))
