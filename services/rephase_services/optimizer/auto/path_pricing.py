"""The satellites' subproblems of the decomposition: their best paths, as cuts of the bundle."""

import numpy as np

from rephase_services.arrays import FloatArray, IntArray
from rephase_services.compiled import kernel
from rephase_services.optimizer.auto.bundle import Bundle, add_cut
from rephase_services.optimizer.auto.graph import Graph, along_path
from rephase_services.optimizer.auto.paths import best_path

_PATHS_PER_SEARCH = 8
"""How many of a search's paths join the bundle. More take fewer steps, but slow the master problem.
"""


@kernel
def find_paths(
    graph: Graph,
    satellites: IntArray,
    value: FloatArray,
    bundle: Bundle,
    limits: tuple[FloatArray, float],
    paths: IntArray,
) -> None:
    """Add each satellite's best path to the bundle, with some other good ones, if it is worth more
    than its block's floor. `paths`, (satellite, stage), takes it if it is worth as much.

    `limits` is the floors, (block,), and the epsilon of `best_path`.
    """
    floors, epsilon = limits
    stage_count = paths.shape[1]
    found = np.empty((_PATHS_PER_SEARCH, stage_count), np.int64)
    nodes = np.empty(stage_count, np.int32)
    for satellite in satellites:
        for row in range(len(found)):
            found[row, 0] = -1
        block = stage_count + satellite
        best = best_path(graph, satellite, value, floors[block], epsilon, found)
        for stage in range(stage_count if best > -np.inf else 0):
            paths[satellite, stage] = found[0, stage]
        # The best goes last, so that a full block does not drop it.
        for row in range(len(found) - 1, -1, -1):
            if best > floors[block] and found[row, 0] >= 0:
                for stage in range(stage_count):
                    nodes[stage] = found[row, stage]
                reward = along_path(graph, graph.edge_reward, satellite, found[row])
                add_cut(bundle, block, nodes, reward)
