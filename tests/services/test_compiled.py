"""Kernels in fresh processes that share a cache, as the services and their workers do."""

import os
import subprocess
import sys

import pytest

KERNELS = """
import numpy as np
from rephase_services.compiled import kernel

@kernel
def squares(count):
    if count < 0:
        raise ValueError("negative")
    return np.arange(count) ** 2

@kernel
def total(count):
    return squares(count).sum()

@kernel
def last(count):
    return squares(count)[-1]

@kernel
def factorial(number):
    return 1 if number == 0 else number * factorial(number - 1)
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "sample.py").write_text(KERNELS)

    def run(code):
        subprocess.run(
            [sys.executable, "-c", f"import sys\nfrom sample import *\n{code}"],
            cwd=tmp_path,
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
            check=True,
        )

    return run


def test_a_cached_kernel_runs_without_the_compiler_and_can_be_copied_into_a_new_one(run):
    run("assert squares(3).tolist() == [0, 1, 4]")
    run(
        "assert squares(4).tolist() == [0, 1, 4, 9]\n"
        "assert 'numba.np.linalg' not in sys.modules\n"
        "assert total(4) == 14 and not squares.inner.signatures\n"
        "assert 'numba.np.linalg' in sys.modules"
    )


def test_a_kernel_that_only_kernels_call_is_compiled_once_and_still_raises(run):
    run("assert total(4) == 14")
    run(
        "assert last(4) == 9 and squares.inner.stats.cache_hits\n"
        "import pytest\n"
        "for caller in total, last:\n"
        "    with pytest.raises(ValueError, match='negative'):\n"
        "        caller(-1)"
    )


def test_a_kernel_may_call_itself(run):
    for _ in "compiled", "cached":
        run("assert factorial(5) == 120")


def test_a_kernels_cache_follows_the_intrinsics_and_constants_that_it_copies():
    from rephase_services.compiled import _files_behind
    from rephase_services.optimizer.auto import bits, labels, level_rows, paths, stages

    assert {labels.__file__, level_rows.__file__} <= _files_behind(paths.best_path.py_func)
    assert bits.__file__ in _files_behind(stages.search_stage.py_func)
