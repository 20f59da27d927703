"""Budgets and the rocket equation."""

import math
from collections.abc import Sequence

from rephase._scenario.fleet import STANDARD_GRAVITY_M_S2
from rephase_api.scenario.v1.scenario_pb2 import Propellant

BUDGET_SLACK_M_S = 1e-6
"""Sums taken in another order differ by rounding."""


def fuel_by_burn_kg(
    propellant: Propellant, burns_m_s: Sequence[float], before_measuring_m_s: float
) -> list[float]:
    """`before_measuring_m_s` is how much of the burns came before the fuel was weighed."""
    exhaust_m_s = propellant.specific_impulse_s * STANDARD_GRAVITY_M_S2
    measured_kg = propellant.dry_mass_kg + propellant.fuel_mass_kg
    mass_kg = measured_kg * math.exp(before_measuring_m_s / exhaust_m_s)
    used_kg = []
    for burn_m_s in burns_m_s:
        used_kg.append(-mass_kg * math.expm1(-burn_m_s / exhaust_m_s))
        mass_kg -= used_kg[-1]
    return used_kg
