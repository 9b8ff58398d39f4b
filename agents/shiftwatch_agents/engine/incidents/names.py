"""Columns of names, such as keys or leaves, told apart by 64-bit hashes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from shiftwatch.internal import kernel
from shiftwatch_agents.engine.columns.strings import StringColumn

_ODD = np.uint64(0x9E3779B97F4A7C15)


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
    def concatenate(cls, columns: Sequence["Names"]) -> Self:
        """A name may then stand twice, until `compacted`."""
        starts = np.cumsum([0, *(len(each.ids) for each in columns)]).tolist()
        codes = [
            each.codes.astype(np.int32) + at for each, at in zip(columns, starts, strict=False)
        ]
        if not columns[0].parts:
            return cls.of([], np.concatenate(codes))
        parts = [_joined(same) for same in zip(*(each.parts for each in columns), strict=True)]
        return cls(np.concatenate(codes), np.concatenate([each.ids for each in columns]), parts)

    @property
    def row_ids(self) -> np.ndarray:
        """The hash of each row's name."""
        return self.ids[self.codes]

    def take(self, rows: np.ndarray | slice) -> "Names":
        """The rows that `rows` selects."""
        return Names(self.codes[rows], self.ids, self.parts)

    def compacted(self) -> "Names":
        """Holds each name that a row has once, and no other."""
        is_used = np.zeros(len(self.ids), np.bool_)
        is_used[self.codes] = True
        used = np.flatnonzero(is_used)
        groups, firsts = group(self.ids[used])
        recoded, kept = np.zeros(len(self.ids), np.int32), used[firsts]
        recoded[used] = groups
        parts = [StringColumn.concatenate([part.take(kept)]) for part in self.parts]
        return Names(recoded[self.codes], self.ids[kept], parts)


def _joined(columns: Sequence[StringColumn]) -> StringColumn:
    offsets = np.cumsum([0, *(len(each.data) for each in columns)])
    shift = np.repeat(offsets[:-1], [len(each) for each in columns])
    return StringColumn(
        np.concatenate([each.data for each in columns]),
        np.concatenate([each.starts for each in columns]) + shift,
        np.concatenate([each.ends for each in columns]) + shift,
        np.concatenate([each.types for each in columns]),
    )


def hashes_of(texts: StringColumn, place: int) -> np.ndarray:
    """What each text adds to the hash of a name in which it is part number `place`."""
    ids = np.zeros(len(texts), np.uint64)
    add_hashes(texts.data, texts.starts, texts.ends, place, ids)
    return ids


def mixed(*columns: np.ndarray) -> np.ndarray:
    """One hash for each row of some columns of integers."""
    ids = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        ids += column.astype(np.uint64, copy=False)
        ids *= _ODD
        ids ^= ids >> np.uint64(29)
    return ids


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
