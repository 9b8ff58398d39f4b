"""Adds each cell to the sum that it belongs to, as it comes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from shiftwatch.internal import kernel
from shiftwatch_agents.engine.incidents.sums.names import Names, mix
from shiftwatch_agents.engine.incidents.sums.numbering import Numbering

# What a cell counts for. In a crowded bucket, leaves and keys are summed apart.
BOTH, LEAF_ONLY, KEY_ONLY = range(3)
KEY_SLOTS = 1 << 14

# The columns of `Cells`: the numbers, and then the names.
_BUCKET, _ROLE, _BIN, _EVENTS, _TOTAL, _OUT_OF, _PRIORITY = range(7)
_LEAF, _KEY, _CATEGORY = range(3)

Columns = tuple[np.ndarray, ...]


class Adder:
    """A sum has the names of its cell with the least priority. All cells must share their codes."""

    def __init__(self, can_merge: bool = True) -> None:
        self.count, self._names = 0, list[Names]()
        self._numbering = Numbering() if can_merge else None
        self._numbers, self._codes = np.empty((7, 0), np.int64), np.empty((3, 0), np.int32)

    def add(self, numbers: Columns, names: Sequence[Names], is_crowded: Any) -> None:
        """Takes the columns of some cells. `is_crowded` is for each of them, or for all."""
        before, self._names = self.count, list(names)
        is_split = (numbers[_ROLE] == BOTH) & is_crowded
        if self._numbering:
            sums, new = self._numbering.add(ids_of(numbers, names, is_split))
        else:
            sums = new = np.arange(before, before + len(is_split), dtype=np.int32)
        self.count += len(new)
        if self.count > self._numbers.shape[1]:
            self._numbers = _widened(self._numbers[:, :before], 2 * self.count)
            self._codes = _widened(self._codes[:, :before], 2 * self.count)
        _add(numbers, *_coded(names), is_split, sums, before, self._numbers, self._codes)

    def columns(self) -> list[Any]:
        """The sums, as the fields of `Cells`. The next `add` changes them."""
        coded = zip(self._codes[:, : self.count], self._names, strict=True)
        return [*self._numbers[:, : self.count], *(Names(c, n.ids, n.parts) for c, n in coded)]


def ids_of(numbers: Columns, names: Sequence[Names], is_split: np.ndarray) -> np.ndarray:
    """Equal for the cells that can be added up. One that `is_split` has two: leaf and key."""
    ids = np.empty(len(is_split) + np.count_nonzero(is_split), np.uint64)
    _identify(numbers, *_coded(names), is_split, bool(names[_CATEGORY].parts), ids)
    return ids


def _coded(names: Sequence[Names]) -> tuple[Columns, Columns]:
    codes = tuple(np.ascontiguousarray(each.codes, np.int32) for each in names)
    return codes, tuple(each.ids for each in names)


def _widened(table: np.ndarray, room: int) -> np.ndarray:
    wider = np.empty((len(table), room), table.dtype)
    wider[:, : table.shape[1]] = table
    return wider


@kernel(allocates=False, nogil=True)
def _identify(
    numbers: Columns,
    codes: Columns,
    ids: Columns,
    is_split: np.ndarray,
    has_categories: bool,
    found: np.ndarray,
) -> None:
    zero, at = np.uint64(0), 0
    for i in range(len(is_split)):
        role = numbers[_ROLE][i] + is_split[i]
        for _ in range(1 + is_split[i]):
            leaf = zero if role == KEY_ONLY else ids[_LEAF][np.uint32(codes[_LEAF][i])]
            key = zero if role == LEAF_ONLY else ids[_KEY][np.uint32(codes[_KEY][i])]
            if role == KEY_ONLY:
                key %= np.uint64(KEY_SLOTS)
            if has_categories:
                leaf = mix(mix(zero, leaf), ids[_CATEGORY][np.uint32(codes[_CATEGORY][i])])
            place = mix(zero, np.uint64(numbers[_BUCKET][i] * 4 + role))
            found[np.uint64(at)] = mix(mix(mix(place, np.uint64(numbers[_BIN][i])), leaf), key)
            at, role = at + 1, role + 1


@kernel(allocates=False, nogil=True)
def _add(
    numbers: Columns,
    codes: Columns,
    ids: Columns,
    is_split: np.ndarray,
    sums: np.ndarray,
    count: int,
    held: np.ndarray,
    held_codes: np.ndarray,
) -> None:
    """`sums` says where each cell goes, or its two halves. New ones come in order from `count`."""
    buckets, roles, bins, events, totals, out_of, priorities = numbers
    (leaves, keys, categories), done = codes, 0
    for i in range(len(is_split)):
        for role in range(roles[i] + is_split[i], roles[i] + 2 * is_split[i] + 1):
            at, done = np.uint32(sums[np.uint64(done)]), done + 1
            if at == count:
                held[_BUCKET, at], held[_ROLE, at], held[_BIN, at] = buckets[i], role, bins[i]
                held[_EVENTS, at] = held[_TOTAL, at] = held[_OUT_OF, at] = 0
                held_codes[_CATEGORY, at], count, lends = categories[i], count + 1, True
            elif priorities[i] == held[_PRIORITY, at]:
                former = _tie(ids, held_codes[_LEAF, at], held_codes[_KEY, at])
                lends = bool(_tie(ids, leaves[i], keys[i]) > former)
            else:
                lends = priorities[i] < held[_PRIORITY, at]
            held[_EVENTS, at] += events[i]
            held[_TOTAL, at] += totals[i]
            held[_OUT_OF, at] += out_of[i]
            if lends:
                held[_PRIORITY, at] = priorities[i]
                held_codes[_LEAF, at], held_codes[_KEY, at] = leaves[i], keys[i]


@kernel(allocates=False, forceinline=True)
def _tie(ids: Columns, leaf: int, key: int) -> np.uint64:
    """Of two cells with the same priority, the one with the larger tie lends its names."""
    return mix(mix(np.uint64(0), ids[_KEY][key]), ids[_LEAF][leaf])
