"""How kernels are compiled. Importing this imports numba, so do it only where kernels live."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk and release the GIL.

    The cache notices changes to a kernel's own file only, so a kernel calls no kernel of another.
    """
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
