"""Asks the processor for memory that a later episode of the same step will need.

Thousands of episodes do not fit in its cache, and each would otherwise wait for its own data.
"""

from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from qbandits._jit import jit_inline

_LINE_BYTES = 64


@jit_inline
def prefetch(array: NDArray[Any], row: int, start: int, stop: int) -> None:
    """Hint that ``array[row, start:stop]`` is wanted soon. Nothing is read, so nothing can fail."""
    step = _LINE_BYTES // array.itemsize
    for column in range(start, stop, step):
        _prefetch(array, row * array.shape[1] + column)  # type: ignore[call-arg]


@intrinsic
def _prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Emit LLVM's prefetch for an entry of a contiguous array, counted as if it were flat."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] + [cgutils.int32_t] * 3)
        declare: Any = cgutils.get_or_insert_function
        function = declare(builder.module, kind, "llvm.prefetch.p0")
        for_reading, keep_close, is_data = (cgutils.int32_t(flag) for flag in (0, 3, 1))
        builder.call(function, [address, for_reading, keep_close, is_data])

    return types.void(array, types.intp), generate
