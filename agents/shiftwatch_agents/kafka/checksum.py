"""CRC-32C inside a kernel, by the processor's own instruction where it has one."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from shiftwatch.internal import kernel
from shiftwatch_agents.engine.columns.words import intrinsic, word_at

_POLYNOMIAL = 0x82F63B78


def _table() -> np.ndarray:
    table = np.arange(256, dtype=np.int64)
    for _ in range(8):
        table = table >> 1 ^ (table & 1) * _POLYNOMIAL
    return table


_TABLE = _table()


def _instruction(context: Any) -> str | None:
    triple, _, features = context.codegen().magic_tuple()
    if triple.startswith("x86_64") and "+crc32" in features.split(","):
        return "llvm.x86.sse42.crc32.64.64"
    is_arm = triple.startswith(("aarch64", "arm64"))
    return "llvm.aarch64.crc32cx" if is_arm and "+crc" in features.split(",") else None


@intrinsic
def _add_word(_typing: Any, _crc: Any, _word: Any) -> Any:
    """The checksum after 8 more bytes; or -1, if the processor has no instruction for that."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        long = ir.IntType(64)
        if not (name := _instruction(context)):
            return long(-1)
        width = long if "x86" in name else ir.IntType(32)
        shape = ir.FunctionType(width, [width, long])
        function = cgutils.get_or_insert_function(builder.module, shape, name)
        crc = builder.call(function, [builder.trunc(arguments[0], width), arguments[1]])
        return builder.zext(crc, long)

    return types.int64(types.int64, types.int64), generate


@kernel(allocates=False)
def crc32c(data: np.ndarray, at: int, end: int) -> int:
    crc = 0xFFFFFFFF
    if _add_word(0, 0) >= 0:
        for _ in range((end - at) // 8):
            crc = _add_word(crc, word_at(data, at))
            at += 8
    for k in range(at, end):
        crc = crc >> 8 ^ _TABLE[(crc ^ data[np.uint64(k)]) & 0xFF]
    return crc ^ 0xFFFFFFFF
