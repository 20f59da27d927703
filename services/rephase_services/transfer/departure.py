"""When one move begins, for a satellite that is near its slot but not exactly in it."""

import math
from typing import NamedTuple

import numpy as np

from rephase_services.arrays import FloatArray
from rephase_services.transfer.burns import rtn_axes
from rephase_services.transfer.mover import BurnWindow, Mover
from rephase_services.transfer.path import States
from rephase_services.transfer.planes import common_node, planes_at
from rephase_services.transfer.schedule import Schedule


class Departure(NamedTuple):
    """Times are from the horizon's start, to the middle of a burn.

    `plane_change_rad`: about the radius at the first burn; 0 if that burn is the entry.
    """

    window: BurnWindow
    cost_m_s: float
    lag_deg: float
    plane_change_rad: float
    first_burn_s: float
    entry_s: float
    phasing_s: float

    def with_later_entry(self, wait_s: float) -> "Departure":
        first_burn_s = self.first_burn_s + (0.0 if self.plane_change_rad else wait_s)
        return self._replace(first_burn_s=first_burn_s, entry_s=self.entry_s + wait_s)


def departure(mover: Mover, stage: int, moves: Schedule, path: States) -> Departure:
    """`moves`: one for each stage. `path`: where the satellite is until its first burn."""
    window, lag_deg = mover.burn_window(stage), float(moves.lag_deg[stage])
    first_burn_s = entry_s = float(moves.entry_s[stage])
    angle_rad = 0.0
    if moves.plane_change_deg[stage] > 0:
        first_burn_s, angle_rad = _plane_change(
            mover, stage, float(moves.plane_change_s[stage]), path
        )
        entry_s = max(entry_s, first_burn_s + mover.burn_spacing_s)
    anomalistic_period_s = 60 * math.tau / float(mover.record(mover.chosen_slot(stage)).mdot)
    phasing_s = anomalistic_period_s * (window.revolutions + lag_deg / 360)
    cost_m_s = float(moves.delta_v_m_s[stage])
    return Departure(window, cost_m_s, lag_deg, angle_rad, first_burn_s, entry_s, phasing_s)


def _plane_change(mover: Mover, stage: int, time_s: float, path: States) -> tuple[float, float]:
    """When the true position meets the common node, and the angle to turn by there."""
    period_s, opens_s = mover.period_s, mover.burn_window(stage).opens_s
    for _ in range(2):
        node, _ = _node(mover, stage, time_s)
        radial, transverse, _ = rtn_axes(path(np.array([time_s]))[0])
        time_s += math.atan((node @ transverse) / (node @ radial)) / math.tau * period_s
        if time_s < opens_s - period_s / 2000:
            time_s += period_s / 2
    time_s = max(time_s, opens_s)
    node, angle_rad = _node(mover, stage, time_s)
    return time_s, math.copysign(angle_rad, node @ path(np.array([time_s]))[0, :3])


def _node(mover: Mover, stage: int, time_s: float) -> tuple[FloatArray, float]:
    origin = planes_at(mover, mover.origins_deg(stage), time_s)
    common = common_node(origin, planes_at(mover, mover.satellite.offsets_deg[stage], time_s))
    ascending, across, _ = origin.axes()
    node_rad = math.radians(common.origin_node_deg[0])
    node = math.cos(node_rad) * ascending[0] + math.sin(node_rad) * across[0]
    return node, math.radians(common.angle_deg[0])
