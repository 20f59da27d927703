"""Which slots the physical model's moves join, priced with as few evaluations as they allow."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from rephase_services.arrays import FloatArray, IntArray
from rephase_services.transfer.costs import row_blocks
from rephase_services.transfer.formulas import Costs
from rephase_services.transfer.mover import Mover
from rephase_services.transfer.physical_costs import Moves, StagePlanes
from rephase_services.transfer.planes import distinct_planes

_NANO_PER_DEG = 10**9
"""Whole nanodegrees subtract exactly, so equal phase gaps compare equal."""
_BLOCKS_AT_ONCE = 10
"""Stages are priced together while their matrices would fill no more blocks than this."""


class Pairs(NamedTuple):
    """(move,) each: two slots, and their planes as `StagePlanes` numbers them."""

    origin: IntArray
    destination: IntArray
    origin_plane: IntArray
    destination_plane: IntArray
    origin_phase_offset_deg: FloatArray


class Block(NamedTuple):
    """Some rows of a stage's matrix. `entry`: (origin, destination), flat, into `distinct`."""

    stages: "AlikeStages"
    stage: int
    rows: slice
    distinct: Moves
    entry: IntArray

    def costs(self) -> Costs:
        delta_v_m_s, violation = self.distinct.costs
        return Costs(
            delta_v_m_s.take(self.entry),
            violation.take(self.entry) if violation.any() else np.zeros(self.entry.shape, np.uint8),
        )


class AlikeStages:
    """Consecutive stages with the same origins and the same destinations."""

    def __init__(self, mover: Mover, stages: range) -> None:
        self._stages = stages
        origins_deg = mover.origins_deg(stages.start)
        destinations_deg = mover.satellite.offsets_deg[stages.start]
        from_deg, self._origin_plane = distinct_planes(origins_deg)
        to_deg, self._destination_plane = distinct_planes(destinations_deg)
        self._plane_counts = len(from_deg), len(to_deg)
        self._origin_phase_deg = origins_deg[:, 2] % 360
        self._destination_nano = np.unique(_nanodeg(destinations_deg[:, 2]), return_inverse=True)
        by_stage = (one[None].repeat(len(stages), axis=0) for one in (from_deg, to_deg))
        self.planes = StagePlanes(mover, stages, *by_stage)

    def blocks(self, block_moves: int) -> Iterator[Block]:
        counts = len(self._origin_plane), len(self._destination_plane)
        priced: Iterable[tuple[slice, Moves, IntArray]]
        priced = map(self._priced, row_blocks(*counts, block_moves))
        if len(self._stages) > 1:
            priced = list(priced)
        for number, stage in enumerate(self._stages):
            for rows, (costs, *angles_deg), index in priced:
                own = Costs(costs.delta_v_m_s[number], costs.violation[number])
                distinct = Moves(own, *(angle_deg[number] for angle_deg in angles_deg))
                yield Block(self, stage, rows, distinct, index)

    def pairs(self, stage: int, origin: IntArray, destination: IntArray) -> Pairs:
        number, (origin_count, count) = stage - self._stages.start, self._plane_counts
        return Pairs(
            origin,
            destination,
            self._origin_plane[origin] + number * origin_count,
            self._destination_plane[destination] + number * count,
            self._origin_phase_deg[origin],
        )

    def _priced(self, rows: slice) -> tuple[slice, Moves, IntArray]:
        """The distinct moves, (stage, ...), and each pair's flat index among those of a stage.

        A move depends only on its two planes and its phase gap, and a grid has few of each.
        """
        origin_count, count = self._plane_counts
        number = np.arange(len(self._stages))[:, None, None]
        origin_nano, origin_phase = np.unique(
            _nanodeg(self._origin_phase_deg[rows]), return_inverse=True
        )
        destination_nano, destination_phase = self._destination_nano
        gap_nano = (destination_nano - origin_nano[:, None]) % (360 * _NANO_PER_DEG)
        gaps, gap = np.unique(gap_nano, return_inverse=True)
        used, origin_plane = np.unique(self._origin_plane[rows], return_inverse=True)
        size = len(origin_phase) * len(destination_phase)
        if len(used) * count * len(gaps) >= size:
            gap_deg = gap_nano[origin_phase][:, destination_phase] / _NANO_PER_DEG
            moves = self.planes.moves(
                number * origin_count + self._origin_plane[rows, None],
                number * count + self._destination_plane,
                gap_deg,
            )
            return rows, moves, np.arange(size).reshape(gap_deg.shape)
        moves = self.planes.moves(
            (number * origin_count + used[:, None])[..., None],
            (number * count + np.arange(count))[..., None],
            gaps / _NANO_PER_DEG,
        )
        index = (gap[:, destination_phase] + self._destination_plane * len(gaps))[origin_phase]
        index += origin_plane[:, None] * (count * len(gaps))
        return rows, moves, index


def matrix_blocks(mover: Mover, block_moves: int) -> Iterator[Block]:
    """Every move, stage by stage, in blocks of about `block_moves`."""

    def slot_sets(stage: int) -> tuple[bytes, bytes]:
        return mover.origins_deg(stage).tobytes(), mover.satellite.offsets_deg[stage].tobytes()

    for _, group in groupby(range(mover.horizon.stage_count), slot_sets):
        alike = list(group)
        size = len(mover.origins_deg(alike[0])) * len(mover.satellite.offsets_deg[alike[0]])
        at_once = max(_BLOCKS_AT_ONCE * block_moves // size, 1)
        for first in alike[::at_once]:
            stages = range(first, min(first + at_once, alike[-1] + 1))
            yield from AlikeStages(mover, stages).blocks(block_moves)


def path_moves(mover: Mover) -> tuple[StagePlanes, Pairs, Moves]:
    """(stage,), for a mover with one slot in each."""
    count = mover.horizon.stage_count
    offsets_deg = np.array([mover.origins_deg(0), *mover.satellite.offsets_deg])
    planes = StagePlanes(mover, range(count), offsets_deg[:-1], offsets_deg[1:])
    phase_deg, stage, slot = offsets_deg[:, 0, 2], np.arange(count), np.zeros(count, np.int64)
    nano = _nanodeg(phase_deg)
    gap_deg = (nano[1:] - nano[:-1]) % (360 * _NANO_PER_DEG) / _NANO_PER_DEG
    pairs = Pairs(slot, slot, stage, stage, phase_deg[:-1] % 360)
    return planes, pairs, planes.moves(stage, stage, gap_deg)


def _nanodeg(phase_offset_deg: FloatArray) -> IntArray:
    return np.rint(phase_offset_deg % 360 * _NANO_PER_DEG).astype(np.int64)
