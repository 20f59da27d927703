"""The one value from which every output is made."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from rephase._planning.coverage import Windows
from rephase_api.plan.v1.plan_pb2 import Plan
from rephase_api.scenario.v1.scenario_pb2 import ResolvedScenario
from rephase_api.transfer.v1.transfer_pb2 import ArcChunk

_FINE_STEP_S, _COARSE_STEP_S = 60.0, 300.0
_MANY_STATES = 1_000_000


@dataclass(frozen=True)
class Course:
    """Where a fleet goes, and what it sees on the way."""

    arcs: Sequence[Sequence[ArcChunk]]
    """Each satellite's path, in the scenario's order."""
    windows: Sequence[Windows]
    """What each satellite sees from that path."""


@dataclass(frozen=True)
class Outcome:
    plan: Plan
    scenario: ResolvedScenario
    before: Course
    """With nobody moving: its windows add up to `baseline_reward`."""
    after: Course
    """With the plan: its windows add up to `flown_reward`, or to `reward` if that is unset."""
    target_arcs: Mapping[int, Sequence[ArcChunk]] = field(default_factory=dict)
    """The paths of targets in orbit, by the target's index."""


def arc_step_s(scenario: ResolvedScenario) -> float:
    """The seconds between states to ask for: a minute, or five where that would be too many."""
    horizon = scenario.horizon
    fleet_time_s = len(scenario.satellites) * horizon.stage_boundaries[-1] * horizon.step_s
    return _FINE_STEP_S if fleet_time_s / _FINE_STEP_S <= _MANY_STATES else _COARSE_STEP_S
