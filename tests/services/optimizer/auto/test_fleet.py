from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import linprog

from rephase_services.optimizer import scoring
from rephase_services.optimizer.auto.cell_multipliers import CellMultipliers
from rephase_services.optimizer.auto.fleet import FleetSearch
from rephase_services.optimizer.auto.incumbent import Incumbent
from rephase_services.optimizer.auto.model import build_model
from rephase_services.optimizer.auto.thread_pool import thread_pool_for
from rephase_services.optimizer.engine import Control
from rephase_services.optimizer.reachable import cheapest_plan
from tests.services.optimizer.random_problems import affordable_paths, brute_force, random_problem


def search(problem, rounds):
    model = build_model(problem)
    incumbent = Incumbent(model, cheapest_plan(problem) + model.first_nodes, 0.0)
    with thread_pool_for(Control()) as threads:
        FleetSearch(model, incumbent, threads).run(rounds)
    return model, incumbent.result()


def test_plan_and_bound_enclose_the_optimum():
    found = tightened = 0
    for seed in range(60):
        problem = random_problem(seed)
        optimum = brute_force(problem)
        model, result = search(problem, rounds=4)
        assert scoring.is_feasible(problem, result.slots)
        assert scoring.stage_rewards(problem, result.slots).sum() == pytest.approx(result.reward)
        assert result.upper_bound >= optimum - 1e-9
        found += result.reward >= optimum - 1e-9
        tightened += result.upper_bound < model.initial_bound - 1e-6
    assert found >= 55
    assert tightened >= 30


def test_goes_the_same_way_every_time():
    problem = random_problem(2, satellites=20, stages=3, slots=8, cells=3000)
    first, second = (search(problem, rounds=5)[1] for _ in range(2))
    assert np.array_equal(first.slots, second.slots)
    assert first.upper_bound == second.upper_bound


def best_mix_of_paths(problem):
    """The linear program over every affordable path, where one viewer covers a cell."""
    rewards = np.concatenate([stage.reward for stage in problem.stages])
    firsts = np.cumsum([0] + [len(stage.reward) for stage in problem.stages])
    seen, on_moves, counts = [], [], []
    for satellite in range(problem.satellite_count):
        paths, _, own = affordable_paths(problem, satellite)
        for path in paths:
            seen.append(np.zeros(len(rewards)))
            for stage, first, slot in zip(problem.stages, firsts, path, strict=False):
                seen[-1][first + stage.satellites[satellite].seen(slot)] = 1
        on_moves.extend(own)
        counts.append(len(paths))
    return -linprog(
        -np.concatenate([on_moves, rewards]),
        A_ub=np.hstack([-np.transpose(seen), np.eye(len(rewards))]),
        b_ub=np.zeros(len(rewards)),
        A_eq=np.pad(block_diag(*map(np.ones, counts)), ((0, 0), (0, len(rewards)))),
        b_eq=np.ones(len(counts)),
        bounds=(0, 1),
    ).fun


@pytest.mark.parametrize("seed", range(8))
def test_cell_multipliers_come_near_the_linear_program_in_a_hundred_steps(seed):
    problem = random_problem(seed, satellites=6, stages=2, slots=5, cells=100)
    stages = (replace(one, threshold=np.ones_like(one.threshold)) for one in problem.stages)
    problem = replace(problem, stages=tuple(stages))
    model, least = build_model(problem), best_mix_of_paths(problem)
    dual = CellMultipliers(model, cheapest_plan(problem) + model.first_nodes)
    for _ in range(100):
        dual.step()
    assert least - 1e-6 <= dual.bound <= least * 1.002
