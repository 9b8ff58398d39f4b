"""Finds each key's row. A dict would cost a Python object for every record and every key."""

import numpy as np

from shiftwatch.internal import AHEAD, Record, grown, kernel, prefetch
from shiftwatch_agents.engine.columns.strings import TEXT, StringColumn, same_bytes

NO_ROW = -1
_ENTRY = np.dtype([("start", "<i8"), ("length", "<i4"), ("hash", "<u4")])
_VACANT = -1  # as a length; `start` then links to the next vacant row
_TOTALS = np.dtype([("keys", "<i8"), ("rows", "<i8"), ("bytes", "<i8"), ("vacant", "<i8")])


class KeyIndex:
    """A hash table with linear probing over the keys' bytes. Rows of removed keys are reused."""

    def __init__(self) -> None:
        self._entries = np.zeros(16, _ENTRY)
        self._slots = np.zeros(32, np.int32)  # row + 1; a power of two, at most half full
        self._bytes = np.zeros(0, np.uint8)
        self._totals = np.array([(0, 0, 0, NO_ROW)], _TOTALS)

    def __len__(self) -> int:
        return int(self._totals["keys"][0])

    @property
    def capacity(self) -> int:
        """All rows are below this."""
        return len(self._entries)

    def rows(self, keys: StringColumn, limit: int = 0) -> np.ndarray:
        """Each key's row. New keys are added while there are fewer than `limit`, else NO_ROW."""
        rows, hashes, done = np.empty(len(keys), np.int64), keys.hashes(), 0
        while True:
            done = _look_up(
                self._slots, self._entries, self._bytes, self._totals,
                keys.data, keys.starts, keys.ends, hashes, done, limit, rows,
            )  # fmt: skip
            if done == len(keys):
                return rows
            self._make_room(int(keys.ends[done] - keys.starts[done]))

    def keys(self, rows: np.ndarray) -> StringColumn:
        """The keys that `rows` hold."""
        entries = self._entries[rows]
        ends = entries["start"] + entries["length"]
        return StringColumn(self._bytes, entries["start"], ends, np.full(len(rows), TEXT, np.uint8))

    def all_rows(self) -> np.ndarray:
        """The rows that hold a key."""
        return np.flatnonzero(self._entries["length"][: self._totals["rows"][0]] != _VACANT)

    def remove(self, rows: np.ndarray) -> None:
        """Frees `rows`, which are distinct and hold keys."""
        _remove(self._slots, self._entries, self._totals, rows)

    def _make_room(self, key_length: int) -> None:
        live = self.all_rows()
        if len(self) == self.capacity:
            self._entries = grown(self._entries, 2 * self.capacity)
            self._slots = np.zeros(2 * self.capacity, np.int32)
            _fill_slots(self._slots, self._entries, live)
        if self._totals["bytes"][0] + key_length > len(self._bytes):
            kept = StringColumn.concatenate([self.keys(live)])
            self._bytes = grown(kept.data, 2 * (len(kept.data) + key_length) + 1024)
            self._entries["start"][live] = kept.starts
            self._totals["bytes"] = len(kept.data)


@kernel(allocates=False, nogil=True)
def _look_up(
    slots: np.ndarray,
    entries: Record,
    stored: np.ndarray,
    all_totals: Record,
    data: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    hashes: np.ndarray,
    first: int,
    limit: int,
    rows: np.ndarray,
) -> int:
    """Returns how many keys are done: it stops at one for which there is no room."""
    mask, totals, last = len(slots) - 1, all_totals[0], len(starts) - 1
    for i in range(first, len(starts)):
        # A slot leads to an entry, and that to the key's bytes; each is asked for in its turn.
        prefetch(slots, hashes[min(i + 3 * AHEAD, last)] & mask)
        prefetch(entries, slots[hashes[min(i + 2 * AHEAD, last)] & mask] - 1)
        prefetch(stored, entries[slots[hashes[min(i + AHEAD, last)] & mask] - 1].start)
        slot, length = hashes[i] & mask, ends[i] - starts[i]
        while slots[slot]:
            entry = entries[slots[slot] - 1]
            alike = entry.hash == hashes[i] and entry.length == length
            if alike and same_bytes(data, starts[i], stored, entry.start, length):
                break
            slot = (slot + 1) & mask
        if not slots[slot] and totals.keys < limit:
            if totals.keys == len(entries) or totals.bytes + length > len(stored):
                return i
            if totals.vacant == NO_ROW:
                row = totals.rows
                totals.rows += 1
            else:
                row = totals.vacant
                totals.vacant = entries[row].start
            entry = entries[row]
            entry.start, entry.length, entry.hash = totals.bytes, length, hashes[i]
            for k in range(length):
                stored[totals.bytes + k] = data[starts[i] + k]
            totals.bytes += length
            totals.keys += 1
            slots[slot] = row + 1
        rows[i] = slots[slot] - 1
    return len(starts)


@kernel(allocates=False)
def _fill_slots(slots: np.ndarray, entries: Record, rows: np.ndarray) -> None:
    mask = len(slots) - 1
    for row in rows:
        slot = entries[row].hash & mask
        while slots[slot]:
            slot = (slot + 1) & mask
        slots[slot] = row + 1


@kernel(allocates=False)
def _remove(slots: np.ndarray, entries: Record, all_totals: Record, rows: np.ndarray) -> None:
    mask, totals = len(slots) - 1, all_totals[0]
    for row in rows:
        hole = entries[row].hash & mask
        while slots[hole] != row + 1:
            hole = (hole + 1) & mask
        # Later keys of the same run move back, unless that would put one before its home slot.
        slot = (hole + 1) & mask
        while slots[slot]:
            home = entries[slots[slot] - 1].hash & mask
            if (slot - home) & mask >= (slot - hole) & mask:
                slots[hole], hole = slots[slot], slot
            slot = (slot + 1) & mask
        slots[hole] = 0
        entries[row].start, entries[row].length = totals.vacant, _VACANT
        totals.vacant = row
        totals.keys -= 1
