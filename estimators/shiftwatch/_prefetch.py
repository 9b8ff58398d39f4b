"""Asks the processor to load a row early. With a million keys, each event's row is out of cache."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

AHEAD = 8  # events; memory answers within the time that these take
_LINE_BYTES, _MOST_BYTES = 64, 512
_FOR_READING, _KEEP_IN_ALL_CACHES, _DATA = 0, 3, 1


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    """For kernels, on a contiguous array. Only a hint, so `index` may be out of bounds."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        size = context.get_abi_sizeof(context.get_data_type(array.dtype))
        data = context.make_array(array)(context, builder, arguments[0]).data
        start = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        manner = [cgutils.int32_t(n) for n in (_FOR_READING, _KEEP_IN_ALL_CACHES, _DATA)]
        wanted = min(size, _MOST_BYTES)
        for offset in sorted({*range(0, wanted, _LINE_BYTES), max(wanted - 1, 0)}):
            builder.call(hint, [builder.gep(start, [cgutils.intp_t(offset)]), *manner])
        return context.get_dummy_value()

    return types.void(array, types.intp), generate


prefetch: Any = intrinsic(_prefetch)
