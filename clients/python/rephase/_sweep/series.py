"""A sweep's runs, and the series in which one thing alone changes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from rephase._text import counted
from rephase_api.plan.v1.plan_pb2 import Plan

Axis = Literal["budget_scale", "stage_count", "method"]

_AXES: tuple[Axis, ...] = ("budget_scale", "stage_count", "method")


@dataclass(frozen=True)
class Run:
    stage_count: int
    budget_scale: float
    method: str
    mean_budget_m_s: float | None
    """Over the satellites whose budgets a scale changes; None if there are none."""
    plan: Plan
    found_at_scale: float
    """Below `budget_scale` if the plan for a smaller budget was better than this run's own."""

    def setting(self, axis: Axis) -> str:
        if axis == "budget_scale":
            return f"budgets ×{self.budget_scale:g}"
        return counted(self.stage_count, "stage") if axis == "stage_count" else self.method


@dataclass(frozen=True)
class Series:
    label: str
    """The other swept settings, which its runs share; empty if there are none."""
    runs: list[Run]


def swept_axes(runs: Sequence[Run]) -> list[Axis]:
    return [axis for axis in _AXES if len({getattr(run, axis) for run in runs}) > 1]


def series_along(axis: Axis, runs: Sequence[Run]) -> list[Series]:
    others = [other for other in swept_axes(runs) if other != axis]
    groups: dict[tuple[object, ...], Series] = {}
    for run in runs:
        key = tuple(getattr(run, other) for other in others)
        label = ", ".join(run.setting(other) for other in others)
        groups.setdefault(key, Series(label, [])).runs.append(run)
    return list(groups.values())


def extra_m_s(smaller: Run, larger: Run) -> float:
    return (larger.mean_budget_m_s or 0.0) - (smaller.mean_budget_m_s or 0.0)


def gain_per_100_m_s(smaller: Run, larger: Run) -> float:
    """The mean slope between two budgets, for 100 m/s more on each satellite."""
    return 100 * (larger.plan.reward - smaller.plan.reward) / extra_m_s(smaller, larger)
