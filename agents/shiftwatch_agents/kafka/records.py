"""Kafka's record batches (format 2) to columns, without a Python object for each record."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from aiokafka import codec
from aiokafka.record.util import calc_crc32c, decode_varint

from shiftwatch.internal import kernel
from shiftwatch_agents.engine.columns.strings import NULL, TEXT, StringColumn

# Offset, length, format, CRC, attributes, last offset delta, two timestamps, producer, count.
_BATCH = struct.Struct(">qi4xbIhiqqq6xi")
_LENGTH_END, _CRC_END = 12, 21
_CODEC, _APPEND_TIME, _TRANSACTIONAL, _CONTROL = 0x07, 0x08, 0x10, 0x20
_DECOMPRESS: dict[int, Any] = {
    1: codec.gzip_decode,
    2: codec.snappy_decode,
    3: codec.lz4_decode,
    4: codec.zstd_decode,
}
_MOST_BYTES = 8 * 2**20  # once decompressed; later batches are left for the next fetch
_OFFSET, _TIMESTAMP, _KEY, _VALUE, _HEADERS = 0, 1, 2, 4, 6  # rows; the last three take two each


class UnreadableBatch(ValueError):
    """What the broker sent is damaged, or older than Kafka 0.11."""


@dataclass(frozen=True)
class Records:
    """The committed records from offset `start` up to `stop`. Offsets may have holes."""

    start: int
    stop: int
    offsets: np.ndarray
    timestamps: np.ndarray  # milliseconds; negative if there is none
    keys: StringColumn
    values: StringColumn
    raw_headers: StringColumn

    def __len__(self) -> int:
        return len(self.offsets)

    def take(self, which: np.ndarray | slice, stop: int | None = None) -> "Records":
        texts = (part.take(which) for part in (self.keys, self.values, self.raw_headers))
        stop = self.stop if stop is None else stop
        return Records(self.start, stop, self.offsets[which], self.timestamps[which], *texts)

    def before(self, offset: int) -> "Records":
        if offset >= self.stop:
            return self
        return self.take(slice(np.searchsorted(self.offsets, offset)), offset)

    def headers(self, position: int) -> list[tuple[str, bytes | None]]:
        raw = bytearray(self.raw_headers.item(position) or b"")
        count, at = decode_varint(raw, 0)
        parts: list[Any] = []
        for _ in range(2 * count):
            length, at = decode_varint(raw, at)
            parts.append(None if length < 0 else bytes(raw[at : at + length]))
            at += max(length, 0)
        pairs = zip(parts[::2], parts[1::2], strict=True)
        return [(name.decode(errors="replace"), value) for name, value in pairs]


def read_records(raw: bytes, start: int, aborted: Sequence[tuple[int, int]] = ()) -> Records:
    """`aborted` lists the producer and first offset of each aborted transaction in `raw`."""
    view, at, stop, size = memoryview(raw), 0, start, 0
    upcoming, aborting = sorted(aborted, key=lambda entry: -entry[1]), set()
    payloads, batches = [], []
    while at + _BATCH.size <= len(raw) and size < _MOST_BYTES:
        base, length, magic, crc, flags, last, first_time, last_time, producer, count = (
            _BATCH.unpack_from(raw, at)
        )
        if magic != 2:
            raise UnreadableBatch(f"offset {base} has record format {magic}, from before 2017")
        end = at + _LENGTH_END + length
        if end > len(raw):
            break  # a fetch ends wherever its bytes run out
        if calc_crc32c(view[at + _CRC_END : end]) != crc:
            raise UnreadableBatch(f"the batch at offset {base} has a wrong checksum")
        payload, at, stop = view[at + _BATCH.size : end], end, max(stop, base + last + 1)
        while upcoming and upcoming[-1][1] <= base + last:
            aborting.add(upcoming.pop()[0])
        if flags & _CONTROL:
            aborting.discard(producer)
        elif count and not (flags & _TRANSACTIONAL and producer in aborting):
            payloads.append(_DECOMPRESS[flags & _CODEC](payload) if flags & _CODEC else payload)
            size += len(payloads[-1])
            is_stamped = flags & _APPEND_TIME
            batches.append((base, last_time if is_stamped else first_time, not is_stamped, count))
    return _columns(b"".join(payloads), np.array(batches, np.int64).reshape(-1, 4), start, stop)


def _columns(joined: bytes, batches: np.ndarray, start: int, stop: int) -> Records:
    data = np.frombuffer(joined, np.uint8)
    table = np.empty((_HEADERS + 2, int(batches[:, 3].sum())), np.int64)
    if not _split(data, batches, table):
        raise UnreadableBatch(f"a batch after offset {start} does not hold what its header says")
    table = table[:, np.searchsorted(table[_OFFSET], start) :]  # batches come whole

    def texts(row: int) -> StringColumn:
        starts, lengths = table[row], table[row + 1]
        return StringColumn(
            data, starts, starts + np.maximum(lengths, 0), np.where(lengths < 0, NULL, TEXT)
        )

    return Records(
        start, stop, table[_OFFSET], table[_TIMESTAMP], texts(_KEY), texts(_VALUE), texts(_HEADERS)
    )


@kernel(allocates=False, inline="always")
def _varint(data: np.ndarray, at: int) -> tuple[int, int]:
    value: Any = 0
    shift = 0
    while 0 <= at < len(data) and shift < 64:
        byte = np.int64(data[np.uint64(at)])
        value, shift, at = value | (byte & 0x7F) << shift, shift + 7, at + 1
        if byte < 0x80:
            return ((value >> 1) & (2**63 - 1)) ^ -(value & 1), at
    return 0, len(data) + 1


@kernel(allocates=False)
def _split(data: np.ndarray, batches: np.ndarray, table: np.ndarray) -> bool:
    at = i = 0
    for b in range(len(batches)):
        for _ in range(batches[b, 3]):
            length, at = _varint(data, at)
            end = at + length
            time_delta, at = _varint(data, at + 1)
            offset_delta, at = _varint(data, at)
            table[_OFFSET, i] = batches[b, 0] + offset_delta
            table[_TIMESTAMP, i] = batches[b, 1] + time_delta * batches[b, 2]
            for row in (_KEY, _VALUE):
                length, at = _varint(data, at)
                table[row, i], table[row + 1, i] = at, length
                at += min(max(length, 0), len(data))
            if not at < end <= len(data):
                return False
            table[_HEADERS, i], table[_HEADERS + 1, i] = at, end - at
            at, i = end, i + 1
    return at == len(data)
