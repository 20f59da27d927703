"""When a move's burns are, before shooting corrects them."""

from typing import NamedTuple

import numpy as np

from rephase_services.arrays import FloatArray, IntArray
from rephase_services.orbits.earth import RADIUS_KM
from rephase_services.transfer import formulas
from rephase_services.transfer.physical_costs import PERIGEE_MARGIN_KM, Moves, StagePlanes
from rephase_services.transfer.slot_pairs import Pairs

_TOLERATED_DRIFT_KM = 15.0
"""Nodal drift that is not worth a wait: half of the 30 km miss at which a plan warns."""


class Schedule(NamedTuple):
    """(move,) each, with times in seconds from the horizon's start.

    With no plane change, `plane_change_s` is when the burn window opens. With no phasing, `exit_s`
    equals `entry_s`.
    """

    origin: IntArray
    destination: IntArray
    delta_v_m_s: FloatArray
    plane_change_deg: FloatArray
    lag_deg: FloatArray
    plane_change_s: FloatArray
    entry_s: FloatArray
    exit_s: FloatArray


def schedule(into: StagePlanes, pairs: Pairs, moves: Moves) -> Schedule:
    """The arrays of `pairs` and of `moves` are (move,)."""
    costs, plane_change_deg, lag_deg, origin_node_deg, destination_node_deg = moves
    plane = pairs.destination_plane
    opens_s, revolutions = into.opens_s[plane], into.revolutions[plane]
    rate_deg_s = into.destinations.phase_rate_deg_s[plane]
    phase_deg = into.origins.phase_deg[pairs.origin_plane] + pairs.origin_phase_offset_deg

    changes_plane = plane_change_deg > 0
    to_node_deg = changes_plane * ((origin_node_deg - phase_deg) % 180)
    plane_change_s = opens_s + to_node_deg / rate_deg_s
    ready_s = plane_change_s + (changes_plane & (lag_deg != 0)) * into.mover.burn_spacing_s
    ready_deg = phase_deg + destination_node_deg - origin_node_deg
    ready_deg += (ready_s - opens_s) * rate_deg_s

    phasing_s = into.mover.period_s * (revolutions + lag_deg / 360) * (lag_deg != 0)
    entry_s = ready_s + _wait_deg(into, plane, lag_deg, ready_deg) / rate_deg_s
    # Skip the wait unless a twentieth of a revolution is left for shooting to delay the exit.
    fits = entry_s + phasing_s < into.closes_s[plane] - into.mover.period_s / 20
    entry_s = np.where(fits, entry_s, ready_s)
    times_s = plane_change_s, entry_s, entry_s + phasing_s
    return Schedule(
        pairs.origin, pairs.destination, costs.delta_v_m_s, plane_change_deg, lag_deg, *times_s
    )


def _wait_deg(
    into: StagePlanes, plane: IntArray, lag_deg: FloatArray, phase_deg: FloatArray
) -> FloatArray:
    """How far to coast before the entry burn, to correct nodal drift or keep perigee high."""
    mover, planes, radii = into.mover, into.destinations, into.radii
    # The node's rate goes as a^-3.5 and the phase's as a^-1.5, so the node drifts with the lag.
    # Normal thrust undoes that, and it costs least at the highest latitude.
    drift_per_lag = 7 / 3 * planes.raan_rate_deg_s / planes.phase_rate_deg_s
    drift_km_rad = drift_per_lag * mover.radius_km * np.sin(np.radians(planes.inclination_deg))
    drifts = np.abs(drift_km_rad[plane] * np.radians(lag_deg)) > _TOLERATED_DRIFT_KM
    wait_deg = drifts * ((90 - phase_deg) % 180)

    axis_ratio = formulas.phasing_axis_ratio(lag_deg, np.maximum(into.revolutions[plane], 1))
    lowest_km = radii.lowest_km[plane] - 2 * mover.radius_km * (1 - axis_ratio) - RADIUS_KM
    near_floor = (lag_deg < 0) & (lowest_km - PERIGEE_MARGIN_KM < mover.min_perigee_km)
    return np.where(near_floor, (radii.highest_phase_deg[plane] + 180 - phase_deg) % 360, wait_deg)
