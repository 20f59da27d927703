"""How kernels are compiled. Importing this imports numba, so do it only where kernels live."""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher

Function = TypeVar("Function", bound=Callable[..., Any])

# A kernel that another hands a literal is compiled once more for each value, but not for these.
ZERO, NO, YES = cast(int, np.int64(0)), cast(bool, np.False_), cast(bool, np.True_)


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk and release the GIL.

    Import another file's kernels by name. numba's cache notices changes to a kernel's own file
    only, so a digest of those other files goes into the name that it is cached under.
    """
    return _compile(function)


def bare_kernel(function: Function) -> Function:
    """A kernel that neither makes nor returns an array, and so need not count references to them.

    Counting costs more than the work itself in a short kernel that is handed many arrays.
    """
    return _compile(function, _nrt=False)


def _compile(function: Function, **options: bool) -> Function:
    if files := sorted(_files_called_from(function)):
        digest = hashlib.sha256(b"".join(Path(file).read_bytes() for file in files))
        function.__qualname__ += f"_{digest.hexdigest()[:8]}"
    jit = numba.njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)
    return cast(Function, jit(function))


def _files_called_from(function: Callable[..., Any]) -> set[str]:
    imported = {
        inspect.getfile(value.py_func): value.py_func
        for value in function.__globals__.values()
        if isinstance(value, Dispatcher) and value.py_func.__module__ != function.__module__
    }
    return set(imported).union(*map(_files_called_from, imported.values()))
