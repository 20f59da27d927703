import numpy as np
import pytest

from rephase_services.optimizer import scoring
from rephase_services.optimizer.auto.local_search import LocalSearch
from rephase_services.optimizer.auto.model import build_model
from rephase_services.optimizer.auto.oracles import FIRST_EFFORT, SearchContext
from rephase_services.optimizer.auto.stage_response import respond_by_stage
from rephase_services.optimizer.auto.stage_tables import build_tables
from rephase_services.optimizer.auto.thread_pool import ThreadPool
from rephase_services.optimizer.problem import Choices, Problem, Stage
from rephase_services.optimizer.reachable import cheapest_plan
from tests.services.optimizer.random_problems import affordable_paths, random_problem


def responded(problem):
    """The reward after best responses alone, the reward after the stages', and the slots."""
    model, threads = build_model(problem), ThreadPool(np.zeros(1, dtype=bool), None)
    search = LocalSearch(model, cheapest_plan(problem) + model.first_nodes)
    search.descend()
    before = search.reward
    context = SearchContext(model, build_tables(model), threads, FIRST_EFFORT)
    respond_by_stage(context, search, range(model.stage_count))
    return before, search.reward, search.nodes - model.first_nodes


def test_two_satellites_swap_where_neither_gains_alone():
    """Each slot sees a large cell. After the swap, each sees a small one too."""
    starts, costs_m_s = np.array([0, 1, 3]), np.array([[0.0, 1.0]])
    first = Choices(starts, np.array([0, 1, 2], np.int32), costs_m_s)
    second = Choices(starts, np.array([1, 0, 3], np.int32), costs_m_s)
    stage = Stage(np.array([5.0, 5.0, 1.0, 1.0]), np.ones(4, np.int32), (first, second))
    before, after, slots = responded(Problem((stage,), np.ones(2)))
    assert (before, after, slots.tolist()) == (10, 12, [[1], [1]])


def test_the_plan_stays_within_the_budgets_and_gets_no_worse():
    better_count = 0
    for seed in range(150):
        problem = random_problem(seed, satellites=4, cells=40)
        before, after, slots = responded(problem)
        assert after == pytest.approx(scoring.stage_rewards(problem, slots).sum())
        assert after >= before - 1e-9
        for satellite, path in enumerate(slots.tolist()):
            assert path in affordable_paths(problem, satellite)[0].tolist()
        better_count += after > before + 1e-9
    assert better_count > 10
