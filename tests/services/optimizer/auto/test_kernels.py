"""Each kernel that Python calls, against a plain twin or brute force.

Kernels that only other kernels call are covered through their callers.
"""

import copy
from dataclasses import replace

import numpy as np
import pytest

from rephase_services.optimizer import auto, scoring
from rephase_services.optimizer.auto import (
    best_response,
    cell_multipliers,
    cells,
    column_pool,
    coverage,
    graph,
)
from rephase_services.optimizer.auto import bundle as bundles
from rephase_services.optimizer.auto.branching import independence_losses
from rephase_services.optimizer.auto.fuel_table import bound_through
from rephase_services.optimizer.auto.local_search import LocalSearch
from rephase_services.optimizer.auto.model import build_model
from rephase_services.optimizer.auto.path_pricing import find_paths
from rephase_services.optimizer.auto.paths import best_path, best_through
from rephase_services.optimizer.auto.pricing_heuristic import find_columns
from rephase_services.optimizer.auto.stage_tables import build_table
from rephase_services.optimizer.auto.stages import search_stage
from rephase_services.optimizer.problem import Choices, Problem, Stage
from rephase_services.optimizer.reachable import cheapest_plan
from tests.services.optimizer.auto.twins import called_kernels, twin_lister
from tests.services.optimizer.random_problems import (
    affordable_paths,
    configuration_rewards,
    random_problem,
)

SEEDS = range(120)
FEW_SEEDS = range(30)
TWINNED = set()
STAGES, SATELLITES, NODES = 2, 3, 24
twin_of = twin_lister(TWINNED)


def test_every_kernel_that_python_calls_has_a_twin():
    assert called_kernels(auto) == TWINNED


def valued_paths(seed):
    """A model, values with some nodes ruled out, and the first satellite's paths with theirs."""
    rng = np.random.default_rng(seed)
    problem = random_problem(seed, satellites=2, stages=int(rng.integers(1, 6)), slots=6)
    model = build_model(problem)
    value = rng.integers(-5, 6, len(model.mask)) + model.mask
    value[rng.random(len(value)) < 0.1] = -np.inf
    slots, costs_m_s, on_moves = affordable_paths(problem, 0)
    paths = slots + model.first_nodes[0]
    return model, value, paths, costs_m_s, value[paths].sum(axis=1) + on_moves


@twin_of(best_path)
def test_best_path_is_the_cheapest_of_the_most_valuable():
    for seed in SEEDS:
        model, value, paths, costs_m_s, values = valued_paths(seed)
        path = np.zeros(model.stage_count, dtype=np.int64)
        assert best_path(model.graph, 0, value, -np.inf, 1e-9, path[None]) == pytest.approx(
            values.max()
        )
        if values.max() > -np.inf:
            chosen = (paths == path).all(axis=1).argmax()
            assert values[chosen] == pytest.approx(values.max())
            assert costs_m_s[chosen] == pytest.approx(costs_m_s[values > values.max() - 1e-9].min())
            assert (
                best_path(model.graph, 0, value, values.max() + 0.01, 1e-9, path[None]) == -np.inf
            )


@pytest.mark.parametrize("offset", [0, 1e7])
def test_best_path_where_fuel_is_what_pays(offset):
    """The multiplier's bound is then loose, so the fuel table is used, with its rounding."""
    for seed in FEW_SEEDS:
        rng = np.random.default_rng(seed)
        problem = random_problem(seed, satellites=1, stages=4, slots=9)
        places = np.sort(rng.integers(0, 90, 9)) * (1.0 if seed % 2 else rng.uniform(0.9, 1))
        costs_m_s = abs(places[:, None] - places)
        sees_nothing = np.zeros(10, np.int64), np.zeros(0, np.int32)
        stages = tuple(
            replace(stage, satellites=(Choices(*sees_nothing, costs_m_s[: 9 if index else 1]),))
            for index, stage in enumerate(problem.stages)
        )
        problem = Problem(stages, np.array([126.0]))
        model = build_model(problem)
        value = np.outer([1, -1, 1, -1], places**2).ravel() / 90 + rng.random(36) + offset
        paths = affordable_paths(problem, 0)[0] + model.first_nodes[0]
        values, found = value[paths].sum(axis=1), np.full((4, 4), -1)
        for floor in -np.inf, values.max() - 1e-6:
            best = best_path(model.graph, 0, value + model.mask, floor, 1e-9, found)
            assert best == pytest.approx(values.max(), abs=1e-6)
        assert {*map(tuple, found[found[:, 0] >= 0])} <= {*map(tuple, paths)}


