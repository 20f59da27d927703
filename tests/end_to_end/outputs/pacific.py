"""The scenario that the tests of outputs share, and readers that share no code with the writers."""

import csv
import math
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import yaml
from sgp4.api import WGS72, Satrec
from skyfield.api import EarthSatellite, load

import rephase

PATH = Path(__file__).with_name("pacific.yaml")
START = datetime(2026, 3, 1, tzinfo=UTC)
TIMESCALE = load.timescale()
UNMOVING = 3


def keys():
    return yaml.safe_load(PATH.read_text())


def scenario(**changes):
    return rephase.Scenario(**keys() | changes)


def skyfield_satellite(index):
    """Its own orbit, undisturbed."""
    orbit = keys()["satellites"][index]["circular"]
    motion_rad_min = 60 * math.sqrt(398600.4418 / (6378.137 + orbit["altitude_km"]) ** 3)
    epoch_days = (START - datetime(1949, 12, 31, tzinfo=UTC)).days
    angles = [orbit[f"{name}_deg"] for name in ("inclination", "arg_latitude", "raan")]
    inclination, anomaly, node = np.radians(angles)
    record = Satrec()
    record.sgp4init(
        WGS72, "i", 1, epoch_days, 0, 0, 0, 0, 0, inclination, anomaly, motion_rad_min, node
    )
    return EarthSatellite.from_satrec(record, TIMESCALE)


def sky_time(text):
    return TIMESCALE.from_datetime(datetime.fromisoformat(text).replace(tzinfo=UTC))


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))
