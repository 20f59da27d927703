"""Rows of 16-bit values, one for each level of fuel, held in the processor's vector registers.

numba's own loops would load and store the row again for every move, and take twice as long.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from rephase_services.optimizer.auto.labels import LEVELS


def _raise_row(_typing_context: Any, row: Any, source: Any, starts: Any, count: Any) -> Any:
    """For the first `count` starts: `row = maximum(row, source[start : start + LEVELS])`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        own, others, offsets = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args[:3], arguments, strict=False)
        )
        row_pointer = ir.VectorType(ir.IntType(16), LEVELS).as_pointer()
        own = builder.bitcast(own, row_pointer)
        highest = cgutils.alloca_once_value(builder, builder.load(own, align=2))
        with cgutils.for_range(builder, arguments[3]) as loop:
            start = builder.gep(others, [builder.load(builder.gep(offsets, [loop.index]))])
            new = builder.load(builder.bitcast(start, row_pointer), align=2)
            old = builder.load(highest)
            builder.store(builder.select(builder.icmp_unsigned(">", new, old), new, old), highest)
        builder.store(builder.load(highest), own, align=2)

    return types.void(row, source, starts, count), generate


raise_row = cast(Callable[[Any, Any, Any, Any], None], intrinsic(_raise_row))
