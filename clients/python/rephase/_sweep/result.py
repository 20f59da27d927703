"""The public Sweep."""

import json
from collections.abc import Sequence
from typing import Any

from rephase._outputs import wording
from rephase._outputs.pages import render
from rephase._results.plan import Plan
from rephase._sweep import rows
from rephase._sweep.chart import chart_svg
from rephase._sweep.findings import findings
from rephase._sweep.series import Run, swept_axes
from rephase._text import counted, table

_FORMAT_VERSION = 1


class Sweep:
    """Plans of one scenario side by side. Get one from `sweep`."""

    def __init__(self, runs: Sequence[Run], *, is_complete: bool) -> None:
        self._runs = runs
        self._is_complete = is_complete

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The settings and figures of each run, as in sweep.csv. They suit `pandas.DataFrame`."""
        return rows.rows(self._runs)

    @property
    def plans(self) -> tuple[Plan, ...]:
        """The plan of each row."""
        return tuple(Plan(run.plan) for run in self._runs)

    @property
    def findings(self) -> tuple[str, ...]:
        """What the rows show, in sentences."""
        return tuple(findings(self._runs))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The plans' warnings, each once, with the first run that it is about unless it is all."""
        runs_by_warning: dict[str, list[Run]] = {}
        for run in self._runs:
            for warning in run.plan.warnings:
                runs_by_warning.setdefault(warning, []).append(run)
        stopped = f"The sweep was stopped after {counted(len(self._runs), 'run')}."
        found = [self._about(runs) + warning for warning, runs in runs_by_warning.items()]
        return tuple(found if self._is_complete else [stopped, *found])

    def to_json(self) -> str:
        """The text of sweep.json."""
        document = {
            "format_version": _FORMAT_VERSION,
            "scenario_name": self._runs[0].plan.scenario_name,
            "complete": self._is_complete,
            "rows": self.rows,
            "findings": self.findings,
            "warnings": self.warnings,
        }
        return json.dumps(document, indent=2, allow_nan=False)

    def _about(self, runs: Sequence[Run]) -> str:
        if len(runs) == len(self._runs):
            return ""
        first = ", ".join(runs[0].setting(axis) for axis in swept_axes(self._runs))
        return f"[{first}{f' and {len(runs) - 1} more' if len(runs) > 1 else ''}] "

    def __str__(self) -> str:
        plan, cells = self._runs[0].plan, rows.cells(self._runs)
        title = (
            f"{wording.one_line(plan.scenario_name)}: {counted(len(self._runs), 'plan')} on one "
            f"grid of slots, against {wording.number(plan.baseline_reward)} if nobody moves."
        )
        lines = table(cells, ">" * (len(cells[0]) - 1) + "<")
        return "\n".join([title, "", *lines, "", *self.findings])

    def __repr__(self) -> str:
        return f"<Sweep {self._runs[0].plan.scenario_name!r}: {counted(len(self._runs), 'plan')}>"

    def _repr_html_(self) -> str:
        return render(
            "sweep.html",
            findings=self.findings,
            chart=chart_svg(self._runs),
            table=rows.cells(self._runs),
            warnings=self.warnings,
        )
