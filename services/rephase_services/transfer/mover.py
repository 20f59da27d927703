"""One satellite with the rules that its moves keep, and why a move can be forbidden."""

import math
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

from sgp4.api import Satrec

from rephase_api.diagnostics import Code, Diagnostic
from rephase_api.offsets import Offset
from rephase_services.arrays import FloatArray
from rephase_services.orbits.earth import GRAVITY_KM3_S2
from rephase_services.orbits.elements import Satellite
from rephase_services.orbits.horizon import Horizon

MAX_ECCENTRICITY = 0.01
"""Costs assume a circular orbit. Their relative error is about the eccentricity, so 1% at most."""
BURN_MARGIN = 1.02
"""The thruster must have this much to spare, since shooting changes each burn a little."""
_SPARE_REVOLUTIONS = 2
"""Kept free in a stage, for the wait for the node and a higher phasing orbit's longer period."""
_COMMAND_GAP_S = 60.0
"""The least time between two burns of a transfer, so that they are separate commands."""
_IMPULSIVE_REVOLUTIONS = 0.04
"""The longest firing that a slot move may have. It does 99.7% of what its impulse would."""
_FIRINGS_PER_REVOLUTION = 5
"""A revolution holds four at most, from two transfers. With a fifth of the duty cycle's time each,
a firing and its rest also fit in the stage's spare revolutions."""


class Violation(IntEnum):
    """Why a move is forbidden. Each but NONE has the name of its warning's code."""

    NONE = 0
    ECCENTRIC_ORBIT = 1
    LEAD_TIME = 2
    SHORT_STAGE = 3
    BURN_LIMIT = 4
    APSE_LINE = 5
    DECAY_BEFORE_MOVE = 6
    APOGEE_CAP = 7
    WEAK_THRUSTER = 8


class BurnWindow(NamedTuple):
    """When the middles of a stage's burns may be, and the revolutions for phasing."""

    opens_s: float
    closes_s: float
    revolutions: int


@dataclass(frozen=True)
class Thruster:
    """The default gives impulses."""

    acceleration_m_s2: float = math.inf
    duty_cycle: float = 1.0
    max_burn_duration_s: float = math.inf


