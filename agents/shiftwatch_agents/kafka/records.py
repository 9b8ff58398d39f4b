"""Kafka's record batches (format 2) to columns, without a Python object for each record."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from aiokafka.record.util import decode_varint

from shiftwatch_agents.engine.columns.strings import NULL, TEXT, StringColumn
from shiftwatch_agents.kafka import batch_parsing as b
from shiftwatch_agents.kafka.compression import DoesNotFit, inflate

MOST_INFLATED = 256 * 2**20  # of one batch
_MOST_BYTES = 8 * 2**20  # once inflated; later batches are left for the next fetch
_USUAL_ROOM = _MOST_BYTES + 4 * 2**20
# Large fetches cost less for each record, but what inflates too far is fetched twice.
SMALLEST_FETCH, _LARGEST_FETCH = 2**20, 4 * 2**20
_SMALLEST_RECORD = 7
_FAULTS = {
    b.OLD_FORMAT: "has a record format from before 2017",
    b.WRONG_CHECKSUM: "has a wrong checksum",
    b.WRONG_LENGTH: "does not hold what its header says",
}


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
    fetch_size: int = SMALLEST_FETCH  # how many bytes of this partition to ask for next

    def __len__(self) -> int:
        return len(self.offsets)

    def take(self, which: np.ndarray | slice, stop: int | None = None) -> "Records":
        keys, values, headers = (c.take(which) for c in (self.keys, self.values, self.raw_headers))
        stop = self.stop if stop is None else stop
        offsets, timestamps = self.offsets[which], self.timestamps[which]
        return Records(self.start, stop, offsets, timestamps, keys, values, headers)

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
    data = np.frombuffer(raw, np.uint8)
    data.flags.writeable = False
    batches = np.empty((len(raw) // b.HEADER_SIZE + 1, b.END + 1), np.int64)
    count, fault = b.find_batches(data, batches)
    if fault:
        raise _unreadable(batches[count], _FAULTS[fault])
    batches = batches[:count]
    kept = np.flatnonzero(_committed(batches, aborted) & (batches[:, b.COUNT] != 0))
    held, reached = batches[kept], batches[:, b.LAST]
    fetch_size = _LARGEST_FETCH
    if (held[:, b.FLAGS] & b.CODEC).any():
        sizes = held[:, b.END] - held[:, b.START]
        data, held = _inflated(data, held)
        fitting = _MOST_BYTES * int(sizes[: len(held)].sum()) // max(len(data), 1)
        fetch_size = min(max(fitting * 7 // 8, SMALLEST_FETCH), _LARGEST_FETCH)
        if len(held) < len(kept):
            reached = reached[: kept[len(held)]]
    return _columns(data, held, start, max(start, int(reached.max(initial=-1)) + 1), fetch_size)


def _committed(batches: np.ndarray, aborted: Sequence[tuple[int, int]]) -> np.ndarray:
    """Which batches hold records that count."""
    kept = batches[:, b.FLAGS] & b.CONTROL == 0
    upcoming, aborting = sorted(aborted, key=lambda entry: -entry[1]), set()
    listed = batches[:, [b.LAST, b.FLAGS, b.PRODUCER]].tolist() if aborted else []
    for row, (last, flags, producer) in enumerate(listed):
        while upcoming and upcoming[-1][1] <= last:
            aborting.add(upcoming.pop()[0])
        if flags & b.CONTROL:
            aborting.discard(producer)
        elif flags & b.TRANSACTIONAL and producer in aborting:
            kept[row] = False
    return kept


def _inflated(data: np.ndarray, batches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first batches' records in one array, and those batches with their places in it."""
    out, ends = np.empty(_USUAL_ROOM, np.uint8), [0]
    for flags, first, end in batches[:, [b.FLAGS, b.START, b.END]].tolist():
        codec, payload, put = flags & b.CODEC, data[first:end], ends[-1]
        try:
            ends.append(put + inflate(codec, payload, out[put:]))
        except DoesNotFit:
            if put:
                break  # it comes first in the next fetch
            out = np.empty(MOST_INFLATED, np.uint8)
            try:
                ends.append(inflate(codec, payload, out))
            except DoesNotFit as error:
                cause = f"is damaged, or inflates to over {MOST_INFLATED >> 20} MiB ({error})"
                raise _unreadable(batches[0], cause) from None
        if ends[-1] >= _MOST_BYTES:
            break
    batches = batches[: len(ends) - 1]
    batches[:, b.START], batches[:, b.END] = ends[:-1], ends[1:]
    # A few records must not hold on to all the room.
    out = out[: ends[-1]] if 4 * ends[-1] > len(out) else out[: ends[-1]].copy()
    out.flags.writeable = False
    return out, batches


def _columns(
    data: np.ndarray, batches: np.ndarray, start: int, stop: int, fetch_size: int
) -> Records:
    counts, sizes = batches[:, b.COUNT], batches[:, b.END] - batches[:, b.START]
    if (is_wrong := (counts < 0) | (counts * _SMALLEST_RECORD > sizes)).any():
        raise _unreadable(batches[is_wrong.argmax()], _FAULTS[b.WRONG_LENGTH])
    table = np.empty((b.HEADERS + 2, int(counts.sum())), np.int64)
    is_null = np.zeros((3, table.shape[1]), np.uint8)
    if (sound := b.split_batches(data, batches, table, is_null)) < len(batches):
        raise _unreadable(batches[sound], _FAULTS[b.WRONG_LENGTH])
    first = np.searchsorted(table[b.OFFSET], start)  # batches come whole
    table, types = table[:, first:], TEXT + (NULL - TEXT) * is_null[:, first:]
    keys, values, headers = (
        StringColumn(data, table[row], table[row + 1], types[part])
        for part, row in enumerate((b.KEY, b.VALUE, b.HEADERS))
    )
    return Records(
        start, stop, table[b.OFFSET], table[b.TIMESTAMP], keys, values, headers, fetch_size
    )


def _unreadable(batch: np.ndarray, cause: str) -> UnreadableBatch:
    return UnreadableBatch(f"the batch at offset {batch[b.BASE]} {cause}")
