"""Every stored value begins with its format's number, and ends with a CRC-32: it is sealed."""

import zlib

import numpy as np

from shiftwatch.internal import kernel
from shiftwatch_agents.engine.columns.strings import StringColumn

CHECKSUM_SIZE = 4
_CRC_OF_SEALED = 0x2144DF1C  # of anything that is followed by its own CRC-32
_STRIDE = 16

# Row n holds what each byte adds to the sum when n more bytes follow it.
_TABLES = np.array(
    [
        [zlib.crc32(bytes([byte, *[0] * n])) ^ zlib.crc32(bytes(n + 1)) for byte in range(256)]
        for n in range(_STRIDE)
    ],
    np.uint32,
)


def seal(content: bytes) -> bytes:
    """`content` with its checksum."""
    return content + zlib.crc32(content).to_bytes(CHECKSUM_SIZE, "little")


def seal_in_place(values: StringColumn) -> None:
    """Writes each value's checksum over its last bytes. The caller owns the column's data."""
    ends = values.ends - CHECKSUM_SIZE
    sums = _crc32(values.data, values.starts, ends, _TABLES).astype("<u4").view(np.uint8)
    data = values.data.view()
    data.flags.writeable = True
    data[(ends[:, np.newaxis] + np.arange(CHECKSUM_SIZE)).ravel()] = sums


def are_sealed(values: StringColumn) -> np.ndarray:
    """Which values have a right checksum."""
    sums = _crc32(values.data, values.starts, values.ends, _TABLES)
    return (sums == _CRC_OF_SEALED) & (values.lengths > CHECKSUM_SIZE)


@kernel
def _crc32(
    data: np.ndarray, starts: np.ndarray, ends: np.ndarray, tables: np.ndarray
) -> np.ndarray:
    """What `zlib.crc32` gives for each span, by slicing."""
    sums = np.empty(len(starts), np.int64)
    for i in range(len(starts)):
        crc, at = np.int64(0xFFFFFFFF), starts[i]
        while at + _STRIDE <= ends[i]:
            following = np.int64(0)
            for k in range(_STRIDE):
                byte = data[np.uint64(at + k)] ^ (crc >> 8 * k & 0xFF if k < 4 else 0)
                following ^= np.int64(tables[_STRIDE - 1 - k, np.uint64(byte)])
            crc, at = following, at + _STRIDE
        for rest in range(at, ends[i]):
            crc = np.int64(tables[0, (crc ^ data[rest]) & 0xFF]) ^ crc >> 8
        sums[i] = crc ^ 0xFFFFFFFF
    return sums
