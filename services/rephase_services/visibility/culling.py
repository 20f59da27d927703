"""Conservative culling: cheap tests that discard targets which are out of reach.

They work in single precision. Each limit is widened by more than its rounding error, so a target
that can be seen is never discarded.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rephase_services.arrays import BoolArray, FloatArray, IntArray, SingleArray
from rephase_services.visibility.circles import Circles
from rephase_services.visibility.rules import Places

WIDEST_CAP_RAD = 1.2
"""A wider cap round a group of targets culls too little to pay for its test."""
_ROUNDING = 4e-6  # of a sine or cosine in single precision, with room to spare
_COSINES_AT_ONCE = 1 << 17  # They stay in the processor's cache.
_FEWEST_WANTED = 0.2  # Below this share of a table, it is quicker to list the entries.
_RADIUS_GRAIN = 0.01


class NearPairs(NamedTuple):
    """Targets near planes, in the order of `near_paths`. Each array is (pair,).

    `phase_rad` is the plane's point nearest the target, and `level` the cosine of the angle between
    the two.
    """

    row: IntArray
    plane: IntArray
    member: IntArray
    phase_rad: SingleArray
    level: SingleArray

    def half_arc_rad(self, cosine: SingleArray) -> SingleArray:
        """How far along the plane the angle to the target has a cosine above this one.

        `cosine`: (row or 1, member). On a sphere, cos(angle) = cos(across) * cos(along).
        """
        ratio = pick(cosine, self.row, self.member) / self.level
        half_rad: SingleArray = np.arccos(ratio.clip(-1, 1, out=ratio), out=ratio)
        return half_rad


def near_pairs(
    circles: Circles,
    normals: SingleArray,
    unit: SingleArray,
    wanted: BoolArray,
    reach_rad: FloatArray,
) -> NearPairs:
    """`normals` are those of the circles. The rest are as for `near_paths`."""
    member, plane, row = _matches(_is_within, normals, unit, wanted, sine_above(reach_rad))
    circle = circles.pick(plane, row)
    x, y, z = unit.reshape(3, -1).take(_flat(unit[0], row, member), axis=1)
    to_node = x * circle.node_cos + y * circle.node_sin
    beyond = (y * circle.node_cos - x * circle.node_sin) * circle.tilt_cos + z * circle.tilt_sin
    level = np.sqrt(to_node * to_node + beyond * beyond) + np.float32(1e-20)
    phase_rad = np.arctan2(beyond, to_node) - circle.phase_rad
    phase_rad -= math.tau * np.rint(phase_rad * (1 / math.tau))
    return NearPairs(row, plane, member, phase_rad, level)


def near_paths(
    direction: SingleArray, unit: SingleArray, wanted: BoolArray, reach_rad: FloatArray
) -> tuple[IntArray, IntArray, IntArray]:
    """The member, path and row wherever a wanted target is within reach of a path.

    Those of each path come in order of member, and then of row.

    Args:
        direction: (3, path, row), unit vectors.
        unit: (3, row or 1, member), the targets' directions.
        wanted, reach_rad: (row or 1, member).
    """
    return _matches(np.greater_equal, direction, unit, wanted, cosine_below(reach_rad))


def _matches(
    test: Callable[[SingleArray, SingleArray], BoolArray],
    axes: SingleArray,
    unit: SingleArray,
    wanted: BoolArray,
    limit: SingleArray,
) -> tuple[IntArray, IntArray, IntArray]:
    """The member, axis and row at which the cosine between an axis and a target passes a test."""
    _, axis_count, row_count = axes.shape
    shape = unit.shape[2], axis_count, row_count
    if unit.shape[1] > 1 or np.count_nonzero(wanted) < _FEWEST_WANTED * wanted.size:
        member, row = _divmod(np.flatnonzero(np.broadcast_to(wanted.T, shape[::2])), row_count)
        listed = unit.reshape(3, -1).take(_flat(unit[0], row, member), axis=1)
        cosine = axes[0].take(row, axis=1) * listed[0]
        for part in (1, 2):
            cosine += axes[part].take(row, axis=1) * listed[part]
        axis, entry = _divmod(np.flatnonzero(test(cosine, pick(limit, row, member))), len(row))
        return member.take(entry), axis, row.take(entry)
    passes = np.empty(shape, bool)
    at_once = math.ceil(_COSINES_AT_ONCE / (axis_count * row_count))
    for first in range(0, len(passes), at_once):
        some = slice(first, first + at_once)
        passes[some] = test(cosines(unit[:, 0, some].T, axes), limit.T[some, None])
    if not wanted.all():
        passes &= wanted.T[:, None]
    line, row = _divmod(np.flatnonzero(passes), row_count)
    return *_divmod(line, axis_count), row


def _is_within(cosine: SingleArray, limit: SingleArray) -> BoolArray:
    return np.abs(cosine, out=cosine) <= limit


def rounded_outwards(low_km: float, high_km: float) -> tuple[float, float]:
    """A slightly wider range of radii, which like orbits share."""
    low, high = math.log(low_km) / _RADIUS_GRAIN, math.log(high_km) / _RADIUS_GRAIN
    return (
        min(math.exp(math.floor(low) * _RADIUS_GRAIN), low_km),
        max(math.exp(math.ceil(high) * _RADIUS_GRAIN), high_km),
    )


def cosines(unit: SingleArray, axes: SingleArray) -> SingleArray:
    """(..., axis, row), from (..., 3) and (3, axis, row)."""
    flat: SingleArray = unit @ axes.reshape(3, -1)
    return flat.reshape(*unit.shape[:-1], *axes.shape[1:])


def cosine_below(angle_rad: FloatArray | float) -> SingleArray:
    return (np.cos(np.minimum(angle_rad, np.pi)) - _ROUNDING).astype(np.float32)


def cosine_above(angle_rad: FloatArray) -> SingleArray:
    return (np.cos(np.clip(angle_rad, 0, np.pi)) + _ROUNDING).astype(np.float32)


def sine_above(angle_rad: FloatArray | float) -> SingleArray:
    return (np.sin(np.minimum(angle_rad, np.pi / 2)) + _ROUNDING).astype(np.float32)


def pick(table: NDArray[Any], row: IntArray, column: IntArray) -> NDArray[Any]:
    """table[row, column], where a table of one row holds for all rows."""
    return table.reshape(-1, *table.shape[2:]).take(_flat(table, row, column), axis=0)


def places_at(places: Places, row: IntArray, member: IntArray) -> Places:
    return Places(
        pick(places.position_km, row, member),
        None if places.up is None else pick(places.up, row, member),
        pick(places.mask_sine, row, member),
    )


def _flat(table: NDArray[Any], row: IntArray, column: IntArray) -> IntArray:
    return row * table.shape[1] + column if len(table) > 1 else column


def _divmod(numbers: IntArray, divisor: int) -> tuple[IntArray, IntArray]:
    """As np.divmod, but several times as fast."""
    quotient = numbers // max(divisor, 1)
    return quotient, numbers - quotient * divisor
