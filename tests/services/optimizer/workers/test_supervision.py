"""Workers whose engine misbehaves."""

from contextlib import closing

import pytest

from rephase_services.optimizer.reading.parts import read_problem
from rephase_services.optimizer.requests import Solution, SolveOptions, Termination
from rephase_services.optimizer.workers import pool, starting, supervision
from rephase_services.optimizer.workers.channel import Notice
from rephase_services.optimizer.workers.supervision import SolverFailedError, run_job
from tests.services.optimizer.random_problems import random_problem
from tests.services.optimizer.streams import parts_of

MEMORY_BYTES = 1 << 30
WORKER = """
import sys, time, types
import numpy as np
from rephase_services import optimizer
from rephase_services.optimizer.workers import __main__, jobs

optimizer.auto = types.SimpleNamespace(
    is_compiled=lambda search: {compile_s} == 0,
    warm_up=lambda searches: time.sleep({compile_s} * len(list(searches))),
    solve=lambda problem, control: {engine},
)
{first}
__main__.main()
"""


@pytest.fixture
def odd_pool(tmp_path, monkeypatch):
    def start(engine, compile_s=0, first="pass"):
        source = WORKER.format(engine=engine, compile_s=compile_s, first=first)
        (tmp_path / "odd_worker.py").write_text(source)
        monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
        monkeypatch.setattr(starting, "_MODULE", "odd_worker")
        return closing(pool.WorkerPool(1, MEMORY_BYTES))

    return start


@pytest.fixture
def run(odd_pool):
    def run(engine, compile_s=0, **limits):
        with odd_pool(engine, compile_s) as workers:
            yield from solve(workers, **limits)

    return run


def solve(workers, should_stop=lambda: False, time_limit_s=600, **limits):
    matrices = read_problem(parts_of(random_problem(1)), MEMORY_BYTES)
    options = SolveOptions(None, False, None, time_limit_s, 0.0)
    return run_job(workers, matrices, options, should_stop, **limits)


def next_worker(workers):
    with workers.borrow() as worker:
        return worker


@pytest.mark.skipif("sys.platform != 'linux'")
def test_the_memory_cap_ends_a_solve_with_its_best_plan(run):
    *_, last = run("np.empty(2 << 30, np.uint8)")
    assert last.termination is Termination.METHOD_END
    assert "memory limit" in last.warnings[0].message
    assert last.warnings[0].code == "SOLVER_STOPPED"


def test_an_engine_that_raises_fails_the_job_and_keeps_its_traceback_for_the_log(run):
    with pytest.raises(SolverFailedError) as caught:
        list(run("1 / 0"))
    assert "ZeroDivisionError" in caught.value.detail
    assert "ZeroDivisionError" not in str(caught.value)


def test_an_engine_that_ignores_a_cancellation_is_killed(odd_pool):
    updates = []
    with odd_pool("time.sleep(600)") as workers:
        first = next_worker(workers)
        for update in solve(workers, should_stop=lambda: bool(updates)):
            updates.append(update)
        assert next_worker(workers) is not first
    assert updates[-1].termination is Termination.CANCELLED


def test_callers_who_leave_do_not_kill_a_worker_that_is_starting(odd_pool):
    with odd_pool("jobs._first_result(problem)", first="time.sleep(0.7)") as workers:
        first = next_worker(workers)
        for _ in range(3):
            list(solve(workers, should_stop=lambda: True))
        assert next_worker(workers) is first
        *_, last = solve(workers)
    assert last.termination and not last.warnings


def test_a_worker_that_misses_a_deadline_while_compiling_goes_on_compiling(odd_pool):
    slow_end = "jobs._termination = lambda *_: time.sleep(0.8)"
    with odd_pool("1 / 0", compile_s=600, first=slow_end) as workers:
        first = next_worker(workers)
        *_, last = solve(workers, time_left_s=0.01)
        assert last.termination is Termination.TIME_LIMIT
        assert next_worker(workers) is first


def test_a_worker_that_never_starts_is_replaced_in_the_end(odd_pool, monkeypatch):
    monkeypatch.setattr(supervision, "_LOADING_GRACE_S", 0.1)
    with odd_pool("1 / 0", first="time.sleep(600)") as workers:
        first = next_worker(workers)
        assert not list(solve(workers, should_stop=lambda: True))
        assert next_worker(workers) is not first


def test_compiling_is_announced_and_does_not_count(run):
    notice, *_, last = run("jobs._first_result(problem)", compile_s=3, time_limit_s=2)
    assert isinstance(notice, Notice) and isinstance(last, Solution)
    assert last.solve_time_s < 2 and not last.warnings


def test_a_deadline_that_comes_while_compiling_still_gets_a_plan(run):
    *_, last = run("1 / 0", compile_s=600, time_left_s=1)
    assert last.termination is Termination.TIME_LIMIT
