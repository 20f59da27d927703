import numpy as np
import pytest

from rephase_api.visibility.v1 import visibility_pb2 as api
from rephase_services.errors import InvalidFieldError
from tests.services.visibility.calls import SERVICER, circular


def slots(orbit, budget_m_s, **grid):
    request = api.GenerateSlotsRequest(orbit=orbit, grid=grid, budget_m_s=budget_m_s)
    found = SERVICER.GenerateSlots(request, None).slots
    offsets_deg = np.column_stack([found.inclination_deg, found.raan_deg, found.arg_latitude_deg])
    assert not offsets_deg[0].any()
    assert len(np.unique(offsets_deg % 360, axis=0)) == len(offsets_deg)
    return offsets_deg


@pytest.mark.parametrize(
    ("altitude_km", "inclination_deg", "budget_m_s", "steps_deg"),
    [
        (1135.06, 80.56, 930, (1.464, 1.484)),
        (991.14, 65.87, 1079, (1.683, 1.844)),
        (839.42, 94.25, 947, (1.461, 1.465)),
        (792.96, 81.88, 1135, (1.746, 1.764)),
    ],
)
def test_harveys_planes(altitude_km, inclination_deg, budget_m_s, steps_deg):
    found = slots(circular(altitude_km, inclination_deg), budget_m_s, phase_count=24, plane_steps=4)
    assert len(found) == 17 * 24
    for axis, step_deg in enumerate(steps_deg):
        assert np.unique(found[:, axis]) == pytest.approx(step_deg * np.arange(-4, 5), rel=4e-4)


def test_phases_read_as_ahead_or_behind():
    assert slots(circular(), None, phase_count=4)[:, 2].tolist() == [0, 90, 180, -90]


def test_no_budget_leaves_one_plane():
    assert len(slots(circular(inclination_deg=0), 0, phase_count=5, plane_steps=3)) == 5


@pytest.mark.parametrize("inclination_deg", [1, 179])
def test_planes_past_the_equator_are_left_out(inclination_deg):
    found = slots(circular(inclination_deg=inclination_deg), 1e5, phase_count=1, plane_steps=2)
    assert (np.abs(inclination_deg + found[:, 0] - 90) <= 90).all()
    assert sorted(set(found[:, 1])) == [-90, 0, 90, 180]


@pytest.mark.parametrize(("inclination_deg", "budget_m_s"), [(0, 500), (180, 500), (50, None)])
def test_some_grids_need_extents(inclination_deg, budget_m_s):
    orbit, grid = circular(inclination_deg=inclination_deg), {"phase_count": 1, "plane_steps": 2}
    with pytest.raises(InvalidFieldError, match="give inclination_extent_deg and raan_extent_deg"):
        slots(orbit, budget_m_s, **grid)
    found = slots(orbit, budget_m_s, **grid, inclination_extent_deg=4, raan_extent_deg=0)
    assert set(np.abs(found[:, 0])) == {0, 2, 4}
    assert not found[:, 1].any()


@pytest.mark.parametrize(
    ("field", "budget_m_s", "grid"),
    [
        ("grid.phase_count", 1, {"phase_count": 0}),
        ("grid", 1, {"plane_steps": 2**32 - 1}),
        ("grid.plane_scale", 1, {"plane_scale": 0}),
        ("grid.raan_extent_deg", 1, {"raan_extent_deg": np.nan}),
        ("budget_m_s", -1, {}),
    ],
)
def test_bad_grids_are_refused(field, budget_m_s, grid):
    with pytest.raises(InvalidFieldError) as caught:
        slots(circular(), budget_m_s, **{"phase_count": 2} | grid)
    assert caught.value.field == field
