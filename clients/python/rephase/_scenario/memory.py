"""Estimate the memory that a job will need, and refuse one that cannot fit."""

import math
from collections import Counter

from rephase._scenario import orbits
from rephase._scenario.document import Field
from rephase._scenario.slots import slot_count
from rephase_api import limits
from rephase_api.scenario.v1.scenario_pb2 import FleetMember, ResolvedScenario

_EARTH_RADIUS_KM = 6371.0
_GIB = 1 << 30


def job_bytes(resolved: ResolvedScenario) -> int:
    return round(_move_bytes(resolved) + _sighting_bytes(resolved))


def check_memory(top: Field, resolved: ResolvedScenario) -> None:
    """Can be called before there are targets, to refuse without reading them."""
    moves, sightings = _move_bytes(resolved), _sighting_bytes(resolved)
    if moves + sightings > limits.MAX_JOB_BYTES:
        cure = (
            "most is for moves between slots, so reduce phase_count, plane_steps, stage_count "
            "or the satellites"
            if moves > sightings
            else "most is for what slots see, so reduce the targets, the slots or duration_s, "
            "or raise step_s or grid_km"
        )
        raise top.error(
            f"would need about {(moves + sightings) / _GIB:,.1f} GiB of memory, past the limit of "
            f"{limits.MAX_JOB_BYTES / _GIB:g} GiB; {cure}."
        )


def _move_bytes(resolved: ResolvedScenario) -> float:
    later_stage_count = len(resolved.horizon.stage_boundaries) - 2
    counts = map(slot_count, resolved.satellites)
    return limits.MOVE_BYTES * sum(count + later_stage_count * count**2 for count in counts)


def _sighting_bytes(resolved: ResolvedScenario) -> float:
    """As if each target were in view for the share of the globe that a footprint covers."""
    rewards, cells_by_mask = resolved.rewards, Counter[int | None]()
    masks_deg = [
        None if target.HasField("orbit") else round(target.min_elevation_deg)
        for target in resolved.targets
    ]
    for target, step_count in zip(rewards.target, rewards.step_count, strict=True):
        cells_by_mask[masks_deg[target]] += step_count
    total = float(limits.ROW_BYTES * len(rewards.target))
    for member in resolved.satellites:
        radius_km = orbits.mean_radius_km(member.orbit)
        step_rad = resolved.horizon.step_s * math.sqrt(orbits.MU_KM3_S2 / radius_km**3)
        for mask_deg, cell_count in cells_by_mask.items():
            reach_rad = _reach_rad(member, radius_km, mask_deg)
            sightings = slot_count(member) * cell_count * (1 - math.cos(reach_rad)) / 2
            # The mean chord of a disc is pi / 2 of its radius.
            steps_in_pass = max(1, math.pi / 2 * reach_rad / step_rad)
            total += sightings * (limits.SIGHTING_BYTES + limits.ROW_BYTES / steps_in_pass)
    return total


def _reach_rad(member: FleetMember, radius_km: float, mask_deg: int | None) -> float:
    """The footprint's radius, as an angle at the Earth's centre. No mask is a target in orbit."""
    ratio = min(_EARTH_RADIUS_KM / radius_km, 1)
    mask_rad = math.radians(max(mask_deg or 0, 0))
    sensor = member.sensor
    if sensor.HasField("max_off_nadir_deg"):
        off_nadir_rad = math.radians(min(sensor.max_off_nadir_deg, 90))
        mask_rad = max(mask_rad, math.acos(min(math.sin(off_nadir_rad) / ratio, 1)))
    reach_rad = (math.acos(ratio * math.cos(mask_rad)) - mask_rad) * (2 if mask_deg is None else 1)
    if sensor.HasField("max_range_km"):
        reach_rad = min(reach_rad, sensor.max_range_km / _EARTH_RADIUS_KM)
    return max(reach_rad, 0)
