"""Read a problem from its parts, in any order that the contract allows."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import reduce
from itertools import pairwise

import numpy as np

from rephase_api import limits
from rephase_api.optimizer.v1 import optimizer_pb2
from rephase_api.problem.v1 import problem_pb2
from rephase_services import validation
from rephase_services.arrays import FloatArray
from rephase_services.errors import InvalidFieldError
from rephase_services.optimizer.matrices import Block, Matrices
from rephase_services.optimizer.problem import least_by
from rephase_services.optimizer.reading import blocks, memory
from rephase_services.optimizer.reading.cell_index import CellIndex
from rephase_services.optimizer.reading.costs import COSTS, FEWER_MOVES
from rephase_services.optimizer.reading.demands import DEMANDS, DemandReader
from rephase_services.rewards import RewardReader

_HEADER, _REWARDS = "part.header", "part.rewards"
_FEWER_RUNS = "use fewer targets, or rewards that change less often"
_FEWER_DEMANDS = "use fewer targets, or longer periods"

_Chunk = problem_pb2.VisibilityChunk | problem_pb2.CostChunk | problem_pb2.EdgeRewardChunk


def read_problem(parts: Iterable[optimizer_pb2.ProblemPart], memory_bytes: int) -> Matrices:
    """Raises InvalidFieldError at the first fault, without reading further."""
    parts = iter(parts)
    first = next(parts, None)
    if first is None or not first.HasField("header"):
        raise InvalidFieldError(_HEADER, "is missing; send it as the problem's first part.")
    reader = _ProblemReader(first.header, min(memory_bytes, limits.MAX_JOB_BYTES))
    for part in parts:
        reader.add(part)
    return reader.finish()


class _ProblemReader:
    def __init__(self, header: optimizer_pb2.ProblemHeader, memory_bytes: int) -> None:
        boundaries = validation.stage_boundaries(
            f"{_HEADER}.stage_boundaries", header.stage_boundaries
        )
        validation.in_range(f"{_HEADER}.target_count", header.target_count, 1, limits.MAX_TARGETS)
        self._stage_steps = [range(first, end) for first, end in pairwise(boundaries)]
        self._target_count = header.target_count
        self._budgets_m_s = _budgets_m_s(header)
        self._estimate = memory.MemoryEstimate(memory_bytes)
        self._rewards = RewardReader(_REWARDS, header.target_count)
        self._demands = DemandReader()
        self._blocks: dict[tuple[int, int], blocks.BlockReader] = {}
        self._declared = memory.MemoryEstimate(memory_bytes)

    def add(self, part: optimizer_pb2.ProblemPart) -> None:
        self._estimate.add("part", memory.CHUNK_BYTES, "send fewer, larger chunks")
        match part.WhichOneof("content"):
            case "rewards":
                run_count = len(part.rewards.target)
                self._estimate.add(_REWARDS, run_count * limits.ROW_BYTES, _FEWER_RUNS)
                self._rewards.add(part.rewards)
            case "demands":
                demand_count = len(part.demands.reward)
                self._estimate.add(DEMANDS, demand_count * limits.ROW_BYTES, _FEWER_DEMANDS)
                self._demands.add(part.demands)
            case "visibility":
                self._demands.close()
                with self._block(blocks.VISIBILITY, part.visibility) as block:
                    block.add_visibility(part.visibility, self._demands.count)
            case "costs":
                with self._block(COSTS, part.costs) as block:
                    origin_count = self._slot_count(part.costs.satellite, part.costs.stage - 1)
                    if block.costs.is_sparse is None and not part.costs.origin_count:
                        # Its size may show that a matrix will not fit, long before it has come.
                        size_bytes = origin_count * block.slot_count * limits.MOVE_BYTES
                        self._declared.add(f"{COSTS}.slot_count", size_bytes, FEWER_MOVES)
                    block.costs.add(part.costs, origin_count)
            case "edge_rewards":
                with self._block(blocks.EDGE_REWARDS, part.edge_rewards) as block:
                    block.add_edge_rewards(part.edge_rewards)
            case "header":
                raise InvalidFieldError(_HEADER, "comes twice; send it once.")
            case _:
                raise InvalidFieldError("part.content", "is not set; set one of its fields.")

    def finish(self) -> Matrices:
        cell_index = CellIndex(self._rewards.finish(), self._demands.finish())
        satellites = [
            self._finish_satellite(satellite, cell_index)
            for satellite in range(len(self._budgets_m_s))
        ]
        by_stage = tuple(zip(*satellites, strict=True))
        budgets_m_s = np.array(self._budgets_m_s)
        return Matrices(cell_index.rewards, by_stage, budgets_m_s, cell_index.demand_count)

    def _finish_satellite(self, satellite: int, cell_index: CellIndex) -> list[Block]:
        finished: list[Block] = []
        for stage in range(len(self._stage_steps)):
            reader = self._blocks.pop((satellite, stage), None) or self._new_block(stage)
            origin_count = finished[-1].slot_count if finished else 1
            with _located(satellite, stage):
                finished.append(reader.finish(origin_count, cell_index))
        _check_budget(satellite, _least_fuel_m_s(finished), self._budgets_m_s[satellite])
        return finished

    def _new_block(self, stage: int) -> blocks.BlockReader:
        return blocks.BlockReader(self._stage_steps[stage], self._target_count, self._estimate)

    @contextmanager
    def _block(self, field: str, chunk: _Chunk) -> Iterator[blocks.BlockReader]:
        validation.in_range(f"{field}.satellite", chunk.satellite, 0, len(self._budgets_m_s) - 1)
        validation.in_range(f"{field}.stage", chunk.stage, 0, len(self._stage_steps) - 1)
        place = chunk.satellite, chunk.stage
        if place not in self._blocks:
            self._blocks[place] = self._new_block(chunk.stage)
        with _located(*place):
            if not isinstance(chunk, problem_pb2.EdgeRewardChunk):
                self._set_slot_count(f"{field}.slot_count", *place, chunk.slot_count)
            yield self._blocks[place]

    def _set_slot_count(self, field: str, satellite: int, stage: int, slot_count: int) -> None:
        validation.in_range(field, slot_count, 1, limits.MAX_ARCS)
        block = self._blocks[satellite, stage]
        if block.slot_count not in (0, slot_count):
            raise InvalidFieldError(
                field, f"is {slot_count}, but was {block.slot_count} before; give the same."
            )
        if not block.slot_count:
            self._estimate.add(field, slot_count * memory.SLOT_BYTES, FEWER_MOVES)
        block.slot_count = slot_count

    def _slot_count(self, satellite: int, stage: int) -> int:
        """0 while it is not known. Before the first stage there is one slot."""
        block = self._blocks.get((satellite, stage))
        return block.slot_count if block else int(stage < 0)


def _budgets_m_s(header: optimizer_pb2.ProblemHeader) -> list[float]:
    if not 1 <= len(header.budgets) <= limits.MAX_SATELLITES:
        raise InvalidFieldError(
            f"{_HEADER}.budgets",
            f"has {len(header.budgets)} entries; give one for each of 1 to "
            f"{limits.MAX_SATELLITES} satellites.",
        )
    return [
        validation.in_range(f"{_HEADER}.budgets[{index}].delta_v_m_s", budget.delta_v_m_s, 0)
        if budget.HasField("delta_v_m_s")
        else math.inf
        for index, budget in enumerate(header.budgets)
    ]


def _least_fuel_m_s(path_blocks: list[Block]) -> float:
    """Of one satellite's paths. Nearly every satellite can stay in slot 0 for nothing."""
    if all(block.listed is None and block.delta_v_m_s[0, 0] == 0 for block in path_blocks):
        return 0.0
    with np.errstate(over="ignore"):
        return float(reduce(_least_after_m_s, path_blocks, np.zeros(1)).min())