@twin_of(best_through)
def test_best_through_each_node():
    for seed in SEEDS:
        model, value, paths, _, values = valued_paths(seed)
        floor = values.max() - 4.5
        expected, through = np.full((2, len(value)), -np.inf)
        np.maximum.at(expected, paths, np.where(values >= floor, values, -np.inf)[:, None])
        best_through(model.graph, 0, value, floor, through)
        assert through == pytest.approx(expected)


@pytest.mark.parametrize("offset", [0, 1e7])
def test_fuel_tables_bound_the_best_path_through_each_node(offset):
    """Never below it, and never above the best with a level of fuel and two units more a move."""
    checked = 0
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        stage_count, slots = (int(rng.integers(2, 5)), 6) if seed % 4 else (2, 70)
        problem = random_problem(seed, satellites=1, stages=stage_count, slots=slots)
        stages = (
            replace(stage, satellites=(replace(stage.satellites[0], edge_reward=None),))
            for stage in problem.stages
        )
        problem = replace(problem, stages=tuple(stages))
        model = build_model(problem)
        value = rng.uniform(-5, 5, len(model.mask)) + offset + model.mask
        value[rng.random(len(value)) < 0.1] = -np.inf
        low, high, through = np.full((3, len(value)), -np.inf)
        wider_m_s = problem.budget_m_s * (1 + model.stage_count / 255) + 1e-5
        for best, budget_m_s in (low, problem.budget_m_s), (high, wider_m_s):
            paths = affordable_paths(replace(problem, budget_m_s=budget_m_s), 0)[0]
            paths = paths + model.first_nodes[0]
            np.maximum.at(best, paths, value[paths].sum(axis=1)[:, None])
        bound_through(model.graph, 0, value, -np.inf, through)
        assert (low <= through).all()
        assert (through <= high + 2 * model.stage_count**2 * 10 / 65_000).all()
        checked += np.isfinite(low).sum()
    assert checked > 500


def test_a_loss_is_the_overlap_that_fitting_the_others_spares():
    """Two satellites take turns at two cells. Drawn apart, they would meet half the time."""
    choices = Choices(np.array([0, 1, 2]), np.array([0, 1], np.int32), np.zeros((1, 2)))
    stage = Stage(np.full(2, 6.0), np.ones(2, np.int32), (choices, choices))
    model, bundle = build_model(Problem((stage,), np.ones(2))), bundles.empty_bundle(1, 2)
    table = build_table(model.cells, 0, model.graph.first_node[0])
    bundle.nodes[0, :2], bundle.size[0] = [[0, 3], [1, 2]], 2
    for weight, expected in ((0.5, 0.5), 3), ((1, 0), 0):
        bundle.weight[0, :2] = weight
        assert independence_losses(bundle, [table])[0] == pytest.approx([expected] * 2)


@twin_of(search_stage)
def test_a_stage_search_lists_every_configuration_above_its_floor():
    for seed in SEEDS:
        problem = random_problem(seed, stages=1, cells=150)
        model = build_model(problem)
        multipliers = np.random.default_rng(seed).uniform(0, 40, len(model.mask)) - model.mask
        first_node = model.graph.first_node[0]
        per_satellite = np.ix_(*np.split(multipliers, first_node[1:-1]))
        values = configuration_rewards(problem.stages[0]) - sum(per_satellite)
        floor = values.max() - 15
        found = np.empty((1000, problem.satellite_count), dtype=np.int32), np.empty(1000)
        table, stop = build_table(model.cells, 0, first_node), np.zeros(1, dtype=bool)
        count, _ = search_stage(table, multipliers, (floor, np.inf, 10**6), found, stop)
        slots = found[0][:count] - first_node[:-1]
        assert sorted(slots.tolist()) == np.argwhere(values >= floor).tolist()
        assert found[1][:count] == pytest.approx(values[tuple(slots.T)])


@twin_of(best_response.replace_paths)
def test_counts_follow_the_plan_as_it_changes():
    for seed in SEEDS:
        problem, rng = random_problem(seed, cells=150), np.random.default_rng(seed)
        model = build_model(problem)
        fleet = [affordable_paths(problem, index)[0] for index in range(problem.satellite_count)]
        plans = [np.array([rng.choice(paths) for paths in fleet]) for _ in range(4)]
        search = LocalSearch(model, plans[0] + model.first_nodes)
        for slots in plans:
            search.move_to(slots + model.first_nodes)
            assert search.reward == pytest.approx(scoring.stage_rewards(problem, slots).sum())


