"""The parts of a plan, and a bound, as plain frozen values. What is not known is None."""

from dataclasses import dataclass
from datetime import datetime


@dataclass(frozen=True)
class Offset:
    """A slot less the satellite's own undisturbed orbit, at the horizon's start."""

    inclination_deg: float
    raan_deg: float
    arg_latitude_deg: float


@dataclass(frozen=True)
class Move:
    """A satellite's slot in one stage, and the transfer to it. An impossible one costs infinity."""

    offset: Offset
    delta_v_m_s: float
    arrival_time: datetime | None
    lowest_perigee_km: float | None
    miss_km: float | None


@dataclass(frozen=True)
class Burn:
    """One impulse. `stage` counts from 1, and RTN is radial, transverse, normal."""

    stage: int
    time: datetime
    purpose: str
    delta_v_m_s: float
    delta_v_teme_m_s: tuple[float, ...]
    delta_v_rtn_m_s: tuple[float, ...]
    fuel_used_kg: float | None


@dataclass(frozen=True)
class SatellitePlan:
    """`delta_v_m_s` is the price of its moves, and `burn_delta_v_m_s` what its burns add up to."""

    name: str
    budget_m_s: float | None
    delta_v_m_s: float
    burn_delta_v_m_s: float | None
    fuel_used_kg: float | None
    stages: tuple[Move, ...]
    burns: tuple[Burn, ...]


@dataclass(frozen=True)
class StageReward:
    """One stage's share of the rewards."""

    start: datetime
    reward: float
    baseline_reward: float
    flown_reward: float | None


@dataclass(frozen=True)
class Bound:
    """A reward that no plan on the scenario's slots can beat, with instant moves."""

    upper_bound: float
    kind: str
    baseline_reward: float
    solve_time_s: float
    warnings: tuple[str, ...]