def _least_after_m_s(least_m_s: FloatArray, block: Block) -> FloatArray:
    """(slot,): the least fuel to reach it, given that for each origin."""
    if listed := block.listed:
        return least_by(listed.slot, least_m_s[listed.origin] + block.delta_v_m_s, block.slot_count)
    return np.asarray((least_m_s[:, None] + block.delta_v_m_s).min(axis=0))


def _check_budget(satellite: int, least_m_s: float, budget_m_s: float) -> None:
    if math.isinf(least_m_s):
        raise InvalidFieldError(
            f"{COSTS}.delta_v_m_s",
            f"forbids every path of satellite {satellite}; allow one, such as staying put.",
        )
    if least_m_s > budget_m_s + limits.BUDGET_SLACK_M_S:
        raise InvalidFieldError(
            f"{_HEADER}.budgets[{satellite}].delta_v_m_s",
            f"is {budget_m_s:.12g}, but the cheapest path costs {least_m_s:.12g} m/s; "
            "raise the budget, or allow staying put.",
        )


@contextmanager
def _located(satellite: int, stage: int) -> Iterator[None]:
    try:
        yield
    except InvalidFieldError as error:
        description = f"{error.description} See satellite {satellite}, stage {stage}."
        raise InvalidFieldError(error.field, description) from None
