"""Positions from SGP4, refusing an orbit that it cannot follow.

SGP4 is that of Vallado, Crawford, Hujsak and Kelso, "Revisiting Spacetrack Report #3",
AIAA 2006-6753, through the sgp4 package.
"""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sgp4.api import Satrec

from rephase_api import limits
from rephase_services.arrays import FloatArray
from rephase_services.orbits.earth import RADIUS_KM
from rephase_services.orbits.elements import Orbit
from rephase_services.orbits.horizon import Horizon

LOWEST_RADIUS_KM = RADIUS_KM + 75
"""Below this a satellite has re-entered, though SGP4 goes on without an error."""

LARGEST_GROWTH = 1.5
"""A radius above this many times the apogee's means that SGP4's drag series has diverged."""
_SHARES = np.linspace(0, 1, 128)
_DECAYED = 6  # SGP4's error code


class PropagationError(ValueError):
    """SGP4 cannot follow an orbit. Put the satellite's name before the text to make a sentence."""


def positions_teme_km(orbit: Orbit, start_unix_s: float, times_s: FloatArray) -> FloatArray:
    """(time, 3), at seconds from the start."""
    return slot_positions_teme_km(
        orbit, start_unix_s, times_s, [(orbit.record(), slice(0, len(times_s)))]
    )


def slot_positions_teme_km(
    orbit: Orbit, start_unix_s: float, times_s: FloatArray, spans: Iterable[tuple[Satrec, slice]]
) -> FloatArray:
    """(time, 3). Each of `spans` is a slot's record and its times; together they cover all."""
    own = orbit.record()
    day = np.full(len(times_s), own.jdsatepoch)
    fraction = own.jdsatepochF + ((start_unix_s - orbit.epoch_unix_s) + times_s) / 86400
    errors, position_km = np.empty(len(times_s), np.uint8), np.empty((len(times_s), 3))
    # Deep-space SGP4 integrates from the epoch, and starts again for any time nearer to it.
    before_epoch = own.method == "d" and fraction.sum() < own.jdsatepochF * len(fraction)
    for record, span in spans:
        some = np.arange(span.start, span.stop)[::-1] if before_epoch else span
        errors[some], position_km[some], _ = record.sgp4_array(day[some], fraction[some])
    apogee_km = (own.alta + 1) * own.radiusearthkm
    _check_positions(errors, position_km, apogee_km, start_unix_s, times_s)
    return position_km


def check_lifetime(orbit: Orbit, horizon: Horizon) -> None:
    """Raise PropagationError unless the orbit holds from its epoch right through the horizon.

    The time before the horizon counts, since SGP4 can carry a satellite through the Earth and out
    to a plausible height again.
    """
    first_s = horizon.stage_boundaries[0] * horizon.step_s
    last_s = (horizon.stage_boundaries[-1] - 1) * horizon.step_s
    _check_lifetime(orbit, horizon.start_unix_s, first_s, last_s)


@lru_cache(limits.MAX_SATELLITES)  # One plan asks of each satellite several times.
def _check_lifetime(orbit: Orbit, start_unix_s: float, first_s: float, last_s: float) -> None:
    epoch_s = orbit.epoch_unix_s - start_unix_s
    last_revolution_s = max(first_s, last_s - orbit.period_s)
    spans_s = (epoch_s, first_s), (first_s, last_s), (last_revolution_s, last_s)
    times_s = np.concatenate([low_s + (high_s - low_s) * _SHARES for low_s, high_s in spans_s])
    times_s.sort(kind="stable")
    positions_teme_km(orbit, start_unix_s, times_s)


def _check_positions(
    errors: NDArray[Any],
    position_km: FloatArray,
    apogee_km: float,
    start_unix_s: float,
    times_s: FloatArray,
) -> None:
    square_km2 = np.einsum("ij,ij->i", position_km, position_km)
    is_low = (square_km2 < LOWEST_RADIUS_KM**2) | (errors == _DECAYED)
    is_wrong = is_low | (errors != 0) | ~(square_km2 <= (LARGEST_GROWTH * apogee_km) ** 2)
    if not is_wrong.any():
        return
    first = np.where(is_wrong, times_s, np.inf).argmin()
    when = datetime.fromtimestamp(0, UTC) + timedelta(seconds=start_unix_s + times_s[first])
    fault = "has re-entered" if is_low[first] else "has decayed, or is past what SGP4 can follow,"
    raise PropagationError(
        f"{fault} by {when:%Y-%m-%dT%H:%MZ}; leave it out, end the horizon sooner, "
        "or give elements from nearer the horizon."
    )
