"""Where SGP4 puts a slot."""

import numpy as np
from numpy.typing import ArrayLike
from sgp4.api import Satrec

from rephase_services.arrays import FloatArray
from rephase_services.orbits.earth import RADIUS_KM
from rephase_services.orbits.propagation import LARGEST_GROWTH, LOWEST_RADIUS_KM, PropagationError

_UNIX_EPOCH_JD = 2440587.5


def slot_states(record: Satrec, start_unix_s: float, times_s: ArrayLike) -> FloatArray:
    """(time, 6): TEME position in km and velocity in km/s; NaN where the orbit has decayed."""
    days, seconds = divmod(start_unix_s, 86400)
    fractions = (seconds + np.atleast_1d(np.asarray(times_s, dtype=np.float64))) / 86400
    errors, position_km, velocity_km_s = record.sgp4_array(
        np.full(len(fractions), _UNIX_EPOCH_JD + days), fractions
    )
    states = np.concatenate([position_km, velocity_km_s], axis=1)
    # Long after a decay SGP4 reports no error, and gives a radius far above the apogee.
    square_km2 = np.vecdot(position_km, position_km)
    farthest_km = LARGEST_GROWTH * (record.alta + 1) * RADIUS_KM
    is_lost = (errors != 0) | (square_km2 < LOWEST_RADIUS_KM**2) | (square_km2 > farthest_km**2)
    states[is_lost] = np.nan
    return states


def states_in_orbit(record: Satrec, start_unix_s: float, times_s: ArrayLike) -> FloatArray:
    """As `slot_states`, but a decay is a PropagationError."""
    states = slot_states(record, start_unix_s, times_s)
    if np.isnan(states).any():
        raise PropagationError(
            "has decayed within the horizon, by SGP4; leave it out, or give fresher elements."
        )
    return states