@dataclass(frozen=True)
class Mover:
    """One satellite, its slots and its limits. Its orbit counts as a circle of `radius_km`."""

    horizon: Horizon
    satellite: Satellite
    max_revolutions: int = 5
    min_perigee_km: float = 200.0
    lead_time_s: float = 0.0
    max_burn_m_s: float = math.inf
    max_apogee_km: float = math.inf
    failed_s: float = math.inf
    planned_end_s: float = 0.0
    thruster: Thruster = field(default_factory=Thruster)

    @cached_property
    def radius_km(self) -> float:
        return self.satellite.orbit.semi_major_axis_km

    @cached_property
    def speed_m_s(self) -> float:
        return 1000 * math.sqrt(GRAVITY_KM3_S2 / self.radius_km)

    @cached_property
    def period_s(self) -> float:
        return math.tau * math.sqrt(self.radius_km**3 / GRAVITY_KM3_S2)

    @property
    def end_s(self) -> float:
        return self.horizon.span_s(self.horizon.stage_count - 1)[1]

    @cached_property
    def longest_firing_s(self) -> float:
        """In a slot move, in whole milliseconds; 0 for impulses."""
        thruster = self.thruster
        if math.isinf(thruster.acceleration_m_s2):
            return 0.0
        revolutions = min(_IMPULSIVE_REVOLUTIONS, thruster.duty_cycle / _FIRINGS_PER_REVOLUTION)
        longest_s = min(revolutions * self.period_s, thruster.max_burn_duration_s)
        return math.floor(1000 * longest_s) / 1000

    @cached_property
    def largest_burn_m_s(self) -> float:
        """In a slot move."""
        if math.isinf(self.thruster.acceleration_m_s2):
            return self.max_burn_m_s
        return min(self.max_burn_m_s, self.thruster.acceleration_m_s2 * self.longest_firing_s)

    @property
    def burn_spacing_s(self) -> float:
        """From the middle of a plane change to the middle of the next burn."""
        return _COMMAND_GAP_S + self.longest_firing_s / self.thruster.duty_cycle

    @property
    def label(self) -> str:
        return self.satellite.name or f"Satellite {self.satellite.index}"

    def origins_deg(self, stage: int) -> FloatArray:
        """The offsets that a stage's moves start from: (slot, 3)."""
        if stage == 0:
            return self.satellite.initial_offset[None]
        return self.satellite.offsets_deg[stage - 1]

    def chosen_slot(self, stage: int) -> Offset:
        """For a mover with one slot in each stage."""
        return Offset(*self.satellite.offsets_deg[stage][0].tolist())

    def record(self, offset: Offset) -> Satrec:
        return self.satellite.orbit.slot(offset, self.horizon.start_unix_s).record()

    def burn_window(self, stage: int) -> BurnWindow:
        start_s, end_s = self.horizon.span_s(stage)
        opens_s = min(max(start_s, self.lead_time_s) + self.longest_firing_s / 2, end_s)
        fitting = math.floor((end_s - opens_s) / self.period_s) - _SPARE_REVOLUTIONS
        closes_s = end_s - self.longest_firing_s / self.thruster.duty_cycle
        return BurnWindow(opens_s, closes_s, min(self.max_revolutions, fitting))

    def violation(self, stage: int) -> Violation:
        """What forbids every move into a stage."""
        if self.satellite.orbit.eccentricity > MAX_ECCENTRICITY:
            return Violation.ECCENTRIC_ORBIT
        if self.burn_window(stage).revolutions >= 1:
            return Violation.NONE
        start_s, end_s = self.horizon.span_s(stage)
        long_enough = end_s - start_s >= self._shortest_stage_s
        return Violation.LEAD_TIME if long_enough else Violation.SHORT_STAGE

    @property
    def _shortest_stage_s(self) -> float:
        return (_SPARE_REVOLUTIONS + 1) * self.period_s + self.longest_firing_s / 2

    def warning(self, violation: Violation) -> Diagnostic:
        needed_s = math.ceil(self._shortest_stage_s)
        needs = f"a transfer needs {_SPARE_REVOLUTIONS + 1} revolutions ({needed_s:,} s)"
        predicate = {
            Violation.ECCENTRIC_ORBIT: (
                f"cannot move: its eccentricity is {self.satellite.orbit.eccentricity:.4g}, "
                f"and transfers are modelled up to {MAX_ECCENTRICITY}."
            ),
            Violation.LEAD_TIME: (
                f"cannot move in a stage that the lead time of {self.lead_time_s:,.0f} s "
                f"leaves too little of: {needs}."
            ),
            Violation.SHORT_STAGE: f"cannot move in so short a stage: {needs}. Use fewer stages.",
            Violation.BURN_LIMIT: (
                f"cannot make a move that needs a burn above its max_burn_m_s of "
                f"{self.max_burn_m_s:g}, less a margin of {BURN_MARGIN - 1:.0%}."
            ),
            Violation.APSE_LINE: (
                "cannot move to a plane in which its perigee points another way: "
                "transfers do not turn the line of apsides."
            ),
            Violation.DECAY_BEFORE_MOVE: (
                "cannot move in a stage by which SGP4 has it decayed. Use fresher elements."
            ),
            Violation.APOGEE_CAP: (
                f"cannot make a move that would climb past max_apogee_km of "
                f"{self.max_apogee_km:g}. More revolutions make a phasing orbit climb less."
            ),
            Violation.WEAK_THRUSTER: (
                f"cannot make a move that needs a burn above {self.largest_burn_m_s:.3g} m/s, "
                f"which is all that its thruster gives in the {self.longest_firing_s:,.0f} s that "
                "a slot move's burn may last. Use `strategy: drift`, which plans long burns."
            ),
        }[violation]
        return Diagnostic(Code[violation.name], self.label, f"{self.label} {predicate}")
