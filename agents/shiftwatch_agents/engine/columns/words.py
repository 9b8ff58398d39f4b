"""Lets a kernel look at 8 or 16 bytes at once.

The caller must know that they lie inside the array. With numba's bounds checks on, these check too.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

_BYTE, _LONG = ir.IntType(8), ir.IntType(64)
WIDTH = 16

intrinsic: Any = extending.intrinsic  # its callers leave out the first argument


def _load(context: Any, builder: Any, signature: Any, arguments: Any, shape: Any, size: int) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    if context.enable_boundscheck:
        for at in (arguments[1], builder.add(arguments[1], _LONG(size - 1))):
            cgutils.do_boundscheck(context, builder, at, array.nitems)
    address = builder.bitcast(builder.gep(array.data, [arguments[1]]), shape.as_pointer())
    return builder.load(address, align=1)


@intrinsic
def word_at(_typing: Any, data: Any, _at: Any) -> Any:
    """The 8 bytes from `at`, as a little-endian number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _load(context, builder, signature, arguments, _LONG, 8)

    return types.int64(data, types.int64), generate


@intrinsic
def plain_run(_typing: Any, data: Any, _at: Any) -> Any:
    """How many of the WIDTH bytes from `at` stand for themselves in a JSON string."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(_BYTE, WIDTH)
        chunk = _load(context, builder, signature, arguments, vector, WIDTH)
        stops = builder.icmp_signed("<", chunk, vector([32] * WIDTH))  # and all beyond ASCII
        for byte in b'"\\':
            stops = builder.or_(stops, builder.icmp_signed("==", chunk, vector([byte] * WIDTH)))
        mask = builder.bitcast(stops, ir.IntType(WIDTH))
        return builder.zext(builder.cttz(mask, ir.IntType(1)(0)), _LONG)

    return types.int64(data, types.int64), generate
