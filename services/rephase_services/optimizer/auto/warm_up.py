"""Compile the engine's kernels ahead of a solve, or load them from the cache.

A process compiles on one core. So a second one fills the cache meanwhile. It takes the same steps
in the opposite order, and the two meet wherever their speeds bring them.
"""

import gc
import os
import subprocess
import sys
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from functools import cache

import numpy as np

from rephase_services.compiled import is_cached
from rephase_services.optimizer.auto import bundle as bundles
from rephase_services.optimizer.auto import column_pool, sparse
from rephase_services.optimizer.auto.annealing import Annealer
from rephase_services.optimizer.auto.branch import root_branch
from rephase_services.optimizer.auto.cell_multipliers import CellMultipliers
from rephase_services.optimizer.auto.coverage import common_cells
from rephase_services.optimizer.auto.graph import along_path, build_graph
from rephase_services.optimizer.auto.incumbent import Incumbent
from rephase_services.optimizer.auto.model import Model, build_model
from rephase_services.optimizer.auto.oracles import SearchContext
from rephase_services.optimizer.auto.path_pricing import find_paths
from rephase_services.optimizer.auto.paths import best_path, best_through
from rephase_services.optimizer.auto.pricing_heuristic import find_columns
from rephase_services.optimizer.auto.sparse.routes import best_routes_through
from rephase_services.optimizer.auto.stage_tables import build_table
from rephase_services.optimizer.auto.thread_pool import ThreadPool
from rephase_services.optimizer.problem import Choices, Problem, Stage
from rephase_services.optimizer.searches import Search

_NO_THREADS = ThreadPool(np.zeros(1, dtype=np.bool_), None)


def is_compiled(search: Search) -> bool:
    """A guess, from whether its last kernels are cached, that `warm_up` will be quick."""
    if search is Search.BY_SATELLITE:
        return is_cached(best_routes_through)
    return (
        is_cached(common_cells) and is_cached(best_through) and is_cached(column_pool.best_per_node)
    )


def warm_up(searches: Iterable[Search] = Search) -> None:
    for search in searches:
        _warm_up(search)


@cache
def _warm_up(search: Search) -> None:
    if search is Search.BY_SATELLITE:
        sparse.warm_up(_sample_problem())
        return
    with ExitStack() as stack:
        if (os.cpu_count() or 1) > 1 and not is_compiled(search):
            # Whatever becomes of the second process, this one compiles what is missing.
            with suppress(OSError):
                command = [sys.executable, "-P", "-c", f"from {__name__} import assist; assist()"]
                assistant = subprocess.Popen(command, stderr=subprocess.DEVNULL)
                stack.enter_context(assistant)
                stack.callback(assistant.kill)
        for step in _STEPS:
            step()


def assist() -> None:
    """The second process's work."""
    gc.disable()
    sys.modules["scipy"] = None  # type: ignore[assignment]  # As in a worker.
    for step in reversed(_STEPS):
        step()
    os._exit(0)


def _call_path_kernels() -> None:
    # It needs no model, so that only the second process compiles what builds one.
    graph, usable = build_graph(_sample_problem())
    value, paths = np.zeros(len(usable)), np.zeros((1, 1), dtype=np.int64)
    along_path(graph, graph.cost_m_s, 0, paths[0])
    best_path(graph, 0, value, 0.0, 0.0, paths)
    find_paths(graph, np.arange(1), value, bundles.empty_bundle(1, 2), (np.zeros(3), 0.0), paths)


def _call_annealing_kernels() -> None:
    model = _sample_model()
    incumbent = Incumbent(model, model.first_nodes, 0.0)
    Annealer(model, incumbent.nodes, _NO_THREADS, seed=0).anneal_groups(incumbent, sweeps=1)


def _call_bounding_kernels() -> None:
    model = _sample_model()
    best_through(model.graph, 0, model.shares, 0.0, model.shares.copy())


def _call_cell_kernels() -> None:
    model = _sample_model()
    CellMultipliers(model, model.first_nodes).step()


def _call_stage_kernels() -> None:
    model = _sample_model()
    table = build_table(model.cells, 0, model.graph.first_node[0])
    bundle, multipliers = root_branch(model).bundle, model.shares / 2
    context = SearchContext(model, [table], _NO_THREADS, effort=100)
    nodes, values, _ = context.improve(0, multipliers, -np.inf, model.epsilon)
    bundles.node_weights(bundle, len(multipliers))
    bundles.add_configurations(bundle, 0, nodes, values, multipliers)
    find_columns(table, multipliers, bundle, 0, 0.0, np.zeros((0, 0)))
    bundles.next_multipliers(bundle, multipliers, 1.0, 0.0, 0)
    bundles.drop_cuts(bundle, multipliers, bundles.best_cuts(bundle, multipliers))
    pool = column_pool.filter_pool(column_pool.ColumnPool(nodes, values), multipliers, 0.0)
    column_pool.best_column(pool, multipliers, bundle, 0, 0.0)
    column_pool.best_per_node(pool, multipliers, multipliers.copy())


_STEPS = (
    _call_path_kernels,
    _call_annealing_kernels,
    _call_bounding_kernels,
    _call_cell_kernels,
    _call_stage_kernels,
)
"""The short ones are in the middle, since both processes may take the one at which they meet."""


def _sample_model() -> Model:
    return build_model(_sample_problem())


def _sample_problem() -> Problem:
    """Two satellites and one stage. Slot j sees j of four cells."""
    cells = np.array([0, 0, 1, 0, 1, 2], dtype=np.int32)
    choices = Choices(np.array([0, 0, 1, 3, 6]), cells, np.zeros((1, 4)))
    stage = Stage(np.ones(4), np.ones(4, dtype=np.int32), (choices, choices))
    return Problem((stage,), np.ones(2))
