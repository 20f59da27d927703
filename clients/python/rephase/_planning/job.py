"""One scenario on its way through the services."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from rephase._progress import OnProgress, Progress
from rephase._transport.services import Services
from rephase._transport.tasks import Stop
from rephase_api.orbit.v1 import orbit_pb2
from rephase_api.packed import CHUNK_BYTES, pack, unpack
from rephase_api.problem.v1 import problem_pb2
from rephase_api.scenario.v1 import scenario_pb2
from rephase_api.transfer.v1 import transfer_pb2
from rephase_api.visibility.v1 import visibility_pb2

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
SceneRequest = TypeVar(
    "SceneRequest", visibility_pb2.ComputeVisibilityRequest, visibility_pb2.ScoreTransitsRequest
)

OFFSET_FIELDS = "inclination_deg", "raan_deg", "arg_latitude_deg"
"""The order of the last axis of every array of offsets."""

_RUNS_PER_CHUNK = CHUNK_BYTES // 24


@dataclass(frozen=True)
class Job:
    """`initial_offsets` is (satellite, 3): where each is before the horizon's first stage."""

    scenario: scenario_pb2.ResolvedScenario
    initial_offsets: FloatArray
    services: Services
    stop: Stop
    on_progress: OnProgress | None = None
    warnings: list[str] = field(default_factory=list)
    flights: dict[tuple[int, bytes], Any] = field(default_factory=dict)
    """The satellites' paths that have been flown already, by index and offsets."""

    @property
    def stage_count(self) -> int:
        return len(self.scenario.horizon.stage_boundaries) - 1

    @property
    def budgets_m_s(self) -> list[float | None]:
        return [budget_of(member) for member in self.scenario.satellites]

    def with_scenario(
        self, scenario: scenario_pb2.ResolvedScenario, initial_offsets: FloatArray | None = None
    ) -> "Job":
        """A job on the same services, with a copy of the warnings so far."""
        if initial_offsets is None:
            initial_offsets = np.zeros((len(scenario.satellites), 3))
        return replace(
            self,
            scenario=scenario,
            initial_offsets=initial_offsets,
            warnings=list(self.warnings),
            flights={},
        )

    def warn(self, *warnings: str) -> None:
        self.warnings.extend(text for text in dict.fromkeys(warnings) if text not in self.warnings)

    def report(
        self, activity: str, reward: float | None = None, upper_bound: float | None = None
    ) -> None:
        if self.on_progress is not None:
            self.on_progress(Progress(activity, reward, upper_bound))

    def notify(self, notice: str) -> None:
        self.services.notify(notice)

    def satellite(self, index: int, slot_sets: FloatArray) -> orbit_pb2.Satellite:
        """`slot_sets` is (1 or stage, slot, 3)."""
        member = self.scenario.satellites[index]
        return orbit_pb2.Satellite(
            index=index,
            name=member.name,
            orbit=member.orbit,
            initial_offset=offset_message(self.initial_offsets[index]),
            slot_sets=[
                pack(orbit_pb2.SlotSet(), **dict(zip(OFFSET_FIELDS, slots.T, strict=True)))
                for slots in slot_sets
            ],
        )

    def mover(self, satellite: orbit_pb2.Satellite) -> transfer_pb2.Mover:
        member = self.scenario.satellites[satellite.index]
        return transfer_pb2.Mover(
            horizon=self.scenario.horizon,
            settings=self.scenario.transfer,
            satellite=satellite,
            max_burn_m_s=member.max_burn_m_s if member.HasField("max_burn_m_s") else None,
        )

    def observer(self, satellite: orbit_pb2.Satellite) -> visibility_pb2.SlotObserver:
        sensor = self.scenario.satellites[satellite.index].sensor
        return visibility_pb2.SlotObserver(satellite=satellite, sensor=sensor)

    def scene(
        self, request: type[SceneRequest], rewards: problem_pb2.RewardChunk | None = None
    ) -> Iterator[SceneRequest]:
        """What opens a call to the visibility service. The scenario's rewards are the default."""
        yield request(horizon=self.scenario.horizon)
        for targets in _target_chunks(self.scenario):
            yield request(targets=targets)
        for chunk in reward_chunks(self.scenario.rewards if rewards is None else rewards):
            yield request(rewards=chunk)


def budget_of(satellite: Any) -> float | None:
    """Of a scenario's or a plan's satellite; None for no limit."""
    return float(satellite.budget_m_s) if satellite.HasField("budget_m_s") else None


def offset_message(offset: FloatArray) -> orbit_pb2.Offset:
    # Adding 0 turns -0.0, which would be printed, into 0.0.
    inclination_deg, raan_deg, arg_latitude_deg = (offset + 0.0).tolist()
    return orbit_pb2.Offset(
        inclination_deg=inclination_deg, raan_deg=raan_deg, arg_latitude_deg=arg_latitude_deg
    )


def offset_array(offset: orbit_pb2.Offset) -> FloatArray:
    return np.array([getattr(offset, name) for name in OFFSET_FIELDS])


def wrapped_deg(angles_deg: FloatArray) -> FloatArray:
    """Into -180 to 180, with half a turn as +180, as in a grid of slots."""
    return 180 - (180 - angles_deg) % 360


def is_same_slot(offsets: FloatArray, offset: FloatArray) -> NDArray[np.bool_]:
    """Whether they agree to about a metre, counting whole turns as nothing."""
    return np.asarray((np.abs(wrapped_deg(offsets - offset)) < 1e-5).all(axis=-1))


def reward_chunks(rewards: problem_pb2.RewardChunk) -> Iterator[problem_pb2.RewardChunk]:
    names = "target", "first_step", "step_count", "reward", "min_satellites"
    columns = dict(zip(names, unpack(rewards, *names), strict=True))
    firsts = range(0, max(len(rewards.target), 1), _RUNS_PER_CHUNK)
    for part, first in enumerate(firsts):
        yield pack(
            problem_pb2.RewardChunk(part=part, more_parts=first != firsts[-1]),
            **{name: column[first : first + _RUNS_PER_CHUNK] for name, column in columns.items()},
        )


def _target_chunks(scenario: scenario_pb2.ResolvedScenario) -> Iterator[visibility_pb2.TargetChunk]:
    first = size = 0
    for index, target in enumerate(scenario.targets):
        if size and size + target.ByteSize() > CHUNK_BYTES:
            yield visibility_pb2.TargetChunk(targets=scenario.targets[first:index])
            first, size = index, 0
        size += target.ByteSize() + 4
    yield visibility_pb2.TargetChunk(targets=scenario.targets[first:])
