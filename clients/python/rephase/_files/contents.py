"""What files hold, whatever their format."""

from dataclasses import dataclass
from datetime import datetime

from rephase._files.records import Record


@dataclass(frozen=True, slots=True)
class ElementSet:
    """SGP4 mean elements. The catalogue number is 0, and the name empty, if the file has none."""

    name: str
    catalog_number: int
    object_id: str
    epoch: datetime
    mean_motion_rev_day: float
    eccentricity: float
    inclination_deg: float
    raan_deg: float
    arg_perigee_deg: float
    mean_anomaly_deg: float
    bstar_per_earth_radius: float


@dataclass(frozen=True, slots=True)
class Point:
    latitude_deg: float
    longitude_deg: float
    altitude_km: float = 0.0


@dataclass(frozen=True, slots=True)
class Fix:
    time: datetime
    point: Point
    record: Record | None = None


@dataclass(frozen=True, slots=True)
class Track:
    fixes: tuple[Fix, ...]
    """At rising times."""


Ring = tuple[Point, ...]


@dataclass(frozen=True, slots=True)
class Area:
    polygons: tuple[tuple[Ring, ...], ...]
    """Each is its outline, then its holes."""


@dataclass(frozen=True, slots=True)
class Feature:
    """One target of a file. `record` has its other columns; a track's are those of its first fix."""

    name: str
    identifier: str
    shape: Point | Track | Area
    record: Record
    event_time: datetime | None = None
    """When a fire was detected, or an earthquake struck."""


@dataclass(frozen=True)
class Contents:
    """A file holds element sets or features, never both."""

    format: str
    element_sets: tuple[ElementSet, ...] = ()
    features: tuple[Feature, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class TableOptions:
    """What a scenario says about how to read a file. None leaves a thing to be worked out."""

    sheet: str | None = None
    rows: str | None = None
    name: str | None = None
    latitude_deg: str | None = None
    longitude_deg: str | None = None
    time: str | None = None
    takes_all: bool = True
    """False when `select` picks from the file, which may then hold more than a plan can."""
