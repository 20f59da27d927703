"""The cost rule that reproduces the tables of Lee et al. It is inferred, and cannot be flown."""

import numpy as np

from rephase_services.arrays import FloatArray
from rephase_services.transfer import formulas
from rephase_services.transfer.formulas import Prices
from rephase_services.transfer.mover import Mover
from rephase_services.transfer.planes import SAME_ANGLE_DEG, Slots, crossing, slots_at, wrapped_deg

WARNING = (
    "The published cost model only reproduces the paper's figures: its plans cannot be flown. "
    "Use the physical model for real ones."
)


class PublishedStage:
    """The moves into one stage. Planes stand still, and phases advance by two-body motion."""

    def __init__(self, mover: Mover, stage: int) -> None:
        self._mover, self._stage = mover, stage
        self.origins = slots_at(mover, mover.origins_deg(stage), 0.0)
        self.destinations = slots_at(mover, mover.satellite.offsets_deg[stage], 0.0)

    def prices(self, origins: Slots) -> Prices:
        """(origin, destination)."""
        mover, destinations = self._mover, self.destinations
        meeting = crossing(
            origins.planes.take(np.arange(len(origins.planes.raan_deg))[:, None]),
            destinations.planes,
        )
        pairs = np.ix_(origins.plane, destinations.plane)
        plane_m_s = formulas.plane_change_m_s(mover.speed_m_s, meeting.turn_deg)[pairs]
        # The rule looks at the origin one stage earlier than at the destination.
        origin_deg = self._phases_deg(origins, max(self._stage - 1, 0))[:, None]
        destination_deg = self._phases_deg(destinations, self._stage)
        shift_deg = (meeting.origin_node_deg - meeting.destination_node_deg)[pairs]
        coplanar = plane_m_s == 0
        gap_deg = wrapped_deg(destination_deg - origin_deg + coplanar * shift_deg)
        past_node_deg = wrapped_deg(destination_deg - np.abs(meeting.destination_node_deg)[pairs])
        lag_deg = np.where(coplanar, gap_deg, past_node_deg)
        lag_deg[np.abs(gap_deg) <= SAME_ANGLE_DEG] = 0.0

        moved_deg = destinations.phase_offset_deg - origins.phase_offset_deg[:, None] + shift_deg
        stays = coplanar & (np.abs(wrapped_deg(moved_deg)) <= 2 * SAME_ANGLE_DEG)
        size = formulas.phasing_size(lag_deg, max(mover.window(self._stage).revolutions, 1))
        phasing_m_s = np.abs(formulas.phasing_burn_m_s(mover.speed_m_s, size))
        return formulas.priced(mover, self._stage, plane_m_s, phasing_m_s, stays)

    def _phases_deg(self, slots: Slots, stage: int) -> FloatArray:
        advance_deg = 360 * self._mover.horizon.span_s(stage)[0] / self._mover.period_s
        return np.asarray(
            slots.planes.phase_deg[slots.plane] + slots.phase_offset_deg + advance_deg
        )
