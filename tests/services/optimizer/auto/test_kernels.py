"""Each compiled search against its plain numpy twin."""

import numpy as np
import pytest

from rephase_services.optimizer import scoring
from rephase_services.optimizer.auto.local_search import LocalSearch
from rephase_services.optimizer.auto.model import build_model
from rephase_services.optimizer.auto.paths import best_path, best_through
from rephase_services.optimizer.auto.stages import build_table, search_stage
from tests.services.optimizer.random_problems import (
    affordable_paths,
    configuration_rewards,
    random_problem,
)

SEEDS = range(120)


def valued_paths(seed):
    """A model, values with some nodes ruled out, and the first satellite's paths with theirs."""
    rng = np.random.default_rng(seed)
    problem = random_problem(seed, satellites=2, stages=int(rng.integers(1, 6)), slots=6)
    model = build_model(problem)
    value = rng.integers(-5, 6, len(model.bias)) + model.bias
    value[rng.random(len(value)) < 0.1] = -np.inf
    slots, costs_m_s, on_moves = affordable_paths(problem, 0)
    paths = slots + model.first_nodes[0]
    return model, value, paths, costs_m_s, value[paths].sum(axis=1) + on_moves


def test_best_path_is_the_cheapest_of_the_most_valuable():
    for seed in SEEDS:
        model, value, paths, costs_m_s, values = valued_paths(seed)
        path = np.zeros(model.stage_count, dtype=np.int64)
        assert best_path(model.graph, 0, value, -np.inf, 1e-9, path) == pytest.approx(values.max())
        if values.max() > -np.inf:
            chosen = (paths == path).all(axis=1).argmax()
            assert values[chosen] == pytest.approx(values.max())
            assert costs_m_s[chosen] == pytest.approx(costs_m_s[values > values.max() - 1e-9].min())
            assert best_path(model.graph, 0, value, values.max() + 0.01, 1e-9, path) == -np.inf


def test_best_through_each_node():
    for seed in SEEDS:
        model, value, paths, _, values = valued_paths(seed)
        floor = values.max() - 4.5
        expected, through = np.full((2, len(value)), -np.inf)
        np.maximum.at(expected, paths, np.where(values >= floor, values, -np.inf)[:, None])
        best_through(model.graph, 0, value, floor, through)
        assert through == pytest.approx(expected)


def test_a_stage_search_lists_every_configuration_above_its_floor():
    for seed in SEEDS:
        problem = random_problem(seed, stages=1, cells=150)
        model = build_model(problem)
        price = np.random.default_rng(seed).uniform(0, 40, len(model.bias)) - model.bias
        first_node = model.graph.first_node[0]
        prices = np.ix_(*np.split(price, first_node[1:-1]))
        values = configuration_rewards(problem.stages[0]) - sum(prices)
        floor = values.max() - 15
        found = np.empty((1000, problem.satellite_count), dtype=np.int32), np.empty(1000)
        table, stop = build_table(model.cells, 0, first_node), np.zeros(1, dtype=bool)
        count, _ = search_stage(table, price, (floor, np.inf, 10**6), found, stop)
        slots = found[0][:count] - first_node[:-1]
        assert sorted(slots.tolist()) == np.argwhere(values >= floor).tolist()
        assert found[1][:count] == pytest.approx(values[tuple(slots.T)])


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
