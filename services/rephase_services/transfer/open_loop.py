"""A path's transfers flown one after another, each from where the last really left off."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from rephase_api.offsets import Offset
from rephase_services.transfer.departure import Departure, departure
from rephase_services.transfer.failure import cut_short
from rephase_services.transfer.firing import whole_ms
from rephase_services.transfer.gravity import Leg
from rephase_services.transfer.mover import Mover
from rephase_services.transfer.path import Transfer, in_slot
from rephase_services.transfer.schedule import Schedule
from rephase_services.transfer.shooting import miss_km, shoot, shoot_onward
from rephase_services.transfer.undisturbed import Undisturbed, undisturbed


def fly(mover: Mover, transfers: Iterable[Transfer], moves: Schedule) -> Iterator[Transfer]:
    """Add the burns to each stage's costed transfer, and the final miss to the last.

    A forbidden move is a jump to its slot, after which the path begins afresh. Once the thruster
    has failed, every move is a stay.
    """
    flying: tuple[Undisturbed, Leg, Leg] | None = None
    for costed in transfers:
        transfer, stage = costed, costed.stage
        if mover.horizon.span_s(stage)[0] >= mover.failed_s:
            transfer = Transfer(stage, 0.0)
        elif math.isinf(costed.delta_v_m_s):
            flying = None
        elif costed.delta_v_m_s > 0:
            if flying:
                no_burns, path, _ = flying
                path = path.resumed(mover.horizon.span_s(stage)[0] - mover.period_s / 4)
                leaving = departure(mover, stage, moves, path.states)
            else:
                origin = Offset(*mover.origins_deg(stage)[0].tolist())
                leaving = departure(mover, stage, moves, in_slot(mover, origin))
                no_burns = undisturbed(mover, origin, _ignition_s(mover, leaving))
                path = no_burns.own
            slot = no_burns.slot(mover.chosen_slot(stage)).resumed(path.start_s)
            flight, legs = (shoot_onward if flying else shoot)(mover, leaving, path, slot)
            if flight.burns[-1].time_s < mover.failed_s and legs[-1].start_s <= mover.failed_s:
                flying = no_burns, legs[-1], slot
                onward = tuple((leg.start_s, leg.states) for leg in legs)
                transfer = replace(costed, flight=flight, onward=onward)
            else:
                transfer = cut_short(mover, stage, flight, legs)
                flying = None if transfer.stranded else flying
        if flying and stage == mover.horizon.stage_count - 1:
            _, path, slot = flying
            start_s = max(mover.end_s - mover.period_s, path.start_s)
            transfer = replace(transfer, final_miss_km=miss_km(path, slot, start_s, mover.end_s))
        yield transfer


def _ignition_s(mover: Mover, leaving: Departure) -> float:
    """Of the first burn: exact for an impulse, and for a firing as far as its cost tells."""
    plane_m_s = mover.speed_m_s * abs(leaving.plane_change_rad)
    duration_s = (plane_m_s or leaving.cost_m_s / 2) / mover.thruster.acceleration_m_s2
    return whole_ms(leaving.first_burn_s - duration_s / 2)
