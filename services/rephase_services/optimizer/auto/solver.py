"""The engine's course: a first plan, then a proof if the stages can be searched."""

from contextlib import suppress

from rephase_services.optimizer.auto.branch import root_branch
from rephase_services.optimizer.auto.crew import UnfinishedError, crew_for
from rephase_services.optimizer.auto.model import build_model
from rephase_services.optimizer.auto.oracles import Workshop
from rephase_services.optimizer.auto.proof import prove
from rephase_services.optimizer.auto.record import Record
from rephase_services.optimizer.auto.stages import build_table
from rephase_services.optimizer.engine import Control, Result
from rephase_services.optimizer.problem import Problem
from rephase_services.optimizer.reachable import cheapest_plan


def solve(problem: Problem, control: Control) -> Result:
    model = build_model(problem)
    nodes = cheapest_plan(problem) + model.first_nodes
    record = Record(model, nodes, control.relative_gap, control.report)
    record.adopt(nodes)
    with crew_for(control) as crew, suppress(UnfinishedError):
        if not record.is_closed:
            firsts = model.graph.first_node
            tables = [build_table(model.cells, *stage) for stage in enumerate(firsts)]
            prove(Workshop(model, tables, crew, 2**62), root_branch(model), record)
    return record.result()
