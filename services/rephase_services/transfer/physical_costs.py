"""The physical model's costs: a plane change at the common node, then phasing."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from rephase_api.offsets import Offset, wrapped_deg
from rephase_services.arrays import BoolArray, FloatArray, IntArray
from rephase_services.orbits.earth import RADIUS_KM
from rephase_services.transfer import formulas
from rephase_services.transfer.formulas import Costs
from rephase_services.transfer.mover import Mover, Violation
from rephase_services.transfer.planes import SAME_ANGLE_DEG, common_node, planes_at, same_offsets
from rephase_services.transfer.states import slot_states

PERIGEE_MARGIN_KM = 3.0
"""How far J2 can take a phasing orbit's lowest point below the two-body one."""
_APOGEE_MARGIN_KM, _CLIMB_MARGIN = 10.0, 1.01
"""How far a phasing orbit's top can be above the two-body one: by J2's short-period motion and the
eccentricity that earlier transfers leave, and by J2's share of the period that the climb sets."""
_MAX_APSE_MISS_KM = 25.0
"""No burn rotates the line of apsides. This keeps the miss from that under the 30 km warning."""
_RADIUS_SAMPLES = 36
"""One every 10 degrees: the radius has at most two peaks in a revolution, and they are broad."""


class Moves(NamedTuple):
    """Arrays of one shape. `node_deg`: the common node's argument of latitude in each plane."""

    costs: Costs
    plane_change_deg: FloatArray
    lag_deg: FloatArray
    origin_node_deg: FloatArray
    destination_node_deg: FloatArray

    def take(self, index: IntArray) -> "Moves":
        """By flat index."""
        costs = Costs(self.costs.delta_v_m_s.take(index), self.costs.violation.take(index))
        return Moves(costs, *(column.take(index) for column in self[1:]))


class RadiusRange(NamedTuple):
    """For each plane: SGP4's least and greatest radius, and the phase at the greatest."""

    lowest_km: FloatArray
    highest_km: FloatArray
    highest_phase_deg: FloatArray


