"""Columns of names, such as keys or leaves, told apart by 64-bit hashes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from shiftwatch.internal import kernel
from shiftwatch_agents.engine.columns.strings import StringColumn

_ODD = np.uint64(0x9E3779B97F4A7C15)
_NO_CODES = np.zeros(0, np.int32)


@dataclass(frozen=True)
class Names:
    """Row i has the name `codes[i]`. A name is one text from each of `parts`."""

    codes: np.ndarray
    ids: np.ndarray  # a hash of each name
    parts: Sequence[StringColumn]

    @classmethod
    def of(cls, parts: Sequence[StringColumn], codes: np.ndarray) -> Self:
        """Without parts, all rows have the same name."""
        if not parts:
            return cls(np.zeros(len(codes), np.int32), np.zeros(1, np.uint64), [])
        ids = np.zeros(len(parts[0]), np.uint64)
        for place, part in enumerate(parts):
            add_hashes(part.data, part.starts, part.ends, place, ids)
        return cls(codes, ids, parts)

    @classmethod
    def of_rows(cls, parts: Sequence[StringColumn], count: int) -> Self:
        """From a text of each part for each row. It copies them, and so holds on to no batch."""
        if not parts:
            return cls.of([], np.zeros(count, np.int32))
        ids = cls.of(parts, _NO_CODES).ids
        codes, firsts = group(ids)
        return cls(codes, ids.take(firsts), [part.take(firsts).compacted() for part in parts])

    @classmethod
    def concatenate(cls, columns: Sequence["Names"]) -> Self:
        """Holds each of their names once."""
        if not columns[0].parts:
            return cls.of([], np.concatenate([each.codes for each in columns]))
        ids = np.concatenate([each.ids for each in columns])
        recoded, firsts = group(ids)
        starts = np.cumsum([0, *(len(each.ids) for each in columns)])
        cuts, codes, pieces = firsts.searchsorted(starts), [], list[list[StringColumn]]()
        for at, each in enumerate(columns):
            codes.append(recoded[starts[at] : starts[at + 1]].take(each.codes))
            new = firsts[cuts[at] : cuts[at + 1]] - starts[at]
            if len(new) or not pieces:
                pieces.append([part.take(new) for part in each.parts])
        parts = [StringColumn.concatenate(same) for same in zip(*pieces, strict=True)]
        return cls(np.concatenate(codes), ids.take(firsts), parts)

    @property
    def row_ids(self) -> np.ndarray:
        """The hash of each row's name."""
        return self.ids.take(self.codes)

    def take(self, rows: np.ndarray | slice) -> "Names":
        """The rows that `rows` selects."""
        return Names(self.codes[rows], self.ids, self.parts)

    def compacted(self) -> "Names":
        """Holds each name that a row has once, and no other."""
        is_used = np.zeros(len(self.ids), np.bool_)
        is_used[self.codes] = True
        used = np.flatnonzero(is_used)
        groups, firsts = group(self.ids[used])
        if len(firsts) == len(self.ids) and all(map(_is_tight, self.parts)):
            return self
        recoded, kept = np.zeros(len(self.ids), np.int32), used[firsts]
        recoded[used] = groups
        parts = [part.take(kept).compacted() for part in self.parts]
        return Names(recoded.take(self.codes), self.ids.take(kept), parts)


def _is_tight(texts: StringColumn) -> bool:
    return len(texts.data) == texts.ends.sum() - texts.starts.sum()


def hashes_of(texts: StringColumn, place: int) -> np.ndarray:
    """What each text adds to the hash of a name in which it is part number `place`."""
    ids = np.zeros(len(texts), np.uint64)
    add_hashes(texts.data, texts.starts, texts.ends, place, ids)
    return ids


def mixed(*columns: np.ndarray) -> np.ndarray:
    """One hash for each row of some columns of integers."""
    ids = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        _mix_in(ids, np.require(column.astype(np.uint64, copy=False), requirements=("C", "W")))
    return ids


@kernel(allocates=False, inline="always")
def mix(state: np.uint64, number: np.uint64) -> np.uint64:
    """One step of `mixed`."""
    state = (state + number) * _ODD
    return state ^ (state >> np.uint64(29))


@kernel(allocates=False)
def _mix_in(ids: np.ndarray, column: np.ndarray) -> None:
    for i in range(len(ids)):
        ids[i] = mix(ids[i], column[i])


@kernel(allocates=False)
def add_hashes(
    data: np.ndarray, starts: np.ndarray, ends: np.ndarray, place: int, ids: np.ndarray
) -> None:
    """Saved state holds these hashes, so they may never change."""
    for i in range(len(starts)):
        state = np.uint64(0xCBF29CE484222325) + np.uint64(place) * _ODD
        for at in range(starts[i], ends[i]):
            state = (state ^ data[np.uint64(at)]) * np.uint64(0x100000001B3)
        state = (state ^ (state >> np.uint64(32))) * _ODD
        ids[i] += state ^ (state >> np.uint64(29))


def group(ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Numbers the distinct hashes as they come. Gives each row's number, and their first rows."""
    slots = np.zeros(1 << (2 * len(ids)).bit_length(), np.int32)
    groups, firsts = np.empty(len(ids), np.int32), np.empty(len(ids), np.int32)
    return groups, firsts[: _group(np.ascontiguousarray(ids), slots, groups, firsts)]


@kernel(allocates=False)
def _group(ids: np.ndarray, slots: np.ndarray, groups: np.ndarray, firsts: np.ndarray) -> int:
    mask, count = len(slots) - 1, 0
    for i in range(len(ids)):
        slot = np.int64(ids[i] >> np.uint64(20)) & mask
        while slots[slot] and ids[slots[slot] - 1] != ids[i]:
            slot = (slot + 1) & mask
        if slots[slot]:
            groups[i] = groups[slots[slot] - 1]
        else:
            slots[slot], groups[i], firsts[count] = i + 1, count, i
            count += 1
    return count
