"""All the files of one sweep. See docs/outputs.md."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from rephase._outputs.folder import File, write_files
from rephase._outputs.plan_json import plan_json
from rephase._outputs.tables import csv_text
from rephase._sweep.chart import chart_svg
from rephase._sweep.result import Sweep
from rephase._sweep.series import Run

_OURS = re.compile(r"sweep\.(csv|json|svg)|sweep-plans/\d{3}\.json")


def write_sweep(sweep: Sweep, runs: Sequence[Run], directory: Path) -> list[str]:
    """Write the files in place of an earlier sweep's, and give warnings for a person."""
    return write_files(directory, _files(sweep, runs), _OURS)


def _files(sweep: Sweep, runs: Sequence[Run]) -> Iterator[File]:
    rows = sweep.rows
    yield "sweep.csv", csv_text(list(rows[0]), (list(row.values()) for row in rows))
    yield "sweep.json", [sweep.to_json(), "\n"]
    yield "sweep.svg", [chart_svg(runs)]
    for number, run in enumerate(runs, start=1):
        yield f"sweep-plans/{number:03}.json", [plan_json(run.plan), "\n"]
