"""Lets a kernel look at 8 or 16 bytes at once.

The caller must know that they lie inside the array. With numba's bounds checks on, these check too.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from shiftwatch.internal import kernel

_BYTE, _LONG = ir.IntType(8), ir.IntType(64)
WIDTH = 16

intrinsic: Any = extending.intrinsic  # its callers leave out the first argument


def _address(context: Any, builder: Any, kind: Any, data: Any, at: Any, size: int) -> Any:
    array = context.make_array(kind)(context, builder, data)
    if context.enable_boundscheck:
        for each in (at, builder.add(at, _LONG(size - 1))):
            cgutils.do_boundscheck(context, builder, each, array.nitems)
    return builder.gep(array.data, [at])


def _load(context: Any, builder: Any, signature: Any, arguments: Any, shape: Any, size: int) -> Any:
    address = _address(context, builder, signature.args[0], arguments[0], arguments[1], size)
    return builder.load(builder.bitcast(address, shape.as_pointer()), align=1)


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


@intrinsic
def _move(_typing: Any, data: Any, _at: Any, out: Any, _put: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(_BYTE, WIDTH)
        chunk = _load(context, builder, signature, arguments, vector, WIDTH)
        address = _address(context, builder, out, arguments[2], arguments[3], WIDTH)
        builder.store(chunk, builder.bitcast(address, vector.as_pointer()), align=1)

    return types.void(data, types.int64, out, types.int64), generate


@kernel(allocates=False, forceinline=True)
def append_bytes(data: np.ndarray, start: int, end: int, out: np.ndarray, put: int) -> int:
    """Returns their end in `out`. They move WIDTH at a time, which spoils the bytes after."""
    if end + WIDTH <= len(data) and put + end - start + WIDTH <= len(out):
        _move(data, start, out, put)
        for k in range(WIDTH, end - start, WIDTH):
            _move(data, start + k, out, put + k)
    else:
        for k in range(end - start):
            out[np.uint64(put + k)] = data[np.uint64(start + k)]
    return put + end - start
