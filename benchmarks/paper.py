"""Figures published by Lee, Williams Rogers, Pearl, Chen and Ho in "Deterministic Multistage
Constellation Reconfiguration Using Integer Programming and Sequential Decision-Making Methods".

Their times are Gurobi 11's on the 24 cores of a Core i9-13900, and on their own random draws.
"""

import csv
from dataclasses import dataclass
from pathlib import Path

HARVEY_BASELINE = 1491
HARVEY_REWARDS = {1: 1736, 8: 1963}
"""By stage count. The paper gives the others only in a chart."""
HARVEY_DELTA_V_M_S = (869, 1068, 940, 862)
"""For each satellite, the sum of its eight transfers, which the paper rounds to 1 m/s."""


@dataclass(frozen=True)
class Instance:
    """One row of the comparison. `mcrp_end` is proof, time limit or out of memory."""

    number: int
    slot_count: int
    stage_count: int
    satellite_count: int
    mcrp_end: str
    mcrp_s: float | None
    mcrp_gap: float | None
    mp_s: float
    rhp_s: float
    lp_s: float

    @property
    def has_dynamic_targets(self) -> bool:
        return self.number > 12


def instances() -> list[Instance]:
    with Path(__file__).with_name("paper_times.csv").open(newline="") as file:
        return [_instance(row) for row in csv.DictReader(file)]


def _instance(row: dict[str, str]) -> Instance:
    return Instance(
        number=int(row["instance"]),
        slot_count=int(row["slot_count"]),
        stage_count=int(row["stage_count"]),
        satellite_count=int(row["satellite_count"]),
        mcrp_end=row["mcrp_end"],
        mcrp_s=float(row["mcrp_s"]) if row["mcrp_s"] else None,
        mcrp_gap=float(row["mcrp_gap_percent"]) / 100 if row["mcrp_gap_percent"] else None,
        mp_s=float(row["mp_s"]),
        rhp_s=float(row["rhp_s"]),
        lp_s=float(row["lp_s"]),
    )
