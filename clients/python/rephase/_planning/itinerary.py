"""A horizon as the stages that are kept from an earlier plan, and those that are open."""

from collections.abc import Sequence
from dataclasses import dataclass

from google.protobuf.timestamp_pb2 import Timestamp

from rephase._planning.flight import Flight
from rephase._planning.job import Job
from rephase_api.scenario.v1 import scenario_pb2


@dataclass(frozen=True)
class Leg:
    """Consecutive stages whose offsets refer to one set of orbits."""

    job: Job
    flight: Flight


@dataclass(frozen=True)
class Itinerary:
    scenario: scenario_pb2.ResolvedScenario
    """The whole horizon, with the budgets for all of it."""
    job: Job
    """The open stages, with the budgets that are left."""
    kept: Sequence[Leg] = ()
    replan_time: Timestamp | None = None
    reach_m_s: Sequence[float | None] | None = None
    """How far each satellite's grid of slots reaches, where that is not the budget left."""

    @classmethod
    def whole(cls, job: Job) -> "Itinerary":
        return cls(job.scenario, job)

    @property
    def kept_stage_count(self) -> int:
        return sum(leg.job.stage_count for leg in self.kept)
