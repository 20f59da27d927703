"""Cost matrices, a block of rows at a time."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from rephase_api.diagnostics import Diagnostic
from rephase_services.arrays import FloatArray
from rephase_services.transfer.formulas import Costs
from rephase_services.transfer.mover import Mover, Violation


class CostRows(NamedTuple):
    """`delta_v_m_s`: (origin, destination). `warnings`: those that no earlier block gave."""

    stage: int
    first_origin: int
    delta_v_m_s: FloatArray
    warnings: list[Diagnostic]


def row_blocks(origin_count: int, destination_count: int, block_moves: int) -> Iterator[slice]:
    row_count = max(block_moves // destination_count, 1)
    return (slice(first, first + row_count) for first in range(0, origin_count, row_count))


def cost_rows(mover: Mover, blocks: Iterable[tuple[int, slice, Costs]]) -> Iterator[CostRows]:
    """Add one warning for each reason that forbids a move. A block has a stage and its rows."""
    reported = {Violation.NONE}
    for stage, rows, costs in blocks:
        found = np.unique(costs.violation).tolist() if costs.violation.any() else []
        warnings = [mover.warning(Violation(each)) for each in found if each not in reported]
        reported.update(found)
        yield CostRows(stage, rows.start, costs.delta_v_m_s, warnings)
