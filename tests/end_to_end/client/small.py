"""A scenario that is solved in a moment, and ways to run the command line."""

import copy
import json
import os
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

from click.testing import CliRunner

from rephase._cli import main

ROOT = Path(__file__).parents[3]
EXAMPLES = ROOT / "examples"
START = datetime(2026, 3, 1, tzinfo=UTC)
STAGE = timedelta(hours=18)
COMMAND = (sys.executable, "-P", "-m", "rephase")

_KEYS = {
    "name": "small",
    "start": START.isoformat(),
    "duration_s": 4 * STAGE.total_seconds(),
    "step_s": 120,
    "stage_count": 4,
    "min_elevation_deg": 10,
    "slots": {"phase_count": 12},
    "satellites": [
        {
            "name": name,
            "circular": {
                "altitude_km": altitude_km,
                "inclination_deg": inclination_deg,
                "raan_deg": raan_deg,
                "arg_latitude_deg": 20,
            },
            "budget_m_s": 500,
        }
        for name, altitude_km, inclination_deg, raan_deg in [
            ("one", 900, 55, 10),
            ("two", 800, 70, 30),
            ("three", 1000, 98, 200),
        ]
    ],
    "targets": [
        {"name": "north", "latitude_deg": 48, "longitude_deg": 11, "reward": 2},
        {"name": "south", "latitude_deg": -33, "longitude_deg": 151, "reward": 3},
        {"name": "middle", "latitude_deg": 5, "longitude_deg": -74},
    ],
}


def keys(**changes):
    return copy.deepcopy(_KEYS) | changes


def write(folder, scenario_keys, name="scenario.json"):
    path = Path(folder, name)
    path.write_text(json.dumps(scenario_keys))
    return path


def without_times(plan):
    return {k: v for k, v in json.loads(plan.to_json()).items() if k != "solve_time_s"}


def invoke(*arguments):
    """The command line, in this process."""
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


def launch(*arguments, env=None, **options):
    """The command line, in a process of its own."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("REPHASE_")}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(
        [*COMMAND, *map(str, arguments)],
        env=inherited | (env or {}),
        text=True,
        **(pipes | options),
    )


def slow_keys():
    """Too many overlapping satellites for a proof within any test's patience."""
    walker = {"altitude_km": 1200, "inclination_deg": 55, "total": 24, "planes": 3, "phasing": 1}
    targets = [
        {"name": f"t{n}", "latitude_deg": 17 * n % 100 - 50, "longitude_deg": 47 * n % 360 - 180}
        for n in range(30)
    ]
    return keys(satellites=[{"name": "w", "walker": walker, "budget_m_s": 400}], targets=targets)
