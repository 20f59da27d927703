"""A stage's cells laid out for the search of its configurations, and which problems allow that."""

import mmap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from rephase_services.arrays import BitArray, BoolArray, FloatArray, IndexArray, IntArray
from rephase_services.compiled import bare_kernel
from rephase_services.optimizer.auto.bits import NO_BITS, popcount
from rephase_services.optimizer.auto.bundle import CAPACITY
from rephase_services.optimizer.auto.cells import Cells
from rephase_services.optimizer.auto.model import Model

MOST_SATELLITES = 16
"""A stage's search grows exponentially with the satellites that overlap, and seldom ends for more.
"""
_MOST_BYTES = 1 << 30
"""Tables grow with the square of the nodes."""


class StageTable(NamedTuple):
    """`first_node`: (satellite + 1,). `bits`: (word, node), and `rows` is its transpose.
    `solo_reward`: (node,), its reward with no other satellite there. The first `single_words` words
    have a threshold of 1. `overlap`: (node, node), their common reward in those words; a row is
    filled when first needed, see `has_overlap`, by way of `scratch`. `base`: the stage's first node
    in the graph."""

    first_node: IntArray
    bits: BitArray
    reward: FloatArray
    threshold: IndexArray
    single_words: int
    solo_reward: FloatArray
    overlap: FloatArray
    has_overlap: BoolArray
    scratch: FloatArray
    rows: BitArray
    base: int


def can_search_stages(model: Model) -> bool:
    nodes = model.graph.first_node[:, -1] - model.graph.first_node[:, 0]
    table_bytes = 8 * int((nodes * (nodes + 2 * np.diff(model.cells.first_word))).sum())
    bundle_bytes = 4 * CAPACITY * (model.stage_count + model.satellite_count) ** 2
    return model.satellite_count <= MOST_SATELLITES and table_bytes + bundle_bytes <= _MOST_BYTES


def build_tables(model: Model) -> list[StageTable]:
    return [build_table(model.cells, *stage) for stage in enumerate(model.graph.first_node)]


def build_table(cells: Cells, stage: int, first_node: IntArray) -> StageTable:
    nodes, words = slice(first_node[0], first_node[-1]), slice(*cells.first_word[stage : stage + 2])
    node_count = nodes.stop - nodes.start
    first_entry = cells.first_entry[nodes.start : nodes.stop + 1]
    entries = slice(first_entry[0], first_entry[-1])
    rows = np.zeros((node_count, words.stop - words.start), dtype=np.uint64)
    owner = np.repeat(np.arange(node_count), np.diff(first_entry))
    rows[owner, cells.entry_word[entries] - words.start] = cells.entry_bits[entries]
    single = int((cells.threshold[words] == 1).sum())
    return StageTable(
        first_node=first_node - nodes.start,
        bits=np.ascontiguousarray(rows.T),
        reward=cells.reward[words],
        threshold=cells.threshold[words],
        single_words=single,
        solo_reward=cells.own_reward[nodes]
        + (np.bitwise_count(rows[:, :single]) * cells.reward[words][:single]).sum(axis=1),
        overlap=_untouched_square(node_count),
        has_overlap=np.zeros(node_count, dtype=np.bool_),
        scratch=np.empty(node_count),
        rows=rows,
        base=int(nodes.start),
    )


def _untouched_square(size: int) -> FloatArray:
    """Only the rows that are written take memory. numpy's huge pages would make them all do so."""
    return np.ndarray((size, size), np.float64, mmap.mmap(-1, 8 * size * size, mmap.MAP_PRIVATE))


@contextmanager
def borrowed(shared: StageTable) -> Iterator[StageTable]:
    """The table for one kernel's use. The rows of `overlap` that it fills are marked for other
    threads only afterwards, since some processors reorder writes."""
    table = shared._replace(has_overlap=shared.has_overlap.copy(), scratch=shared.scratch.copy())
    yield table
    shared.has_overlap[table.has_overlap] = True


@bare_kernel
def fill_overlap(table: StageTable, node: np.int64) -> None:
    common = table.scratch
    for other in range(len(common)):
        common[other] = 0.0
    for word in range(table.single_words):
        own, bits, reward = table.rows[node, word], table.bits[word], table.reward[word]
        for other in range(len(common) if own != NO_BITS else 0):
            common[other] += reward * popcount(own & bits[other])
    # Only finished values are written, so two threads may fill one row at once.
    for other in range(len(common)):
        table.overlap[node, other] = common[other]
    table.has_overlap[node] = True
