import time
from dataclasses import replace

import numpy as np
import pytest

from rephase_services.optimizer.engine import Result
from rephase_services.optimizer.problem import Choices, Problem, Stage
from rephase_services.optimizer.workers.progress import Progress
from tests.services.optimizer.running import until

# Slot j sees j cells worth 1 each, and only the last slot is past the budget.
CHOICES = Choices(
    np.array([0, 0, 1, 3, 6]),
    np.array([0, 0, 1, 0, 1, 2], dtype=np.int32),
    np.array([[0.0, 1, 2, 9]]),
)
PROBLEM = Problem((Stage(np.ones(3), np.ones(3, dtype=np.int32), (CHOICES,)),), np.array([5.0]))


def result(slot, upper_bound=3.0):
    return Result(np.array([[slot]]), float(slot), upper_bound)


@pytest.fixture
def progress():
    return Progress(PROBLEM, result(0), time.monotonic())


@pytest.mark.parametrize(
    "wrong",
    [result(3), replace(result(1), reward=2.0), result(2, 1.0), result(2, np.nan), result(-2)],
    ids=["over budget", "wrong reward", "bound too low", "no bound", "negative slot"],
)
def test_an_engine_that_is_wrong_is_not_believed(progress, wrong):
    with pytest.raises(AssertionError, match="The engine"):
        progress.checked(wrong)


def test_whole_rewards_are_proven_only_by_a_bound_below_the_next(progress):
    assert progress.checked(result(2, 2.9)).proven_optimal
    assert not progress.checked(result(2, 3 - 1e-9)).proven_optimal


def test_the_first_plan_goes_at_once_and_the_last_of_a_burst_is_not_held_back(progress):
    sent = []
    with progress.sending(sent.append):
        assert [solution.reward for solution in sent] == [0]
        for _ in range(1000):
            progress.report(result(2))
            progress.report(result(1, 2.0))
        until(lambda: sent[-1].proven_optimal, 10)
    assert sent[-1].slots.tolist() == [[2]]
    assert len(sent) <= 3


def test_the_answer_is_the_best_plan_but_a_policy_keeps_its_own(progress):
    progress.report(result(2))
    assert progress.conclude(result(1), is_policy=False).reward == 2
    assert progress.conclude(result(1), is_policy=True).reward == 1


def test_rounding_does_not_bring_back_a_plan_that_costs_more():
    twins = Choices(np.array([0, 1, 2]), np.zeros(2, dtype=np.int32), np.array([[0.0, 4]]))
    problem = replace(PROBLEM, stages=(replace(PROBLEM.stages[0], satellites=(twins,)),))
    progress = Progress(problem, Result(np.array([[1]]), 1 + 1e-15, 2.0), time.monotonic())
    assert progress.conclude(Result(np.array([[0]]), 1.0, 1.0), False).slots.tolist() == [[0]]
