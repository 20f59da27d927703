"""The engine's course: a first plan, then a proof by stages, or the search for large fleets."""

import sys
from contextlib import suppress
from itertools import count

import numpy as np

from rephase_services.optimizer.auto.branch import root_branch
from rephase_services.optimizer.auto.bundle import CAPACITY
from rephase_services.optimizer.auto.crew import Crew, UnfinishedError, crew_for
from rephase_services.optimizer.auto.fleet import FleetSearch
from rephase_services.optimizer.auto.least_fuel import spend_least
from rephase_services.optimizer.auto.model import Model, build_model
from rephase_services.optimizer.auto.oracles import Workshop
from rephase_services.optimizer.auto.proof import prove
from rephase_services.optimizer.auto.record import Record
from rephase_services.optimizer.auto.sieve import sieve
from rephase_services.optimizer.auto.stages import build_table
from rephase_services.optimizer.auto.stationary import fold_stationary
from rephase_services.optimizer.engine import Control, Result
from rephase_services.optimizer.problem import Problem

_FEW_SATELLITES, _MOST_SATELLITES = 6, 16
"""Up to the first, a proof is tried at once; past the second, not at all."""
_MOST_TABLE_BYTES = 1 << 30
_FIRST_EFFORT = 3_000_000
_FIRST_TURNS = 6


def solve(problem: Problem, control: Control) -> Result:
    folded = fold_stationary(problem)
    model = build_model(folded.problem)
    nodes = folded.first_plan + model.first_nodes
    record = Record(
        model, nodes, control.relative_gap, lambda best: control.report(folded.unfold(best))
    )
    record.adopt(nodes)
    with crew_for(control) as crew:
        if model.satellite_count <= _MOST_SATELLITES and _table_bytes(model) <= _MOST_TABLE_BYTES:
            _search_stages(model, record, crew)
        elif not record.is_closed:
            FleetSearch(model, record, crew).run(sys.maxsize)
    return folded.unfold(record.result())


def _search_stages(model: Model, record: Record, crew: Crew) -> None:
    """Try for a proof. While the stages are too hard, take turns with the search for large
    fleets, and give both twice as much each time."""
    tables = [build_table(model.cells, *stage) for stage in enumerate(model.graph.first_node)]
    sieved = sieve(model, record)
    root, fleet = root_branch(sieved), None
    for attempt in count(0 if model.satellite_count <= _FEW_SATELLITES else -1):
        if record.is_closed or crew.stop[0]:
            break
        if attempt >= 0:
            with suppress(UnfinishedError):
                prove(Workshop(sieved, tables, crew, _FIRST_EFFORT << attempt), root, record)
        if not (record.is_closed or crew.stop[0]):
            fleet = fleet or FleetSearch(model, record, crew)
            fleet.run(_FIRST_TURNS << attempt + 1)
    if model.stage_count == 1:
        spend_least(Workshop(model, tables, crew, _FIRST_EFFORT), record)


def _table_bytes(model: Model) -> int:
    nodes = model.graph.first_node[:, -1] - model.graph.first_node[:, 0]
    tables = 8 * (nodes * (nodes + 2 * np.diff(model.cells.first_word))).sum()
    return int(tables) + 4 * CAPACITY * (model.stage_count + model.satellite_count) ** 2
