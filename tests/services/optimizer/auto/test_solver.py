import time
from dataclasses import replace
from threading import Event

import numpy as np
import pytest

from rephase_services.optimizer import auto, methods, scoring
from rephase_services.optimizer.auto import branch_and_bound, oracles, solver
from rephase_services.optimizer.auto.decomposition import Decomposition
from rephase_services.optimizer.engine import Control, is_proven
from rephase_services.optimizer.problem import Problem
from tests.services.optimizer.random_problems import (
    affordable_paths,
    brute_force,
    configuration_rewards,
    general_problem,
    random_problem,
)


def check_plan(problem, result):
    assert scoring.is_feasible(problem, result.slots)
    assert scoring.stage_rewards(problem, result.slots).sum() == pytest.approx(result.reward)


def check_optimal(problem):
    optimum, reports = brute_force(problem), []
    result = auto.solve(problem, Control(report=reports.append))
    assert result.reward == pytest.approx(optimum, rel=1e-6, abs=1e-9)
    assert is_proven(result.reward, result.upper_bound, problem.has_whole_rewards)
    for report in [*reports, result]:
        check_plan(problem, report)
        assert report.upper_bound >= optimum - 1e-14 * abs(optimum)


def crowded(seed):
    return random_problem(seed, satellites=3, stages=3, slots=6, cells=80)


@pytest.mark.parametrize("first", range(0, 600, 100))
def test_agrees_with_brute_force(first):
    for seed in range(first, first + 100):
        check_optimal(random_problem(seed))


@pytest.mark.parametrize("first", range(0, 200, 100))
def test_agrees_with_brute_force_on_spanning_demands_and_sparse_costs(first):
    for seed in range(first, first + 100):
        check_optimal(general_problem(seed))


@pytest.mark.parametrize(
    ("pool_size", "open_bytes"), [(0, 0), (0, 1 << 30), (12, 1 << 30), (1000, 1 << 30)]
)
def test_branching_alone_finds_the_optimum(monkeypatch, pool_size, open_bytes):
    """With hardly any work on multipliers or plans, the proof must come from branching and fixing.
    A small pool holds only some stages, and with no memory the search goes depth first."""
    monkeypatch.setattr(branch_and_bound, "_MOST_OPEN_BYTES", open_bytes)
    monkeypatch.setattr(branch_and_bound, "dive", lambda *_: None)
    monkeypatch.setattr(Decomposition, "improve_plan", lambda _: None)
    splits = []
    split = branch_and_bound.split
    monkeypatch.setattr(branch_and_bound, "split", lambda *given: splits.append(1) or split(*given))
    for name in ("_ROOT_STEPS", "_STEPS", "_ROOT_ROUNDS", "_BRANCH_ROUNDS"):
        monkeypatch.setattr(branch_and_bound, name, 1)
    monkeypatch.setattr(oracles, "_MOST_COLUMNS", pool_size)
    for seed in range(40):
        check_optimal(crowded(seed))
    assert len(splits) > 20


@pytest.mark.parametrize("gap", [0, 0.03])
def test_a_copy_of_the_open_slots_holds_the_optimum(monkeypatch, gap):
    sizes = []
    open_slots = solver.open_slots

    def counted(problem, first_node, is_open):
        sizes.append(is_open.mean())
        return open_slots(problem, first_node, is_open)

    monkeypatch.setattr(solver, "open_slots", counted)
    monkeypatch.setattr(solver, "_FEW_OPEN", 1.0)
    for seed in range(200):
        problem = random_problem(seed, satellites=3, stages=3, slots=4, cells=8 + seed % 20)
        optimum, reports = brute_force(problem), []
        result = auto.solve(problem, Control(relative_gap=gap, report=reports.append))
        assert result.upper_bound - result.reward <= max(gap, 1e-6) * abs(result.reward) + 1e-9
        for report in [*reports, result]:
            check_plan(problem, report)
            assert report.upper_bound >= optimum - 1e-12
    assert len(sizes) > 40
    assert min(sizes) < 0.5


def test_satellites_that_cannot_move_are_still_counted():
    for seed in range(60):
        problem = random_problem(seed, satellites=7, stages=2, slots=2, cells=30)
        stays = np.random.default_rng(seed).random(7) < 0.7
        check_optimal(replace(problem, budget_m_s=np.where(stays, 0.0, problem.budget_m_s)))


@pytest.mark.parametrize("scale", [1e-9, 1000, 1e10 + 1])
def test_the_unit_of_reward_does_not_matter(scale):
    for seed in range(25):
        problem = random_problem(seed)
        stages = tuple(replace(stage, reward=stage.reward * scale) for stage in problem.stages)
        check_optimal(replace(problem, stages=stages))


