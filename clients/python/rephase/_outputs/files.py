"""All the files of one plan. See docs/outputs.md."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from rephase._outputs import ccsds, clock, looks, tables
from rephase._outputs.czml import czml
from rephase._outputs.folder import File, write_files
from rephase._outputs.frames import TemeToEme2000
from rephase._outputs.geojson import tracks_geojson
from rephase._outputs.outcome import Outcome
from rephase._outputs.paths import read_arcs
from rephase._outputs.plan_json import plan_json
from rephase._outputs.report.page import report_html

_OURS = re.compile(
    r"plan\.json|report\.html|(burns|passes|targets)\.csv|tracks\.(geojson|czml)"
    r"|ccsds/\d{4}(-[a-z0-9]+)*\.(opm|oem)"
)


def write_outputs(outcome: Outcome, directory: Path) -> list[str]:
    """Write the files in place of an earlier plan's, and give warnings for a person."""
    return write_files(directory, _files(outcome), _OURS)


def _files(outcome: Outcome) -> Iterator[File]:
    plan, scenario = outcome.plan, outcome.scenario
    start_unix_s = clock.unix_s(plan.horizon.start)
    rotation = TemeToEme2000.between(start_unix_s, start_unix_s + clock.span_s(plan.horizon)[1])
    before = looks.measure(scenario, outcome.before.windows)
    after = looks.measure(scenario, outcome.after.windows)
    yield "plan.json", [plan_json(plan), "\n"]
    yield "report.html", [report_html(outcome, before, after)]
    yield "passes.csv", tables.passes_csv(outcome)
    yield "targets.csv", tables.targets_csv(scenario, before, after)
    yield "tracks.geojson", tracks_geojson(outcome)
    yield "tracks.czml", czml(outcome, rotation)
    if plan.HasField("flown_reward"):
        yield "burns.csv", tables.burns_csv(plan, rotation)
        yield from _messages(outcome, ccsds.HandOver(plan, rotation, datetime.now(UTC)))


def _messages(outcome: Outcome, hand_over: ccsds.HandOver) -> Iterator[File]:
    for index, satellite in enumerate(outcome.plan.satellites):
        arcs = read_arcs(outcome.after.arcs[index])
        stem = f"ccsds/{ccsds.file_stem(index, satellite.name)}"
        yield f"{stem}.opm", ccsds.opm(hand_over, satellite, arcs)
        yield f"{stem}.oem", ccsds.oem(hand_over, satellite, arcs)
