"""Kernels that take Kafka's record batches (format 2) apart."""

from typing import Any

import numpy as np

from shiftwatch.internal import kernel
from shiftwatch_agents.kafka.checksum import crc32c

HEADER_SIZE = 61
CODEC, TRANSACTIONAL, CONTROL = 0x07, 0x10, 0x20
# A batch's columns. START and END enclose its records.
BASE, LAST, FLAGS, TIME, PRODUCER, COUNT, START, END = range(8)
# A record's rows. The last three take two each, for a start and an end.
OFFSET, TIMESTAMP, KEY, VALUE, HEADERS = 0, 1, 2, 4, 6
SOUND, OLD_FORMAT, WRONG_CHECKSUM, WRONG_LENGTH = range(4)

_APPEND_TIME = 0x08
_LENGTH_END, _CRC_END = 12, 21


@kernel(allocates=False, nogil=True)
def find_batches(raw: np.ndarray, batches: np.ndarray) -> tuple[int, int]:
    """Returns how many are whole and sound, and what is wrong with the next."""
    at = count = 0
    while at + _CRC_END <= len(raw):
        batch = batches[count]
        batch[BASE], end = _number(raw, at, 8), at + _LENGTH_END + _number(raw, at + 8, 4)
        if raw[at + 16] != 2:
            return count, OLD_FORMAT
        if end < at + HEADER_SIZE:
            return count, WRONG_LENGTH
        if end > len(raw):
            break  # a fetch ends wherever its bytes run out
        if crc32c(raw, at + _CRC_END, end) != _number(raw, at + 17, 4) & 0xFFFFFFFF:
            return count, WRONG_CHECKSUM
        batch[FLAGS], batch[LAST] = raw[at + 22], batch[BASE] + _number(raw, at + 23, 4)
        batch[TIME] = _number(raw, at + (35 if batch[FLAGS] & _APPEND_TIME else 27), 8)
        batch[PRODUCER], batch[COUNT] = _number(raw, at + 43, 8), _number(raw, at + 57, 4)
        batch[START], batch[END] = at + HEADER_SIZE, end
        at, count = end, count + 1
    return count, SOUND


@kernel(allocates=False, nogil=True)
def split_batches(
    data: np.ndarray, batches: np.ndarray, table: np.ndarray, is_null: np.ndarray
) -> int:
    """Returns how many batches hold what their headers say."""
    i = 0
    for b in range(len(batches)):
        at, batch_end = batches[b, START], batches[b, END]
        has_deltas = not batches[b, FLAGS] & _APPEND_TIME
        for _ in range(batches[b, COUNT]):
            length, at = varint(data, at, batch_end)
            if not 0 < length <= batch_end - at:
                return b
            end = at + length
            time_delta, at = varint(data, at + 1, end)
            offset_delta, at = varint(data, at, end)
            table[OFFSET, i] = batches[b, BASE] + offset_delta
            table[TIMESTAMP, i] = batches[b, TIME] + time_delta * has_deltas
            for part in range(2):
                length, at = varint(data, at, end)
                if max(length, 0) > end - at:
                    return b
                table[KEY + 2 * part, i], is_null[part, i] = at, length < 0
                at += max(length, 0)
                table[KEY + 2 * part + 1, i] = at
            table[HEADERS, i], table[HEADERS + 1, i] = at, end
            headers, at = varint(data, at, end)
            if not 0 <= headers <= end - at:
                return b
            for part in range(2 * headers):
                length, at = varint(data, at, end)
                if max(length, 0) > end - at or (length < 0 and part % 2 == 0):
                    return b
                at += max(length, 0)
            at, i = end, i + 1
        if at != batch_end:
            return b
    return len(batches)


@kernel(allocates=False, forceinline=True)
def varint(data: np.ndarray, at: int, end: int) -> tuple[int, int]:
    """A signed number, and the position after it, which is past `end` if it is broken."""
    value: Any = 0
    shift = 0
    while at < end and shift < 64:
        byte = np.int64(data[np.uint64(at)])
        value, shift, at = value | (byte & 0x7F) << shift, shift + 7, at + 1
        if byte < 0x80:
            return ((value >> 1) & (2**63 - 1)) ^ -(value & 1), at
    return 0, end + 1


@kernel(allocates=False, forceinline=True)
def _number(raw: np.ndarray, at: int, size: int) -> int:
    """Signed, and big-endian."""
    number: Any = np.int64(np.int8(raw[np.uint64(at)]))
    for k in range(1, size):
        number = number << 8 | np.int64(raw[np.uint64(at + k)])
    return number  # type: ignore[no-any-return]