def visibility(problem, model):
    """Over all stages' cells: seen (node, cell) bool, reward, threshold and possible viewers."""
    starts = np.cumsum([0] + [len(stage.reward) for stage in problem.stages])
    seen = np.zeros((len(model.mask), starts[-1]), dtype=bool)
    possible = np.zeros(starts[-1], dtype=int)
    for index, stage in enumerate(problem.stages):
        for satellite, choices in enumerate(stage.satellites):
            nodes = model.first_nodes[satellite, index] + np.arange(choices.slot_count)
            for slot, node in enumerate(nodes):
                seen[node, starts[index] + choices.seen(slot)] = model.mask[node] == 0
            possible += seen[nodes].any(axis=0)
    reward = np.concatenate([stage.reward for stage in problem.stages])
    threshold = np.concatenate([stage.threshold for stage in problem.stages])
    return seen & (possible >= threshold), reward, threshold, possible


def unpacked(packed):
    """(node, bit) bool."""
    words = np.zeros((len(packed.own_reward), len(packed.reward)), dtype="<u8")
    owner = np.repeat(np.arange(len(words)), np.diff(packed.first_entry))
    words[owner, packed.entry_word] = packed.entry_bits
    return np.unpackbits(words.view(np.uint8), axis=1, bitorder="little").astype(bool)


