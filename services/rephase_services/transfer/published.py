"""The published manoeuvre model, which reproduces the tables of Lee et al. It cannot be flown."""

from collections.abc import Iterator

import numpy as np

from rephase_api.diagnostics import Code, Diagnostic
from rephase_api.offsets import wrapped_deg
from rephase_services.arrays import BoolArray, FloatArray
from rephase_services.errors import InvalidFieldError
from rephase_services.orbits.earth import RADIUS_KM
from rephase_services.transfer import formulas, path
from rephase_services.transfer.costs import CostRows, cost_rows, row_blocks
from rephase_services.transfer.formulas import Costs
from rephase_services.transfer.model import Transits
from rephase_services.transfer.mover import Mover, Violation
from rephase_services.transfer.planes import (
    SAME_ANGLE_DEG,
    CommonNode,
    Slots,
    common_node,
    slots_at,
)

_FIELD = "mover.settings.cost_model"
_WARNING = Diagnostic(
    Code.PUBLISHED_COSTS,
    "",
    "The published cost model only reproduces the paper's figures: its plans cannot be flown. "
    "Use the physical model for real ones.",
)


class PublishedModel:
    """A ManoeuvreModel with costs but no burns: a satellite jumps from slot to slot.

    The rule is inferred from the tables of Lee, Williams Rogers, Pearl, Chen and Ho, "Deterministic
    Multistage Constellation Reconfiguration Using Integer Programming and Sequential
    Decision-Making Methods". docs/physics.md states it.
    """

    def __init__(self, mover: Mover) -> None:
        if mover.horizon.stage_boundaries[0] > 0:
            raise InvalidFieldError(
                _FIELD,
                "is published, which cannot start part-way through a horizon: its prices depend on "
                "the stage before. Use physical.",
            )
        self.mover = mover

    def costs(self, block_moves: int) -> Iterator[CostRows]:
        blocks = cost_rows(self.mover, self._blocks(block_moves))
        first = next(blocks)
        yield first._replace(warnings=[_WARNING, *first.warnings])
        yield from blocks

    def transits(self, budget_m_s: float, block_moves: int) -> Iterator[Transits]:
        raise InvalidFieldError(_FIELD, "is published, which cannot be flown; give physical.")

    def transfers(self) -> Iterator[path.Transfer]:
        for stage in range(self.mover.horizon.stage_count):
            into = PublishedStage(self.mover, stage)
            yield path.costed_transfer(self.mover, stage, into.costs(into.origins))

    def arcs(self, transfers: list[path.Transfer]) -> list[path.Arc]:
        return path.arcs(self.mover, list(filter(self._is_move, transfers)))

    def _blocks(self, block_moves: int) -> Iterator[tuple[int, slice, Costs]]:
        for stage in range(self.mover.horizon.stage_count):
            into = PublishedStage(self.mover, stage)
            for rows in row_blocks(len(into.origins), len(into.destinations), block_moves):
                yield stage, rows, into.costs(into.origins.rows(rows))

    def _is_move(self, transfer: path.Transfer) -> bool:
        """A real move can cost 0 under this rule, so the slots are compared too."""
        mover, stage = self.mover, transfer.stage
        same_slot = np.array_equal(mover.origins_deg(stage), mover.satellite.offsets_deg[stage])
        return transfer.delta_v_m_s > 0 or not same_slot


class PublishedStage:
    """The moves into one stage. Planes stand still, and phases advance by two-body motion."""

    def __init__(self, mover: Mover, stage: int) -> None:
        self._mover, self._stage = mover, stage
        self.origins = slots_at(mover, mover.origins_deg(stage), 0.0)
        self.destinations = slots_at(mover, mover.satellite.offsets_deg[stage], 0.0)

    def costs(self, origins: Slots) -> Costs:
        """(origin, destination)."""
        destinations = self.destinations
        origin_planes = origins.planes.take(np.arange(len(origins.planes.raan_deg))[:, None])
        by_plane = common_node(origin_planes, destinations.planes)
        common = CommonNode(*(angle_deg[:, destinations.plane] for angle_deg in by_plane))
        # The rule looks at the origin one stage earlier than at the destination.
        origin_deg = self._phases_deg(origins, max(self._stage - 1, 0))
        destination_deg = self._phases_deg(destinations, self._stage)

        # Across planes the origin's phase plays no part, unless it equals the destination's.
        past_node_deg = _lag_deg(destination_deg - np.abs(common.destination_node_deg))
        across = self._costs(common.angle_deg, past_node_deg, np.zeros(past_node_deg.shape, bool))
        costs = Costs(across.delta_v_m_s[origins.plane], across.violation[origins.plane])
        from_opposite_deg = np.abs(np.abs(destination_deg - origin_deg[:, None]) - 180)
        same_phase = from_opposite_deg >= 180 - SAME_ANGLE_DEG
        others = np.flatnonzero(same_phase | (common.angle_deg == 0)[origins.plane])
        origin, destination = np.divmod(others, len(destinations))

        pair = origins.plane[origin], destination
        coplanar = common.angle_deg[pair] == 0
        shift_deg = (common.origin_node_deg - common.destination_node_deg)[pair]
        gap_deg = _lag_deg(destination_deg[destination] - origin_deg[origin] + shift_deg)
        lag_deg = np.where(coplanar & (np.abs(gap_deg) > SAME_ANGLE_DEG), gap_deg, 0.0)
        moved_deg = destinations.phase_offset_deg[destination] - origins.phase_offset_deg[origin]
        stays = coplanar & (np.abs(wrapped_deg(moved_deg + shift_deg)) <= 2 * SAME_ANGLE_DEG)
        rest = self._costs(common.angle_deg[pair], lag_deg, stays)
        costs.delta_v_m_s[origin, destination], costs.violation[origin, destination] = rest
        return costs

    def _costs(self, plane_change_deg: FloatArray, lag_deg: FloatArray, stays: BoolArray) -> Costs:
        mover = self._mover
        revolutions = max(mover.burn_window(self._stage).revolutions, 1)
        axis_ratio = formulas.phasing_axis_ratio(lag_deg, revolutions)
        phasing_m_s = np.abs(formulas.phasing_burn_m_s(mover.speed_m_s, axis_ratio))
        plane_m_s = formulas.plane_change_m_s(mover.speed_m_s, plane_change_deg)
        apogee_km = mover.radius_km * (2 * axis_ratio - 1) - RADIUS_KM
        too_high = (lag_deg > 0) & (apogee_km > mover.max_apogee_km)
        violation = too_high * np.uint8(Violation.APOGEE_CAP)
        everywhere = mover.violation(self._stage)
        return formulas.move_costs(mover, everywhere, plane_m_s, phasing_m_s, stays, violation)

    def _phases_deg(self, slots: Slots, stage: int) -> FloatArray:
        """From 0 to 360."""
        advance_deg = 360 * self._mover.horizon.span_s(stage)[0] / self._mover.period_s
        return (slots.planes.phase_deg[slots.plane] + slots.phase_offset_deg + advance_deg) % 360


def _lag_deg(gap_deg: FloatArray) -> FloatArray:
    """The short way round. Exactly half a revolution counts as -180, the lower phasing orbit."""
    return -wrapped_deg(-gap_deg)
