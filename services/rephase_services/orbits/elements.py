"""Orbits as SGP4 mean elements, and the slots around them."""

import math
from dataclasses import dataclass, replace

from rephase_api.mean_elements import Elements
from rephase_api.offsets import Offset, offset_array
from rephase_services.arrays import FloatArray
from rephase_services.orbits.earth import GRAVITY_KM3_S2, RADIUS_KM


@dataclass(frozen=True)
class Orbit(Elements):
    """SGP4 mean elements. `circular_radius_km` is set if the orbit was given by its altitude."""

    circular_radius_km: float | None = None

    @property
    def semi_major_axis_km(self) -> float:
        """The size that costs and periods use: as given for a circular orbit, else SGP4's own."""
        if self.circular_radius_km is not None:
            return self.circular_radius_km
        record = self.record()
        return float(record.a * record.radiusearthkm)

    def slot(self, offset: Offset, start_unix_s: float) -> "Orbit":
        """The orbit that differs from this one by `offset` at the horizon's start."""
        raan_rad = self.raan_rad + math.radians(offset.raan_deg)
        anomaly_rad = self.mean_anomaly_rad + math.radians(offset.arg_latitude_deg)
        inclination_rad = self.inclination_rad + math.radians(offset.inclination_deg)
        age_min = (start_unix_s - self.epoch_unix_s) / 60
        if offset.inclination_deg and age_min:
            # Another inclination drifts at other rates between the epoch and the start.
            own, other = self.record(), replace(self, inclination_rad=inclination_rad).record()
            raan_rad += (own.nodedot - other.nodedot) * age_min
            anomaly_rad += (own.mdot + own.argpdot - other.mdot - other.argpdot) * age_min
        return replace(
            self,
            inclination_rad=inclination_rad,
            raan_rad=raan_rad % math.tau,
            mean_anomaly_rad=anomaly_rad % math.tau,
        )


def circular_orbit(
    epoch_unix_s: float,
    altitude_km: float,
    inclination_deg: float,
    raan_deg: float,
    arg_latitude_deg: float,
) -> Orbit:
    radius_km = RADIUS_KM + altitude_km
    return Orbit(
        epoch_unix_s=epoch_unix_s,
        mean_motion_rad_min=60 * math.sqrt(GRAVITY_KM3_S2 / radius_km**3),
        inclination_rad=math.radians(inclination_deg),
        raan_rad=math.radians(raan_deg),
        mean_anomaly_rad=math.radians(arg_latitude_deg),
        circular_radius_km=radius_km,
    )


@dataclass(frozen=True)
class Satellite:
    """`offsets_deg`: for each stage, (slot, 3) in the order of OFFSET_FIELDS."""

    index: int
    name: str
    orbit: Orbit
    initial_slot: Offset
    offsets_deg: tuple[FloatArray, ...]

    @property
    def initial_offset(self) -> FloatArray:
        """`initial_slot` as a row like those of `offsets_deg`: (3,), in degrees."""
        return offset_array(self.initial_slot)