@twin_of(cells._count_viewer, cells._pack, coverage.shares)
def test_packed_cells_are_the_problems_cells():
    for seed in FEW_SEEDS:
        problem = random_problem(seed, cells=150)
        model = build_model(problem)
        seen, reward, threshold, possible = visibility(problem, model)
        bits, packed = unpacked(model.cells), model.cells
        shared = np.flatnonzero(seen.any(axis=0) & (possible > 1))
        assert sorted(
            (packed.reward[bit // 64], packed.threshold[bit // 64], bits[:, bit].tolist())
            for bit in np.flatnonzero(bits.any(axis=0))
        ) == sorted((reward[cell], threshold[cell], seen[:, cell].tolist()) for cell in shared)
        assert packed.own_reward == pytest.approx(seen @ (reward * (possible == 1)))
        assert coverage.shares(packed) == pytest.approx(seen @ (reward / threshold))


@twin_of(coverage.common_cells)
def test_common_cells():
    for seed in FEW_SEEDS:
        problem = random_problem(seed, satellites=3, cells=150)
        model = build_model(problem)
        seen, _, _, possible = visibility(problem, model)
        nodes, spans = cheapest_plan(problem) + model.first_nodes, model.graph.first_node[:, :2]
        reach = np.vstack([seen[first:end] for first, end in spans]).any(axis=0) & (possible > 1)
        found = coverage.common_cells(model.cells, spans.copy(), nodes)
        assert found.tolist() == (seen[nodes] & reach).sum(axis=(1, 2)).tolist()


@twin_of(
    cell_multipliers._list_bits, cell_multipliers._add_multipliers, cell_multipliers._add_viewers
)
def test_sums_over_listed_cells_are_matrix_products():
    for seed in FEW_SEEDS:
        problem, rng = random_problem(seed, satellites=3, cells=150), np.random.default_rng(seed)
        model = build_model(problem)
        bits = unpacked(model.cells)
        first_seen, seen = np.append(0, bits.sum(axis=1).cumsum()), np.empty(bits.sum(), np.int32)
        cell_multipliers._list_bits(model.cells, seen)
        for row, listed in zip(bits, np.split(seen, first_seen[1:-1]), strict=True):
            assert sorted(listed) == np.flatnonzero(row).tolist()
        multipliers, value = rng.random(bits.shape[1]), np.ones(len(bits))
        cell_multipliers._add_multipliers(first_seen, seen, multipliers, value)
        assert value == pytest.approx(1 + bits @ multipliers)
        nodes, viewers = cheapest_plan(problem) + model.first_nodes, np.ones(bits.shape[1])
        cell_multipliers._add_viewers(first_seen, seen, nodes, 0.5, viewers)
        assert np.array_equal(viewers, 1 + bits[nodes].sum(axis=(0, 1)) / 2)


@twin_of(cell_multipliers._stand_off, cell_multipliers._fade)
def test_steps_of_the_cell_multipliers():
    rng = np.random.default_rng(0)
    (centre, highest), excess = rng.random((2, 50)), rng.normal(size=50)
    expected = np.clip(centre - cell_multipliers._STEP * excess * highest, 0, highest)
    moved, multipliers = centre.copy(), np.empty(50)
    cell_multipliers._stand_off(moved, excess, highest, 0.25, multipliers)
    assert multipliers == pytest.approx(expected)
    assert moved == pytest.approx(0.75 * centre + 0.25 * expected)
    threshold, faded = rng.integers(1, 4, 50).astype(float), excess.copy()
    cell_multipliers._fade(faded, threshold, 0.25)
    assert faded == pytest.approx(0.75 * excess - 0.25 * threshold)


@twin_of(graph._forbid_moves)
def test_moves_over_the_budget_are_forbidden():
    for seed in FEW_SEEDS:
        rng = np.random.default_rng(seed)
        costs_m_s, before_m_s, after_m_s = (rng.integers(0, 6, n) * 1.0 for n in ((4, 5), 4, 5))
        expected = np.where(before_m_s[:, None] + costs_m_s + after_m_s <= 7, costs_m_s, np.inf)
        highest_m_s = graph._forbid_moves(costs_m_s.ravel(), before_m_s, after_m_s, 7.0)
        assert np.array_equal(costs_m_s, expected)
        assert highest_m_s == expected.max(where=expected < np.inf, initial=0)


@twin_of(graph.along_path)
def test_sums_along_a_path():
    for seed in FEW_SEEDS:
        problem = random_problem(seed, satellites=2)
        model = build_model(problem)
        slots, *sums = affordable_paths(problem, 1)
        on_edges, paths = (
            (model.graph.cost_m_s, model.graph.edge_reward),
            slots + model.first_nodes[1],
        )
        for values, expected in zip(on_edges, sums, strict=True):
            found = [graph.along_path(model.graph, values, 1, path) for path in paths]
            assert found == pytest.approx(expected)


def plain_reinsert(problem, model, nodes, group, temperature, lookahead, random):
    """Changes `nodes` by trying every affordable path of each satellite in `group`."""
    seen, reward, threshold, _ = visibility(problem, model)
    for index, satellite in enumerate(group):
        short = threshold - seen[np.delete(nodes, group[index:], axis=0)].sum(axis=(0, 1))
        weight = lookahead * (index < len(group) - 1)
        value = seen @ (reward * ((short == 1) + weight * (short == 2)))
        for first, end in model.graph.first_node[:, satellite : satellite + 2]:
            usable = first + np.flatnonzero(model.mask[first:end] == 0)
            value[usable] -= temperature * np.log(random.exponential(size=len(usable)))
        slots, _, on_moves = affordable_paths(problem, satellite)
        paths = slots + model.first_nodes[satellite]
        nodes[satellite] = paths[(value[paths].sum(axis=1) + on_moves).argmax()]


@twin_of(best_response.respond, best_response.seed_random)
def test_best_responses_with_the_same_noise_choose_the_same_paths():
    for seed in FEW_SEEDS:
        problem = random_problem(seed, satellites=4, stages=2, cells=150)
        model, random = build_model(problem), np.random.RandomState(seed)
        nodes, order = cheapest_plan(problem) + model.first_nodes, np.array([2, 0, 3])
        search = LocalSearch(model, nodes)
        best_response.seed_random(seed)
        search.sweep(order, 5.0)
        for satellite in order:
            plain_reinsert(problem, model, nodes, [satellite], 5.0, 0.0, random)
        assert np.array_equal(search.nodes, nodes)
        search.reinsert(order, 5.0, 0.7)
        plain_reinsert(problem, model, nodes, order, 5.0, 0.7, random)
        assert np.array_equal(search.nodes, nodes)
        rewards = scoring.stage_rewards(problem, nodes - model.first_nodes)
        assert search.reward == pytest.approx(rewards.sum())


def cuts(bundle, block):
    """A block's cuts, as {nodes: reward}."""
    size, members = bundle.size[block], bundle.members[block]
    nodes = map(tuple, bundle.nodes[block, :size, :members].tolist())
    found = dict(zip(nodes, bundle.reward[block, :size], strict=True))
    assert len(found) == size
    return found


def cut_values(bundle, block, multipliers):
    sign = -1 if block < STAGES else 1
    return {
        nodes: reward + sign * multipliers[list(nodes)].sum()
        for nodes, reward in cuts(bundle, block).items()
    }


def random_bundle(rng):
    """A bundle, and the cuts that were added to each block, some of them more than once."""
    bundle = bundles.empty_bundle(STAGES, SATELLITES)
    added = [{} for _ in bundle.size]
    choices = np.arange(NODES, dtype=np.int32).reshape(STAGES, SATELLITES, -1)
    for block, options in enumerate([*choices, *choices.swapaxes(0, 1)]):
        for _ in range(8):
            nodes = np.array([rng.choice(row) for row in options])
            reward = added[block].setdefault(tuple(nodes.tolist()), rng.uniform(0, 5))
            bundles.add_cut(bundle, block, nodes, reward)
    return bundle, added


@twin_of(bundles.best_cuts, bundles.drop_cuts)
def test_a_bundle_holds_what_a_dictionary_would():
    for seed in FEW_SEEDS:
        rng = np.random.default_rng(seed)
        (bundle, added), multipliers = random_bundle(rng), rng.normal(size=NODES)
        blocks = range(len(added))
        assert [cuts(bundle, block) for block in blocks] == added
        best = [max(cut_values(bundle, block, multipliers).values()) for block in blocks]
        assert bundles.best_cuts(bundle, multipliers) == pytest.approx(best)
        multipliers[rng.integers(NODES)], floors = np.inf, np.array(best) - 3
        values = [cut_values(bundle, block, multipliers) for block in blocks]
        bundles.drop_cuts(bundle, multipliers, floors)
        for block in blocks:
            kept = [
                nodes for nodes, value in values[block].items() if floors[block] <= value < np.inf
            ]
            assert cuts(bundle, block) == {nodes: added[block][nodes] for nodes in kept}


def test_a_full_block_drops_its_oldest_cut():
    bundle = bundles.empty_bundle(1, 1)
    for node in range(bundles.CAPACITY + 1):
        bundle.age[0, 7] = 3
        bundles.add_cut(bundle, 0, np.array([node], dtype=np.int32), 1.0)
    assert set(cuts(bundle, 0)) == {(node,) for node in range(bundles.CAPACITY + 1) if node != 7}


@twin_of(bundles.add_configurations)
def test_added_configurations_have_the_values_given():
    rng, bundle = np.random.default_rng(0), bundles.empty_bundle(STAGES, SATELLITES)
    nodes = rng.permutation(NODES).astype(np.int32).reshape(-1, SATELLITES)
    values, multipliers = rng.random(len(nodes)), rng.random(NODES)
    bundles.add_configurations(bundle, 1, nodes, values, multipliers)
    expected = dict(zip(map(tuple, nodes.tolist()), values, strict=True))
    assert cut_values(bundle, 1, multipliers) == pytest.approx(expected)


@twin_of(find_paths)
def test_the_best_path_joins_the_bundle_if_it_beats_the_floor():
    for seed in SEEDS:
        model, value, paths, _, values = valued_paths(seed)
        block, best = model.stage_count, values.max()
        by_path = dict(zip(map(tuple, paths.tolist()), values, strict=True))
        for floor in (best - 2, best + 1) if best > -np.inf else ():
            bundle, latest = bundles.empty_bundle(block, 2), np.full((2, block), -1)
            limits = np.full(block + 2, floor), 1e-9
            find_paths(model.graph, np.arange(1), value, bundle, limits, latest)
            added = {
                nodes: own + value[list(nodes)].sum() for nodes, own in cuts(bundle, block).items()
            }
            assert added == pytest.approx({nodes: by_path[nodes] for nodes in added})
            assert added.get(tuple(latest[0])) == (pytest.approx(best) if floor < best else None)


def plain_node_weights(bundle):
    weights = np.zeros((2, NODES))
    for block, size in enumerate(bundle.size):
        own = bundle.weight[block, :size]
        for nodes, weight in zip(cuts(bundle, block), own / own.sum(), strict=True):
            weights[int(block >= STAGES), list(nodes)] += weight
    return weights


@twin_of(bundles.node_weights, bundles.next_multipliers)
def test_the_master_problem_is_solved_to_no_duality_gap():
    """Convex weights that give the multipliers and rest on best cuts alone prove optimality."""
    for seed in FEW_SEEDS:
        rng = np.random.default_rng(seed)
        (bundle, _), centre = random_bundle(rng), rng.normal(size=NODES)
        bundle.weight[:] = rng.random(bundle.weight.shape)
        expected = plain_node_weights(bundle)
        assert bundles.node_weights(copy.deepcopy(bundle), NODES) == pytest.approx(expected)
        multipliers = bundles.next_multipliers(bundle, centre, 0.7, 1e-9, 100_000)
        from_stages, from_satellites = plain_node_weights(bundle)
        assert multipliers == pytest.approx(centre + 0.7 * (from_stages - from_satellites))
        assert bundle.weight.min() >= 0
        for block, size in enumerate(bundle.size):
            values = list(cut_values(bundle, block, multipliers).values())
            assert bundle.weight[block, :size] @ values == pytest.approx(max(values), abs=1e-6)


@twin_of(column_pool.best_column, column_pool.filter_pool, column_pool.best_per_node)
def test_scans_of_a_column_pool():
    for seed in FEW_SEEDS:
        rng = np.random.default_rng(seed)
        nodes = np.unique(rng.integers(0, NODES, (40, SATELLITES), dtype=np.int32), axis=0)
        pool, multipliers = column_pool.ColumnPool(nodes, rng.random(len(nodes))), rng.random(NODES)
        multipliers[rng.integers(NODES)] = np.inf
        values = pool.reward - multipliers[nodes].sum(axis=1)
        for floor in (-np.inf, values.max() - 0.3):
            is_kept = np.isfinite(values) & (values >= floor)
            kept = column_pool.filter_pool(pool, multipliers, floor)
            assert np.array_equal(kept.nodes, nodes[is_kept])
            assert np.array_equal(kept.reward, pool.reward[is_kept])
            bundle = bundles.empty_bundle(STAGES, SATELLITES)
            best = column_pool.best_column(pool, multipliers, bundle, 0, floor)
            assert best == pytest.approx(values.max())
            quarters = np.split(np.arange(len(nodes)), np.arange(1, 4) * len(nodes) // 4)
            tops = [quarter[values[quarter].argmax()] for quarter in quarters]
            assert cuts(bundle, 0) == {
                tuple(nodes[top]): pool.reward[top] for top in tops if is_kept[top]
            }
        expected, found = np.full((2, NODES), -np.inf)
        np.maximum.at(expected, nodes, values[:, None])
        column_pool.best_per_node(pool, multipliers, found)
        assert found == pytest.approx(expected)


def plain_find_columns(seen, reward, first_node, multipliers, floor, draws):
    found, count = {}, len(first_node) - 1
    for draw in draws:
        known = list(found)[int(draw[0] * len(found))] if found else ()
        taken = {other: node for other, node in enumerate(known) if draw[4 + other] > draw[3]}
        start = int(draw[1] * count)
        taken[start] = first_node[start] + int(draw[2] * np.diff(first_node)[start])
        if multipliers[taken[start]] == np.inf:
            del taken[start]
        for satellite in (start + 1 + np.arange(4 * count)) % count:
            taken.pop(satellite, None)
            gains = seen @ (reward * (1 - seen[list(taken.values())].sum(axis=0))) - multipliers
            first, end = first_node[satellite : satellite + 2]
            taken[satellite] = first + gains[first:end].argmax()
        nodes = [taken[satellite] for satellite in range(count)]
        covered = reward @ seen[nodes].any(axis=0)
        if covered - multipliers[nodes].sum() > floor:
            found[tuple(nodes)] = covered
    return found


@twin_of(find_columns)
def test_the_pricing_heuristic_finds_the_same_local_optima():
    total = 0
    for seed in FEW_SEEDS:
        problem, rng = (
            random_problem(seed, satellites=4, stages=2, cells=150),
            np.random.default_rng(seed),
        )
        for stage in problem.stages:
            stage.threshold[:] = 1
        model, bundle = build_model(problem), bundles.empty_bundle(2, 4)
        seen, reward, _, _ = visibility(problem, model)
        first_node, draws = model.graph.first_node[1], rng.random((12, 8))
        multipliers = rng.uniform(0, 5, len(model.mask)) - model.mask
        floor = 0.8 * problem.stages[1].reward.sum() if seed % 2 else -np.inf
        find_columns(build_table(model.cells, 1, first_node), multipliers, bundle, 1, floor, draws)
        expected = plain_find_columns(seen, reward, first_node, multipliers, floor, draws)
        assert cuts(bundle, 1) == pytest.approx(expected)
        total += len(expected)
    assert total > len(FEW_SEEDS)
