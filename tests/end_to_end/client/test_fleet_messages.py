"""What the services say of single satellites, as a fleet's owner reads it."""

import pytest

import rephase
from tests.end_to_end.client import small


def test_a_coarse_step_is_one_warning_for_each_sensor(client):
    walker = {"altitude_km": 500, "inclination_deg": 55, "planes": 2, "phasing": 1}
    fleets = [
        {
            "name": name,
            "walker": walker | {"total": total},
            "sensor": {"max_off_nadir_deg": off_nadir_deg},
            "budget_m_s": 0,
        }
        for name, total, off_nadir_deg in [("narrow", 140, 10), ("wider", 2, 15)]
    ]
    keys = small.keys(satellites=fleets, duration_s=6000, stage_count=1, slots={"phase_count": 1})

    plan = client.plan(rephase.Scenario(**keys))

    assert sum("too coarse" in text for text in plan.warnings) == 2


def test_a_reentry_is_refused_by_the_satellites_name(client, tmp_path):
    record = {
        "OBJECT_NAME": "FALLING (R/B)",
        "NORAD_CAT_ID": 1,
        "EPOCH": small.START.isoformat(),
        "MEAN_MOTION": 16.3,
        "BSTAR": 0.01,
        "INCLINATION": 50,
        **dict.fromkeys(["ECCENTRICITY", "ARG_OF_PERICENTER", "RA_OF_ASC_NODE", "MEAN_ANOMALY"], 0),
    }
    fleet = [{"file": small.write(tmp_path, [record], "omm.json"), "budget_m_s": 100}]

    with pytest.raises(rephase.InputError, match=r"^FALLING \(R/B\) has (re-entered|decayed)"):
        client.plan(rephase.Scenario(**small.keys(satellites=fleet)))
