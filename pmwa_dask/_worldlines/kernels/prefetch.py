"""A hint that has the processor load part of an array before a kernel needs it. It changes no result."""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic
from numpy.typing import NDArray

from pmwa_dask._worldlines.kernels.jit import inner, u64

_FOR_READING = 0
_INTO_EVERY_CACHE = 3
_AS_DATA = 1


def _typed_and_lowered(typing_context: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.inttoptr(arguments[0], ir.IntType(8).as_pointer())
        operands = [pointer, *map(ir.IntType(32), (_FOR_READING, _INTO_EVERY_CACHE, _AS_DATA))]
        kind = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        builder.call(builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind), operands)
        return context.get_dummy_value()

    return numba.void(numba.uint64), emit


_prefetch_address: Any = intrinsic(_typed_and_lowered)


@inner
def prefetch(array: NDArray[Any], index: int) -> None:
    _prefetch_address(array.ctypes.data + u64(index * array.itemsize))
