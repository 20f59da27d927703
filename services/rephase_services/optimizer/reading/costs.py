"""Read the cost matrix of one satellite in one stage, dense or sparse."""

import numpy as np

from rephase_api import limits, packed
from rephase_api.problem.v1 import problem_pb2
from rephase_services import validation
from rephase_services.arrays import FloatArray, IndexArray
from rephase_services.errors import InvalidFieldError
from rephase_services.optimizer.problem import MoveList
from rephase_services.optimizer.reading import memory

COSTS = "part.costs"
FEWER_MOVES = "use fewer slots, stages or satellites"
_DELTA_V = f"{COSTS}.delta_v_m_s"


class CostReader:
    """`is_sparse` is None until a chunk shows it."""

    def __init__(self, estimate: memory.MemoryEstimate) -> None:
        self.is_sparse: bool | None = None
        self._estimate = estimate
        self._row_count = 0
        self._matrix_m_s: FloatArray | None = None
        self._costs_m_s: list[FloatArray] = []
        self._origins: list[IndexArray] = []
        self._slots: list[IndexArray] = []

    def add(self, chunk: problem_pb2.CostChunk, origin_count: int) -> None:
        """`origin_count` is 0 while it is not known. Otherwise a dense matrix is known to fit."""
        most_rows = origin_count or limits.MAX_ARCS
        is_sparse = chunk.origin_count > 0
        if self.is_sparse not in (None, is_sparse):
            raise InvalidFieldError(
                f"{COSTS}.origin_count",
                f"is {chunk.origin_count}; make the chunks of one matrix all sparse, or none.",
            )
        self.is_sparse = is_sparse
        if chunk.first_origin != self._row_count:
            raise InvalidFieldError(
                f"{COSTS}.first_origin",
                f"is {chunk.first_origin}, but row {self._row_count} is next; "
                "send each row once, in order.",
            )
        sent_m_s = self._listed(chunk, most_rows) if is_sparse else self._rows(chunk, most_rows)
        if origin_count and not (is_sparse or chunk.first_origin):
            self._matrix_m_s = np.empty((origin_count, chunk.slot_count))
        # Copied first: the wire's bytes may be unaligned, which is slow to scan.
        if self._matrix_m_s is None:
            costs_m_s = sent_m_s.copy()
            self._costs_m_s.append(costs_m_s)
        else:
            costs_m_s = self._matrix_m_s[chunk.first_origin : self._row_count].ravel()
            costs_m_s[:] = sent_m_s
        if not costs_m_s.min(initial=0) >= 0:
            index = np.flatnonzero(~(costs_m_s >= 0))[0]
            raise InvalidFieldError(
                f"{_DELTA_V}[{index}]",
                f"is {costs_m_s[index]:.12g}; give 0 or more, or infinity to forbid the move.",
            )

    def finish(self, origin_count: int) -> tuple[FloatArray, MoveList | None]:
        """The costs and the list of moves, as `Choices` has them."""
        if self._row_count != origin_count:
            raise self._wrong_row_count(origin_count)
        if self._matrix_m_s is not None:
            return self._matrix_m_s, None
        parts = self._costs_m_s
        costs_m_s = parts[0] if len(parts) == 1 else np.concatenate(parts)
        if not self.is_sparse:
            return costs_m_s.reshape(origin_count, -1), None
        origin, slot = np.concatenate(self._origins), np.concatenate(self._slots)
        return costs_m_s, MoveList(origin_count, origin, slot)

    def _rows(self, chunk: problem_pb2.CostChunk, most_rows: int) -> FloatArray:
        if chunk.origin or chunk.destination:
            raise InvalidFieldError(
                f"{COSTS}.origin_count",
                "is 0, but moves are listed; give the rows that they cover.",
            )
        validation.in_range(f"{COSTS}.slot_count", chunk.slot_count, 1, limits.MAX_SLOTS)
        (costs_m_s,) = packed.unpack(chunk, "delta_v_m_s")
        if not len(costs_m_s) or len(costs_m_s) % chunk.slot_count:
            raise InvalidFieldError(
                _DELTA_V, f"has {len(costs_m_s)} entries; give whole rows of {chunk.slot_count}."
            )
        self._add_rows(len(costs_m_s) // chunk.slot_count, most_rows)
        self._estimate.add(_DELTA_V, len(costs_m_s) * limits.MOVE_BYTES, FEWER_MOVES)
        return costs_m_s

    def _listed(self, chunk: problem_pb2.CostChunk, most_rows: int) -> FloatArray:
        self._add_rows(chunk.origin_count, most_rows)
        self._estimate.add(_DELTA_V, len(chunk.origin) * memory.LISTED_MOVE_BYTES, FEWER_MOVES)
        costs_m_s, origin, slot = validation.columns(
            COSTS, chunk, "delta_v_m_s", "origin", "destination"
        )
        validation.all_in_range(f"{COSTS}.origin", origin, chunk.first_origin, self._row_count - 1)
        validation.all_in_range(f"{COSTS}.destination", slot, 0, chunk.slot_count - 1)
        origin, slot = origin.astype(np.int32), slot.astype(np.int32)
        rise = np.diff(origin)
        for name, column, is_wrong in (
            ("origin", origin, rise < 0),
            ("destination", slot, (rise == 0) & (slot[1:] <= slot[:-1])),
        ):
            if is_wrong.any():
                index = is_wrong.argmax() + 1
                raise InvalidFieldError(
                    f"{COSTS}.{name}[{index}]",
                    f"is {column[index]}, after {column[index - 1]}; "
                    "list each move once, by origin and then by destination.",
                )
        self._origins.append(origin)
        self._slots.append(slot)
        return costs_m_s

    def _add_rows(self, count: int, most_rows: int) -> None:
        self._row_count += count
        if self._row_count > most_rows:
            raise self._wrong_row_count(most_rows)

    def _wrong_row_count(self, origin_count: int) -> InvalidFieldError:
        return InvalidFieldError(
            f"{COSTS}.origin_count" if self.is_sparse else _DELTA_V,
            f"has {self._row_count} rows, not {origin_count}; give one for each slot of the stage "
            "before, or one in the first stage.",
        )
