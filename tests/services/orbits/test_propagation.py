import numpy as np
import pytest

from rephase_services.orbits.messages import read_orbit
from rephase_services.orbits.propagation import PropagationError, positions_teme_km
from tests.services.visibility.calls import START_UNIX_S, catalogued

TIMES_S = np.arange(50) * 3000.0


@pytest.mark.parametrize("age_days", [-300, -1, 300])
@pytest.mark.parametrize("mean_motion_rev_day", [1.0027, 15.1])
def test_positions_are_sgp4s_own_before_and_after_the_epoch(age_days, mean_motion_rev_day):
    message = catalogued(age_days, mean_motion_rev_day=mean_motion_rev_day)
    orbit = read_orbit("", message, START_UNIX_S)
    ages_min = 1440 * age_days + TIMES_S / 60
    expected_km = np.array([orbit.record().sgp4_tsince(age_min)[1] for age_min in ages_min])
    assert positions_teme_km(orbit, START_UNIX_S, TIMES_S) == pytest.approx(expected_km, abs=1e-4)


def test_a_radius_that_sgp4_passes_without_an_error_is_still_checked():
    orbit = read_orbit("", catalogued(0, mean_motion_rev_day=16.85), START_UNIX_S)
    assert all(orbit.record().sgp4_tsince(time_s / 60)[0] == 0 for time_s in TIMES_S)
    with pytest.raises(PropagationError, match="has re-entered by 2015-03-01T06:00Z"):
        positions_teme_km(orbit, START_UNIX_S, TIMES_S)
