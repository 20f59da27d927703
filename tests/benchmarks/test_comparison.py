import subprocess
import sys
from datetime import datetime
from pathlib import Path

import pytest
import yaml

from benchmarks import paper
from benchmarks.instances import scenario_path
from benchmarks.recipe import draw_scenario


def without_draws(scenario):
    for satellite in scenario["satellites"]:
        assert 700 <= satellite["circular"].pop("altitude_km") <= 2000
    for target in scenario["targets"]:
        assert abs(target.pop("latitude_deg")) <= 80
        assert abs(target.pop("longitude_deg")) <= 180
    for entry in scenario, *scenario["targets"]:
        entry.update({k: datetime.fromisoformat(entry[k]) for k in entry.keys() & {"start", "end"}})
    scenario.pop("transfer", None)
    return scenario


@pytest.mark.parametrize("instance", paper.instances(), ids=lambda instance: str(instance.number))
def test_a_fresh_draw_differs_from_the_stored_one_only_in_what_is_random(instance):
    name = f"comparative-{instance.number:02}"
    drawn = draw_scenario(
        name,
        [1],
        slot_count=instance.slot_count,
        stage_count=instance.stage_count,
        satellite_count=instance.satellite_count,
        dynamic_targets=instance.has_dynamic_targets,
    )
    assert without_draws(drawn) == without_draws(yaml.safe_load(scenario_path(name).read_text()))


def test_the_comparison_runs_on_one_instance():
    command = [sys.executable, "-m", "benchmarks.comparison", "13"]
    root = Path(__file__).parents[2]
    output = subprocess.run(command, cwd=root, capture_output=True, text=True, check=True).stdout
    rows = [line.split(" | ") for line in output.splitlines() if line.startswith("| 13 ")]
    mcrp, bounds, mp, rhp = rows
    assert (mcrp[4], mcrp[5], mcrp[8], bounds[4]) == ("2,652", "3,094", "yes", "3,127")
    assert max(mp[1], rhp[1]) <= mcrp[5] <= bounds[2] <= bounds[4]
