"""Counting bits with the processor's own instruction."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import types
from numba.extending import intrinsic

WORD_BITS = 64
ALL_BITS = np.uint64(2**WORD_BITS - 1)
NO_BITS = np.uint64(0)


def _popcount(_typing_context: Any, _word: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), generate


popcount = cast(Callable[[Any], int], intrinsic(_popcount))
