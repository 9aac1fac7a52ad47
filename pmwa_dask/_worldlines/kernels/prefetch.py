"""A hint that has the processor load part of an array before a kernel needs it. It changes no result."""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

_FOR_READING = 0
_INTO_EVERY_CACHE = 3
_AS_DATA = 1


def _typed_and_lowered(typing_context: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        items = context.make_array(array)(context, builder, arguments[0]).data
        pointer = builder.bitcast(builder.gep(items, [arguments[1]]), ir.IntType(8).as_pointer())
        operands = [pointer, *map(ir.IntType(32), (_FOR_READING, _INTO_EVERY_CACHE, _AS_DATA))]
        kind = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        builder.call(builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind), operands)
        return context.get_dummy_value()

    return numba.void(array, numba.int64), emit


prefetch: Any = intrinsic(_typed_and_lowered)
"""Called with a contiguous array and an index."""
