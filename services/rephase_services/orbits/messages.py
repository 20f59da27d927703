"""Read the orbit contract's messages into plain values, checking every field."""

import math

import numpy as np
from google.protobuf.timestamp_pb2 import Timestamp

from rephase_api import limits
from rephase_api.offsets import OFFSET_FIELDS, Offset
from rephase_api.orbit.v1 import orbit_pb2
from rephase_api.stages import fits_steps
from rephase_services import validation
from rephase_services.arrays import FloatArray
from rephase_services.errors import InvalidFieldError
from rephase_services.orbits.elements import Orbit, Satellite, circular_orbit
from rephase_services.orbits.horizon import Horizon

_FIRST_UNIX_S, LAST_UNIX_S = -410227200, 7258118400  # the years 1957 and 2200


def read_horizon(field: str, message: orbit_pb2.Horizon) -> Horizon:
    if not message.HasField("start"):
        raise InvalidFieldError(f"{field}.start", "is missing; give the time of step 0.")
    horizon = Horizon(
        start_unix_s=read_time(f"{field}.start", message.start),
        step_s=validation.positive(f"{field}.step_s", message.step_s),
        stage_boundaries=validation.stage_boundaries(
            f"{field}.stage_boundaries", message.stage_boundaries
        ),
        stage_times_s=tuple(message.stage_times_s),
    )
    if horizon.start_unix_s + horizon.step_s * horizon.stage_boundaries[-1] > LAST_UNIX_S:
        raise InvalidFieldError(f"{field}.step_s", "ends the horizon after 2200; shorten it.")
    if not fits_steps(message):
        raise InvalidFieldError(
            f"{field}.stage_times_s",
            "does not fit stage_boundaries; give each boundary a time after the step before it and "
            "up to its own, or within a step of the last.",
        )
    return horizon


def read_orbit(field: str, message: orbit_pb2.Orbit, start_unix_s: float) -> Orbit:
    if message.HasField("circular"):
        return _read_circular(f"{field}.circular", message.circular, start_unix_s)
    if message.HasField("elements"):
        return _read_elements(f"{field}.elements", message.elements)
    raise InvalidFieldError(field, "is empty; give circular or elements.")


def read_satellite(field: str, message: orbit_pb2.Satellite, horizon: Horizon) -> Satellite:
    validation.in_range(f"{field}.index", message.index, 0, limits.MAX_SATELLITES - 1)
    orbit = read_orbit(f"{field}.orbit", message.orbit, horizon.start_unix_s)
    if len(message.slot_sets) not in (1, horizon.stage_count):
        raise InvalidFieldError(
            f"{field}.slot_sets",
            f"has {len(message.slot_sets)} entries; give one for all stages, "
            f"or one for each of the {horizon.stage_count}.",
        )
    offsets_deg = tuple(
        _read_slot_set(f"{field}.slot_sets[{index}]", slot_set, orbit)
        for index, slot_set in enumerate(message.slot_sets)
    )
    initial = Offset(
        *(
            validation.in_range(
                f"{field}.initial_offset.{name}", getattr(message.initial_offset, name), *span_deg
            )
            for name, span_deg in _offset_spans_deg(orbit).items()
        )
    )
    repeats = horizon.stage_count // len(offsets_deg)
    return Satellite(message.index, message.name, orbit, initial, offsets_deg * repeats)


def write_elements(orbit: Orbit) -> orbit_pb2.MeanElements:
    elements = orbit_pb2.MeanElements(
        mean_motion_rev_day=orbit.mean_motion_rad_min * 1440 / math.tau,
        eccentricity=orbit.eccentricity,
        inclination_deg=math.degrees(orbit.inclination_rad),
        raan_deg=math.degrees(orbit.raan_rad),
        arg_perigee_deg=math.degrees(orbit.arg_perigee_rad),
        mean_anomaly_deg=math.degrees(orbit.mean_anomaly_rad),
        bstar_per_earth_radius=orbit.bstar_per_earth_radius,
    )
    elements.epoch.FromMicroseconds(round(orbit.epoch_unix_s * 1e6))
    return elements


def read_time(field: str, message: Timestamp) -> float:
    if not (_FIRST_UNIX_S <= message.seconds <= LAST_UNIX_S and 0 <= message.nanos < 10**9):
        raise InvalidFieldError(field, "is out of range; give a time from 1957 to 2200.")
    return message.seconds + message.nanos * 1e-9


def _read_circular(field: str, message: orbit_pb2.CircularOrbit, start_unix_s: float) -> Orbit:
    has_epoch = message.HasField("epoch")
    return circular_orbit(
        read_time(f"{field}.epoch", message.epoch) if has_epoch else start_unix_s,
        validation.in_range(f"{field}.altitude_km", message.altitude_km, 100, 100_000),
        validation.in_range(f"{field}.inclination_deg", message.inclination_deg, 0, 180),
        validation.in_range(f"{field}.raan_deg", message.raan_deg),
        validation.in_range(f"{field}.arg_latitude_deg", message.arg_latitude_deg),
    )


def _read_elements(field: str, message: orbit_pb2.MeanElements) -> Orbit:
    def checked(name: str, low: float = -math.inf, high: float = math.inf) -> float:
        return validation.in_range(f"{field}.{name}", getattr(message, name), low, high)

    if not message.HasField("epoch"):
        raise InvalidFieldError(f"{field}.epoch", "is missing; give the time of the elements.")
    return Orbit(
        epoch_unix_s=read_time(f"{field}.epoch", message.epoch),
        mean_motion_rad_min=checked("mean_motion_rev_day", 0.01, 18) * math.tau / 1440,
        inclination_rad=math.radians(checked("inclination_deg", 0, 180)),
        raan_rad=math.radians(checked("raan_deg")),
        mean_anomaly_rad=math.radians(checked("mean_anomaly_deg")),
        eccentricity=checked("eccentricity", 0, 0.999),
        arg_perigee_rad=math.radians(checked("arg_perigee_deg")),
        bstar_per_earth_radius=checked("bstar_per_earth_radius"),
    )


def _read_slot_set(field: str, message: orbit_pb2.SlotSet, orbit: Orbit) -> FloatArray:
    spans_deg = _offset_spans_deg(orbit)
    columns = validation.columns(field, message, *spans_deg)
    if not 1 <= len(columns[0]) <= limits.MAX_SLOTS:
        raise InvalidFieldError(
            field, f"has {len(columns[0]):,} slots; give 1 to {limits.MAX_SLOTS:,}."
        )
    offsets_deg = np.array(columns).T.copy()
    low_deg, high_deg = spans_deg["inclination_deg"]
    is_tilt_right = low_deg <= columns[0].min() and columns[0].max() <= high_deg
    if not (is_tilt_right and np.isfinite(offsets_deg).all()):  # Now find which number is wrong.
        for (name, span_deg), column in zip(spans_deg.items(), columns, strict=True):
            validation.all_in_range(f"{field}.{name}", column, *span_deg)
    return offsets_deg


def _offset_spans_deg(orbit: Orbit) -> dict[str, tuple[float, float]]:
    """A slot's inclination must stay within 0 to 180 degrees."""
    inclination_deg = math.degrees(orbit.inclination_rad)
    spans_deg = dict.fromkeys(OFFSET_FIELDS, (-math.inf, math.inf))
    spans_deg["inclination_deg"] = -inclination_deg - 1e-9, 180 - inclination_deg + 1e-9
    return spans_deg