class StagePlanes:
    """The planes that some stages' moves join, each at the first instant that allows a burn.

    The offsets are (stage, plane, 2 or more). Planes are then numbered on from stage to stage.
    `opens_s`, `closes_s`, `revolutions` and `radii` have an entry for each destination.
    """

    def __init__(
        self, mover: Mover, stages: range, origins_deg: FloatArray, destinations_deg: FloatArray
    ) -> None:
        self.mover = mover
        windows = zip(*map(mover.burn_window, stages), strict=True)
        opens_s, closes_s, revolutions = map(np.array, windows)
        count = destinations_deg.shape[1]
        self.opens_s, self.closes_s = opens_s.repeat(count), closes_s.repeat(count)
        self.revolutions: IntArray = revolutions.repeat(count)
        self._everywhere = np.array(list(map(mover.violation, stages)), np.uint8).repeat(count)
        leaves_s = opens_s.repeat(origins_deg.shape[1])
        self.origins = planes_at(mover, origins_deg[..., :2].reshape(-1, 2), leaves_s)
        self.destinations = planes_at(mover, destinations_deg[..., :2].reshape(-1, 2), self.opens_s)
        self.radii = self._radius_range()
        waits_s = np.broadcast_to(np.arange(8) * (mover.period_s / 7), (len(leaves_s), 8))
        radius_km = self._radii_km(self.origins.inclination_offset_deg, leaves_s, waits_s)
        self._has_decayed = np.isnan(radius_km.sum(axis=1))

    def moves(self, origin_plane: IntArray, plane: IntArray, gap_deg: FloatArray) -> Moves:
        """Between planes of one stage, with these gaps in phase offset. The arguments broadcast."""
        mover = self.mover
        origin, destination = self.origins.take(origin_plane), self.destinations.take(plane)
        common = common_node(origin, destination)
        shift_deg = common.origin_node_deg - common.destination_node_deg
        plane_lead_deg = destination.phase_deg - origin.phase_deg + shift_deg
        lead_deg = (np.where(same_offsets(origin, destination), 0, plane_lead_deg) + gap_deg) % 360
        lead_deg[np.abs(wrapped_deg(lead_deg)) <= SAME_ANGLE_DEG] = 0.0
        lag_deg, phasing_m_s = self._cheaper_phasing(lead_deg, plane)

        apse_deg = destination.arg_perigee_deg - origin.arg_perigee_deg + shift_deg
        focus_km = mover.radius_km * mover.satellite.orbit.eccentricity
        # The eccentricity vectors differ by 2e sin(apse / 2), and the miss is 2a times that.
        apse_miss_km = 4 * focus_km * np.abs(np.sin(np.radians(apse_deg) / 2))
        violation = np.where(apse_miss_km > _MAX_APSE_MISS_KM, Violation.APSE_LINE, Violation.NONE)
        violation = np.where(self._passes_cap(lag_deg, plane), Violation.APOGEE_CAP, violation)
        decays = np.isnan(self.radii.highest_km[plane]) | self._has_decayed[origin_plane]
        violation = np.where(decays, Violation.DECAY_BEFORE_MOVE, violation)
        stays = (common.angle_deg == 0) & (lead_deg == 0) & (apse_miss_km <= _MAX_APSE_MISS_KM)
        plane_m_s = formulas.plane_change_m_s(mover.speed_m_s, common.angle_deg)
        costs = formulas.move_costs(
            mover,
            self._everywhere[plane],
            plane_m_s,
            phasing_m_s,
            stays,
            violation.astype(np.uint8),
        )
        plane_change_deg, origin_node_deg, destination_node_deg = (
            np.broadcast_to(angle_deg, lag_deg.shape) for angle_deg in common
        )
        return Moves(costs, plane_change_deg, lag_deg, origin_node_deg, destination_node_deg)

    def _cheaper_phasing(
        self, lead_deg: FloatArray, plane: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        """Choose between a lower, faster phasing orbit and a higher, slower one.

        Returns the lag and the size of each of the two burns. The lower orbit is chosen if its
        perigee clears the floor, and it costs no more or the higher one would pass the cap.
        """
        mover, revolutions = self.mover, np.maximum(self.revolutions[plane], 1)
        below = formulas.phasing_axis_ratio(-lead_deg, revolutions)
        above = formulas.phasing_axis_ratio(360 - lead_deg, revolutions)
        below_m_s = np.abs(formulas.phasing_burn_m_s(mover.speed_m_s, below))
        above_m_s = formulas.phasing_burn_m_s(mover.speed_m_s, above)
        # Perigee is measured down from the orbit's highest point, which J2 or drag may lower.
        top_km = np.minimum(mover.radius_km, self.radii.highest_km[plane] - PERIGEE_MARGIN_KM)
        perigee_km = top_km - 2 * mover.radius_km * (1 - below) - RADIUS_KM
        preferred = (below_m_s <= above_m_s) | self._passes_cap(360 - lead_deg, plane)
        lower = (lead_deg == 0) | ((perigee_km >= mover.min_perigee_km) & preferred)
        return np.where(lower, -lead_deg, 360 - lead_deg), np.where(lower, below_m_s, above_m_s)

    def _passes_cap(self, lag_deg: FloatArray, plane: IntArray) -> BoolArray:
        """Whether a phasing orbit could climb past `max_apogee_km`, wherever it is entered."""
        mover, radii = self.mover, self.radii
        if math.isinf(mover.max_apogee_km):
            return np.zeros((), dtype=bool)
        axis_ratio = formulas.phasing_axis_ratio(lag_deg, np.maximum(self.revolutions[plane], 1))
        climb_km = 2 * mover.radius_km * (axis_ratio - 1)
        # The apsides add up to the major axis, so the lowest entry gives the highest apogee.
        top_km = np.maximum(radii.highest_km, 2 * mover.radius_km - radii.lowest_km)[plane]
        apogee_km = top_km + _CLIMB_MARGIN * climb_km + _APOGEE_MARGIN_KM - RADIUS_KM
        return np.asarray((lag_deg > 0) & (apogee_km > mover.max_apogee_km))

    def _radius_range(self) -> RadiusRange:
        """Radii are NaN for a plane whose orbit decays before the stage's last burn could be."""
        planes = self.destinations
        # Drag only lowers an orbit, so the revolution that counts is the transfer's last.
        revolution = np.arange(_RADIUS_SAMPLES) / _RADIUS_SAMPLES
        last = np.maximum(self.revolutions + 2, 0)[:, None]
        elapsed_s = (last + revolution) * self.mover.period_s
        radius_km = self._radii_km(planes.inclination_offset_deg, self.opens_s, elapsed_s)
        highest_s = elapsed_s[np.arange(len(last)), radius_km.argmax(axis=1)]
        return RadiusRange(
            radius_km.min(axis=1),
            radius_km.max(axis=1),
            planes.phase_deg + planes.phase_rate_deg_s * highest_s,
        )

    def _radii_km(
        self, incls_deg: FloatArray, opens_s: FloatArray, elapsed_s: FloatArray
    ) -> FloatArray:
        """(plane, time since its window opened); NaN where the orbit has decayed."""
        mover, times_s = self.mover, opens_s[:, None] + elapsed_s
        # The planes of one stage that differ only in RAAN have the same radii.
        firsts: dict[float, dict[bytes, int]] = defaultdict(dict)
        alike = [
            firsts[incl_deg].setdefault(times_s[plane].tobytes(), plane)
            for plane, incl_deg in enumerate(incls_deg.tolist())
        ]
        radius_km = np.empty(times_s.shape)
        for incl_deg, by_times in firsts.items():
            record, planes = mover.record(Offset(incl_deg)), list(by_times.values())
            states = slot_states(record, mover.horizon.start_unix_s, times_s[planes].ravel())
            radius_km[planes] = np.linalg.norm(states[:, :3], axis=1).reshape(len(planes), -1)
        return radius_km[alike]
