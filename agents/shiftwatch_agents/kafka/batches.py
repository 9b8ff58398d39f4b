"""Writes Kafka's record batches (format 2), from single records or from whole columns."""

import struct
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from aiokafka import codec
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.util import calc_crc32c

from shiftwatch.internal import kernel
from shiftwatch_agents.engine.columns.strings import NULL, StringColumn

Headers = Sequence[tuple[str, bytes | None]]
Outgoing = tuple[bytes | None, bytes | None, Headers]  # key, value and headers

BATCH_BYTES = 900_000  # below the broker's default limit
REQUEST_OVERHEAD = 1000  # at most, for each batch: its header, and the names of producer and topic

# Offset, length, leader epoch, format and CRC. The CRC covers the rest: attributes, last offset
# delta, two timestamps, the producer with its epoch and sequence, and the count.
_FRONT, _REST = struct.Struct(">qiibI"), struct.Struct(">hiqqqhii")
_LENGTH_END, _TRANSACTIONAL = 12, 0x10
_MOST_OVERHEAD = 23  # of a record without headers
_CODECS: dict[str, tuple[int, Callable[[Any], bytes]]] = {
    "none": (0, bytes),
    "gzip": (1, partial(codec.gzip_encode, compresslevel=1)),
    "snappy": (2, partial(codec.snappy_encode, xerial_compatible=False)),  # as librdkafka does
    "lz4": (3, partial(codec.lz4_encode, level=1)),
    "zstd": (4, partial(codec.zstd_encode, level=1)),
}


class Batch(NamedTuple):
    """Compressed records, which lack only their producer."""

    payload: bytes
    size: int  # in records
    codec: int

    def signed(self, producer: int, epoch: int, sequence: int) -> bytes:
        """The batch as a transactional producer sends it."""
        now, attributes = round(time.time() * 1000), self.codec | _TRANSACTIONAL
        rest = _REST.pack(attributes, self.size - 1, now, now, producer, epoch, sequence, self.size)
        rest += self.payload
        return (
            _FRONT.pack(0, _FRONT.size - _LENGTH_END + len(rest), -1, 2, calc_crc32c(rest)) + rest
        )


def batches_of(records: Iterable[Outgoing], compression: str) -> Iterator[Batch]:
    """A record that is larger than a batch gets one to itself."""
    builder, count = _builder(), 0
    for key, value, headers in records:
        if builder.append(count, 0, key, value, [*headers]) is None:
            yield _compressed(builder.build()[_FRONT.size + _REST.size :], count, compression)
            builder, count = _builder(), 0
            builder.append(0, 0, key, value, [*headers])
        count += 1
    if count:
        yield _compressed(builder.build()[_FRONT.size + _REST.size :], count, compression)


class ColumnBatcher:
    """Collects one partition's records, without a Python object for each."""

    def __init__(self, compression: str) -> None:
        self._compression = compression
        self._pieces: list[Any] = []
        self._count = self.held_bytes = 0

    def add(self, keys: StringColumn, values: StringColumn) -> list[Batch]:
        """Returns the batches that became full. A NULL value makes a tombstone."""
        full, done = list[Batch](), 0
        room = int(keys.lengths.sum() + values.lengths.sum()) + _MOST_OVERHEAD * len(keys)
        encoded, is_null = np.empty(room, np.uint8), values.types == NULL
        while done < len(keys):
            stop, size = _encode(
                keys.data, keys.starts, keys.ends, values.data, values.starts, values.ends,
                is_null, done, self._count, BATCH_BYTES - self.held_bytes, encoded,
            )  # fmt: skip
            self._pieces.append(encoded[:size].data)
            self._count, self.held_bytes = self._count + stop - done, self.held_bytes + size
            done, encoded = stop, encoded[size:]
            if done < len(keys):
                full += self.finish()
        return full

    def finish(self) -> list[Batch]:
        """The batch of the records that it still holds, if there are any."""
        pieces, count = self._pieces, self._count
        self._pieces, self._count, self.held_bytes = [], 0, 0
        return [_compressed(b"".join(pieces), count, self._compression)] if count else []


def _builder() -> Any:
    return DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, BATCH_BYTES)


def _compressed(payload: Any, count: int, compression: str) -> Batch:
    number, compress = _CODECS[compression]
    return Batch(bytes(compress(bytes(payload))), count, number)


@kernel(allocates=False)
def _varint_size(number: int) -> int:
    size = 1
    while number >= 1 << (7 * size - 1):
        size += 1
    return size


@kernel(allocates=False)
def _put_varint(number: int, out: np.ndarray, at: int) -> int:
    rest = 2 * number if number >= 0 else 1  # zigzag; only -1 is ever negative
    while rest >= 0x80:
        out[at], rest, at = rest & 0x7F | 0x80, rest >> 7, at + 1
    out[at] = rest
    return at + 1


@kernel(allocates=False)
def _put_bytes(data: np.ndarray, start: int, length: int, out: np.ndarray, at: int) -> int:
    at = _put_varint(length, out, at)
    for k in range(length):
        out[np.uint64(at + k)] = data[np.uint64(start + k)]
    return at + max(length, 0)


@kernel(allocates=False)
def _encode(
    keys: np.ndarray,
    key_starts: np.ndarray,
    key_ends: np.ndarray,
    values: np.ndarray,
    value_starts: np.ndarray,
    value_ends: np.ndarray,
    is_null: np.ndarray,
    first: int,
    delta: int,
    room: int,
    out: np.ndarray,
) -> tuple[int, int]:
    """Writes records from `first` on while there is room. Returns where it stops, and the size."""
    at = 0
    for i in range(first, len(key_starts)):
        key_length = key_ends[i] - key_starts[i]
        value_length = -1 if is_null[i] else value_ends[i] - value_starts[i]
        length = 3 + _varint_size(delta) + _varint_size(key_length) + key_length
        length += _varint_size(value_length) + max(value_length, 0)
        if delta and at + _varint_size(length) + length > room:
            return i, at
        at = _put_varint(length, out, at)
        out[at], out[at + 1] = 0, 0  # attributes and timestamp delta
        at = _put_varint(delta, out, at + 2)
        at = _put_bytes(keys, key_starts[i], key_length, out, at)
        at = _put_bytes(values, value_starts[i], value_length, out, at)
        out[at], at, delta = 0, at + 1, delta + 1  # no headers
    return len(key_starts), at
