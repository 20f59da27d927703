"""Slots as planes and phases at one instant, and how two planes meet."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rephase_api.offsets import Offset, wrapped_deg
from rephase_services.arrays import BoolArray, FloatArray, IntArray
from rephase_services.orbits.elements import Orbit
from rephase_services.transfer.mover import Mover

SAME_ANGLE_DEG = 1.5e-6
"""Stored plans round their offsets to a millionth of a degree."""
_NEXT, _LAST = np.array([1, 2, 0]), np.array([2, 0, 1])


class Planes(NamedTuple):
    """Mean elements, as arrays of one shape.

    A phase is a mean argument of latitude. `phase_deg` is that of the slot with no phase offset.
    """

    inclination_offset_deg: FloatArray
    raan_offset_deg: FloatArray
    inclination_deg: FloatArray
    raan_deg: FloatArray
    phase_deg: FloatArray
    arg_perigee_deg: FloatArray
    raan_rate_deg_s: FloatArray
    phase_rate_deg_s: FloatArray

    def take(self, index: IntArray) -> "Planes":
        return Planes(*(column[index] for column in self))

    def axes(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """TEME unit vectors, (..., 3): to the ascending node, 90 degrees on, and the normal."""
        raan, inclination = np.radians(self.raan_deg), np.radians(self.inclination_deg)
        cos_raan, sin_raan = np.cos(raan), np.sin(raan)
        cos_incl, sin_incl = np.cos(inclination), np.sin(inclination)
        axes = np.zeros((3, *raan.shape, 3))
        node, across, normal = axes
        node[..., 0], node[..., 1] = cos_raan, sin_raan
        across[..., 0], across[..., 1] = -sin_raan * cos_incl, cos_raan * cos_incl
        normal[..., 0], normal[..., 1] = sin_raan * sin_incl, -cos_raan * sin_incl
        across[..., 2], normal[..., 2] = sin_incl, cos_incl
        return node, across, normal


@dataclass(frozen=True)
class Slots:
    """`plane` and `phase_offset_deg`: (slot,). `plane` indexes `planes`."""

    planes: Planes
    plane: IntArray
    phase_offset_deg: FloatArray

    def __len__(self) -> int:
        return len(self.plane)

    def rows(self, rows: slice) -> "Slots":
        used, plane = np.unique(self.plane[rows], return_inverse=True)
        return Slots(self.planes.take(used), plane, self.phase_offset_deg[rows])


class CommonNode(NamedTuple):
    """The angle between two planes, and their common node's argument of latitude in each."""

    angle_deg: FloatArray
    origin_node_deg: FloatArray
    destination_node_deg: FloatArray


def slots_at(mover: Mover, offsets_deg: FloatArray, time_s: float) -> Slots:
    """`offsets_deg`: (slot, 3)."""
    planes_deg, plane = distinct_planes(offsets_deg)
    return Slots(planes_at(mover, planes_deg, time_s), plane, offsets_deg[:, 2] % 360)


def distinct_planes(offsets_deg: FloatArray) -> tuple[FloatArray, IntArray]:
    """Their offsets in inclination and RAAN, (plane, 2), and the plane of each slot."""
    pairs, plane = np.unique(offsets_deg[:, 0] + 1j * offsets_deg[:, 1], return_inverse=True)
    return pairs.view(np.float64).reshape(-1, 2), plane


def planes_at(mover: Mover, offsets_deg: FloatArray, time_s: FloatArray | float) -> Planes:
    """Carry planes to a time, or each to its own, at SGP4's secular rates.

    `offsets_deg`: (plane, 2 or more), beginning with those in inclination and RAAN.
    """
    orbit, start_unix_s = mover.satellite.orbit, mover.horizon.start_unix_s
    incls_deg, raan_offset_deg = offsets_deg[:, 0], offsets_deg[:, 1] % 360
    by_incl = {incl: _secular(orbit, start_unix_s, incl) for incl in set(incls_deg.tolist())}
    at_start_deg, rates_deg_s = np.array([by_incl[i] for i in incls_deg.tolist()]).transpose(
        1, 2, 0
    )
    raan_deg, phase_deg, arg_perigee_deg = at_start_deg + rates_deg_s * time_s
    return Planes(
        inclination_offset_deg=incls_deg,
        raan_offset_deg=raan_offset_deg,
        inclination_deg=np.degrees(orbit.inclination_rad) + incls_deg,
        raan_deg=(raan_deg + raan_offset_deg) % 360,
        phase_deg=phase_deg % 360,
        arg_perigee_deg=arg_perigee_deg,
        raan_rate_deg_s=rates_deg_s[0],
        phase_rate_deg_s=rates_deg_s[1],
    )


def same_offsets(origin: Planes, destination: Planes) -> BoolArray:
    incl_deg = destination.inclination_offset_deg - origin.inclination_offset_deg
    raan_deg = wrapped_deg(destination.raan_offset_deg - origin.raan_offset_deg)
    return (np.abs(incl_deg) <= SAME_ANGLE_DEG) & (np.abs(raan_deg) <= SAME_ANGLE_DEG)


def common_node(origin: Planes, destination: Planes) -> CommonNode:
    """Where two planes intersect. `origin` and `destination` broadcast against each other.

    Of the two nodes, it gives the one along the cross product of their normals, in that order.
    """
    origin_axes, destination_axes = origin.axes(), destination.axes()
    first, second = origin_axes[2], destination_axes[2]
    # The cross product. On short arrays, numpy's own takes several times as long.
    node = first.take(_NEXT, -1) * second.take(_LAST, -1)
    node -= first.take(_LAST, -1) * second.take(_NEXT, -1)
    sine = np.linalg.norm(node, axis=-1)
    angle_deg = np.degrees(np.arctan2(sine, np.vecdot(first, second)))
    # Planes that coincide share every line, so any will do.
    node = np.where(sine[..., None] < 1e-12, origin_axes[0], node)
    origin_node_deg, destination_node_deg = (
        np.degrees(np.arctan2(np.vecdot(node, across), np.vecdot(node, ascending)))
        for ascending, across, _ in (origin_axes, destination_axes)
    )
    differ = (angle_deg > SAME_ANGLE_DEG) & ~same_offsets(origin, destination)
    return CommonNode(np.where(differ, angle_deg, 0.0), origin_node_deg, destination_node_deg)


@lru_cache(maxsize=4096)
def _secular(orbit: Orbit, start_unix_s: float, inclination_offset_deg: float) -> FloatArray:
    """(2, 3): RAAN, phase and argument of perigee at the horizon's start, then their rates."""
    slot = orbit.slot(Offset(inclination_offset_deg), start_unix_s)
    record = slot.record()
    at_epoch = [slot.raan_rad, slot.mean_anomaly_rad + slot.arg_perigee_rad, slot.arg_perigee_rad]
    rates = np.array([record.nodedot, record.mdot + record.argpdot, record.argpdot]) / 60
    return np.degrees([at_epoch + rates * (start_unix_s - orbit.epoch_unix_s), rates])
