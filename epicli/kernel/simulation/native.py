"""How these kernels are compiled, and the records that hold their state.

Python allocates all memory, so reference counting is off and passing arrays to a step is free.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from epicli.kernel.jit import helper, kernel

Record = Any  # one element of a structured array, passed by reference
Records = Any  # a structured array

entry = kernel(_nrt=False)
step = helper(_nrt=False)
inlined = helper(_nrt=False, forceinline=True)


def record(*, floats: str = "", integers: str = "") -> np.dtype:
    """A record with these fields, whose names are separated by spaces."""
    fields = [(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()]
    return np.dtype(fields, align=True)


def span(first: int, count: int) -> int:
    """One integer that stands for `count` consecutive records."""
    return first << 24 | count


@inlined
def unpack(span: int) -> tuple[int, int]:
    return span >> 24, span & (2**24 - 1)


@intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Start to load an element into the cache. The index need not be valid."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        word = cgutils.int32_t
        form = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, form, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(3), word(1)])

    return types.void(array, types.int64), generate