@pytest.mark.parametrize("draw", [random_problem, general_problem])
def test_no_satellite_has_a_cheaper_path_that_keeps_the_reward(draw):
    for seed in range(80):
        problem = draw(seed)
        result = auto.solve(problem, Control())
        spent_m_s = scoring.move_costs_m_s(problem, result.slots).sum(axis=1)
        for satellite in range(problem.satellite_count):
            paths, costs_m_s, _ = affordable_paths(problem, satellite)
            for path in paths[costs_m_s < spent_m_s[satellite] - 1e-9]:
                slots = result.slots.copy()
                slots[satellite] = path
                assert scoring.stage_rewards(problem, slots).sum() < result.reward - 1e-9


def test_one_stage_spends_the_least_over_the_whole_fleet():
    for seed in range(150):
        draw = random_problem if seed % 3 else general_problem  # Those have sparse costs only.
        problem = draw(seed, satellites=3, stages=1, cells=6)
        fleet = [affordable_paths(problem, satellite) for satellite in range(3)]
        paths, costs_m_s, on_moves = zip(*fleet, strict=True)
        table = configuration_rewards(problem.stages[0])
        rewards = table[np.ix_(*(path[:, 0] for path in paths))] + sum(np.ix_(*on_moves))
        least_m_s = sum(np.ix_(*costs_m_s))[rewards >= rewards.max() - 1e-9].min()
        slots = auto.solve(problem, Control()).slots
        assert scoring.move_costs_m_s(problem, slots).sum() == pytest.approx(least_m_s)


def test_a_proof_gives_the_same_plan_every_time():
    problem = random_problem(4, satellites=4, stages=4, slots=12, cells=200)
    first, *others = (auto.solve(problem, Control()) for _ in range(4))
    assert all(np.array_equal(first.slots, other.slots) for other in others)


def test_the_tree_is_the_same_on_any_number_of_cores(monkeypatch):
    problem = random_problem(4, satellites=4, stages=4, slots=12, cells=200)
    for name in ("_ROOT_STEPS", "_STEPS", "_ROOT_ROUNDS", "_BRANCH_ROUNDS"):
        monkeypatch.setattr(branch_and_bound, name, 1)
    courses, take_next = [], branch_and_bound._take_next

    def noted(waiting):
        part = take_next(waiting)
        courses[-1].append((part.rank, part.mask.tobytes()))
        return part

    monkeypatch.setattr(branch_and_bound, "_take_next", noted)
    for cores in 1, 2, 4, 4:
        monkeypatch.setattr("os.cpu_count", lambda cores=cores: cores)
        courses.append([])
        courses[-1].append(auto.solve(problem, Control()).slots.tobytes())
    assert len(courses[0]) > 20
    assert all(course == courses[0] for course in courses)


@pytest.mark.parametrize("lookahead", [0, 1])
def test_policies_decide_as_they_do_over_brute_force(lookahead):
    for seed in range(24):
        problem = general_problem(seed, satellites=2, stages=3, slots=3)

        def engine(window, control):
            result = auto.solve(window, control)
            assert result.reward == pytest.approx(brute_force(window))
            return result

        result = methods.solve(problem, engine, Control(), lookahead).result
        check_plan(problem, result)
        assert result.upper_bound >= brute_force(problem) - 1e-9


def test_the_order_of_the_satellites_does_not_matter_beyond_brute_force():
    for seed in range(8):
        problem = random_problem(seed, satellites=4, stages=4, slots=10, cells=120)
        stages = tuple(replace(one, satellites=one.satellites[::-1]) for one in problem.stages)
        mirrored = Problem(stages, problem.budget_m_s[::-1].copy())
        results = [auto.solve(one, Control()) for one in (problem, mirrored)]
        assert results[0].reward == pytest.approx(results[1].reward, rel=1e-6)


def test_a_gap_that_is_asked_for_is_kept():
    for seed in range(40):
        problem = crowded(seed)
        result = auto.solve(problem, Control(relative_gap=0.05))
        assert result.upper_bound >= brute_force(problem) - 1e-9
        assert result.upper_bound - result.reward <= 0.05 * abs(result.reward) + 1e-9


def test_a_loose_gap_does_not_loosen_a_bound_that_is_known():
    problem = random_problem(3, satellites=1, stages=3, cells=200)
    result = auto.solve(problem, Control(relative_gap=0.5))
    assert result.upper_bound == pytest.approx(brute_force(problem))


@pytest.mark.parametrize("satellites", [5, 10, 30])
def test_stopped_at_any_time_it_gives_a_plan_and_a_bound(satellites):
    problem = random_problem(2, satellites=satellites, stages=5, slots=40, cells=2000)
    cancelled = Event()
    cancelled.set()
    controls = Control(cancelled=cancelled), Control(deadline_s=time.monotonic() + 0.3)
    results = [auto.solve(problem, control) for control in controls]
    for result in results:
        check_plan(problem, result)
        assert result.upper_bound >= max(other.reward for other in results)
