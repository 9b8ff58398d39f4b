"""Columns of names, such as keys or leaves, told apart by 64-bit hashes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from shiftwatch.internal import kernel
from shiftwatch_agents.engine.columns.strings import GrowingColumn, StringColumn
from shiftwatch_agents.engine.incidents.sums.numbering import Numbering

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
        """Holds each name that a row has once, and no other."""
        table = NameTable()
        added = [table.add(each) for each in columns]
        return cls(np.concatenate([each.codes for each in added]), added[-1].ids, added[-1].parts)

    @property
    def row_ids(self) -> np.ndarray:
        """The hash of each row's name."""
        return self.ids.take(self.codes)

    def take(self, rows: np.ndarray | slice) -> "Names":
        """The rows that `rows` selects."""
        return Names(self.codes[rows], self.ids, self.parts)

    def compacted(self) -> "Names":
        """Holds each name that a row has once, and no other."""
        return NameTable().add(self)


class NameTable:
    """Copies each new name once, under a code that then stays the same."""

    def __init__(self) -> None:
        self._numbering, self._parts = Numbering(), list[GrowingColumn]()

    def add(self, names: Names) -> Names:
        """The same rows, with the table's codes and all its names."""
        if not names.parts:
            return names
        self._parts = self._parts or [GrowingColumn() for _ in names.parts]
        codes, firsts = self._numbering.add(names.row_ids)
        new = names.codes.take(firsts).astype(np.int64, copy=False)
        parts = [own.extend(part, new) for own, part in zip(self._parts, names.parts, strict=True)]
        return Names(codes, self._numbering.ids, parts)


def hashes_of(texts: StringColumn, place: int) -> np.ndarray:
    """What each text adds to the hash of a name in which it is part number `place`."""
    ids = np.zeros(len(texts), np.uint64)
    add_hashes(texts.data, texts.starts, texts.ends, place, ids)
    return ids


@kernel(allocates=False, nogil=True)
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


def mixed(*columns: np.ndarray) -> np.ndarray:
    """One hash for each row of some columns of integers."""
    ids = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        _mix_in(ids, np.require(column.astype(np.uint64, copy=False), requirements=("C", "W")))
    return ids


@kernel(allocates=False, forceinline=True)
def mix(state: np.uint64, number: np.uint64) -> np.uint64:
    """One step of `mixed`."""
    state = (state + number) * _ODD
    return state ^ (state >> np.uint64(29))


@kernel(allocates=False, nogil=True)
def _mix_in(ids: np.ndarray, column: np.ndarray) -> None:
    for i in range(len(ids)):
        ids[i] = mix(ids[i], column[i])


def group(ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Numbers the distinct hashes as they come. Gives each row's number, and their first rows."""
    return Numbering().add(np.ascontiguousarray(ids))
