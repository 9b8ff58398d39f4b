"""A column of byte strings without a Python object for each.

Every field is text until a monitor says what it means. That is why 1 and "1" are one key, and
why a CSV cell and a JSON value give the same result.
"""

from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np

from shiftwatch.internal import kernel
from shiftwatch_agents.engine.columns.words import append_bytes

# What an element is. TEXT has bytes, and so has NESTED: its JSON. From NOT_JSON on, the whole
# record is unreadable.
MISSING, TEXT, NULL, NESTED, NOT_FINITE, NOT_JSON, NOT_OBJECT, TOO_DEEP, UNDECODABLE = range(9)


class StringColumn:
    """Element i is `data[starts[i]:ends[i]]`, if `types[i]` is TEXT."""

    __slots__ = ("data", "ends", "starts", "types")

    def __init__(
        self, data: np.ndarray, starts: np.ndarray, ends: np.ndarray, types: np.ndarray
    ) -> None:
        # Numba compiles anew for each flavour of array, so there is only one.
        self.data = data.view() if data.flags.writeable else data
        self.data.flags.writeable = False
        self.starts, self.ends = _usual(starts, np.int64), _usual(ends, np.int64)
        self.types = _usual(types, np.uint8)

    @classmethod
    def of(cls, items: Iterable[bytes | str | None]) -> Self:
        """From Python values; None is NULL."""
        given = list(items)
        parts = [item.encode() if isinstance(item, str) else item or b"" for item in given]
        texts = cls.packed(b"".join(parts), np.fromiter(map(len, parts), np.int64, len(parts)))
        texts.types[[item is None for item in given]] = NULL
        return texts

    @classmethod
    def packed(cls, data: bytes | np.ndarray, lengths: np.ndarray) -> Self:
        """From elements that lie end to end in `data`."""
        ends = np.cumsum(lengths, dtype=np.int64)
        types = np.full(len(ends), TEXT, np.uint8)
        return cls(np.frombuffer(data, np.uint8), ends - lengths, ends, types)

    @classmethod
    def blank(cls, count: int) -> Self:
        """A column of empty strings."""
        return cls.packed(b"", np.zeros(count, np.int64))

    @classmethod
    def concatenate(cls, parts: Sequence["StringColumn"]) -> Self:
        """One column that holds no more bytes than its elements need."""
        data = np.concatenate([part._gathered() for part in parts])
        texts = cls.packed(data, np.concatenate([part.lengths for part in parts]))
        texts.types[:] = np.concatenate([part.types for part in parts])
        return texts

    def compacted(self) -> "StringColumn":
        """A copy that holds no more bytes than its elements need."""
        texts = self.packed(self._gathered(), self.lengths)
        texts.types = self.types
        return texts

    @property
    def lengths(self) -> np.ndarray:
        """Each element's length in bytes."""
        return self.ends - self.starts

    def __len__(self) -> int:
        return len(self.starts)

    def take(self, which: np.ndarray | slice) -> "StringColumn":
        """The elements that `which` selects. No bytes are copied."""
        return StringColumn(self.data, self.starts[which], self.ends[which], self.types[which])

    def shortened(self, most: int) -> "StringColumn":
        """With no more than `most` bytes of each element."""
        if _longest(self.starts, self.ends) <= most:
            return self
        ends = np.minimum(self.ends, self.starts + most)
        return StringColumn(self.data, self.starts, ends, self.types)

    def item(self, position: int) -> bytes | None:
        """One element; None if it is not TEXT."""
        if self.types[position] != TEXT:
            return None
        return self.data[self.starts[position] : self.ends[position]].tobytes()

    def joined_bytes(self) -> bytes:
        """All elements, end to end."""
        return self._gathered().tobytes()

    def _gathered(self) -> np.ndarray:
        gathered = np.empty(self.lengths.sum(), np.uint8)
        _gather(self.data, self.starts, self.ends, gathered)
        return gathered

    def to_bytes(self) -> list[bytes]:
        """Each element; empty where it has no bytes."""
        joined, ends = self.joined_bytes(), np.cumsum(self.lengths).tolist()
        return [joined[start:end] for start, end in zip([0, *ends], ends, strict=False)]

    def to_strings(self) -> list[str]:
        """Each element as outputs show it."""
        return [readable(item) for item in self.to_bytes()]

    def hashes(self) -> np.ndarray:
        """Each element's 32-bit hash."""
        hashes = np.empty(len(self), np.uint32)
        _hash(self.data, self.starts, self.ends, hashes)
        return hashes

    def partitions(self, count: int) -> np.ndarray:
        """Each key's partition. By the hash's high bits, since the key index uses the low ones."""
        return (self.hashes().astype(np.int64) * count) >> 32

    def distinct(self) -> tuple[np.ndarray, list[str]]:
        """For each element an index into the distinct texts, and those texts."""
        codes, firsts = self.distinct_codes()
        return codes, self.take(firsts).to_strings()

    def distinct_codes(self) -> tuple[np.ndarray, np.ndarray]:
        """The same indexes, and where each distinct text first stands."""
        slots = np.zeros(max(16, 1 << (2 * len(self) - 1).bit_length()), np.int32)
        codes, firsts = np.empty(len(self), np.int64), np.empty(len(self), np.int64)
        count = _encode(self.data, self.starts, self.ends, self.hashes(), slots, codes, firsts)
        return codes, firsts[:count]


class GrowingColumn:
    """Texts end to end, with room for more."""

    def __init__(self) -> None:
        self._count, self._data, self._bounds = 0, np.empty(0, np.uint8), np.zeros(1, np.int64)

    def extend(self, texts: StringColumn, rows: np.ndarray) -> StringColumn:
        """Copies those rows of `texts`. Gives all that it holds, which later calls leave alone."""
        first, self._count = self._count, self._count + len(rows)
        self._bounds = _with_room(self._bounds, self._count + 1)
        bounds = self._bounds[: self._count + 1]
        _lay_out(texts.starts, texts.ends, rows, bounds[first:])
        self._data = _with_room(self._data, bounds[-1])
        _copy_rows(texts.data, texts.starts, rows, bounds[first:], self._data)
        types = np.full(self._count, TEXT, np.uint8)
        return StringColumn(self._data[: bounds[-1]], bounds[:-1], bounds[1:], types)


def _with_room(array: np.ndarray, length: int) -> np.ndarray:
    if length <= len(array):
        return array
    larger = np.empty(length + len(array), array.dtype)
    larger[: len(array)] = array
    return larger


def _usual(array: np.ndarray, dtype: type) -> np.ndarray:
    """Columns are made often, and np.require takes long to find that nothing is needed."""
    is_usual = isinstance(array, np.ndarray) and array.dtype == dtype and array.flags.carray
    return array if is_usual else np.require(array, dtype, ("C", "W"))


def readable(raw: bytes) -> str:
    """Text for outputs. Bytes that are not UTF-8, as in a binary key, are shown in hex."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return f"0x{raw.hex()}"


def join_fields(fields: Sequence[StringColumn]) -> StringColumn:
    """Joins with "|". A "|" or a backslash in a field gets a backslash, so no two keys collide."""
    room = sum(2 * field.lengths + 1 for field in fields)
    starts = np.cumsum(room) - room
    data, ends = np.empty(int(np.sum(room)), np.uint8), starts.copy()
    for place, field in enumerate(fields):
        _append_escaped(field.data, field.starts, field.ends, place > 0, data, ends)
    return StringColumn(data, starts, ends, np.full(len(starts), TEXT, np.uint8))


@kernel(allocates=False, forceinline=True)
def same_bytes(a: np.ndarray, a_start: int, b: np.ndarray, b_start: int, length: int) -> bool:
    """Whether `a` and `b` agree for `length` bytes from their starts."""
    k = 0
    while k < length and a[np.uint64(a_start + k)] == b[np.uint64(b_start + k)]:
        k += 1
    return k == length


@kernel(allocates=False, nogil=True)
def _hash(data: np.ndarray, starts: np.ndarray, ends: np.ndarray, hashes: np.ndarray) -> None:
    """FNV-1a, folded to 32 bits. It decides which partition owns a key, so it may never change."""
    for i in range(len(starts)):
        mixed = np.uint64(0xCBF29CE484222325)
        for at in range(starts[i], ends[i]):
            mixed = (mixed ^ data[np.uint64(at)]) * np.uint64(0x100000001B3)
        mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
        hashes[i] = mixed >> np.uint64(32)


@kernel(allocates=False)
def _encode(
    data: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    hashes: np.ndarray,
    slots: np.ndarray,
    codes: np.ndarray,
    firsts: np.ndarray,
) -> int:
    """Returns the number of codes. A slot holds a code + 1; their number is a power of two."""
    size, count = len(slots), 0
    for i in range(len(starts)):
        slot, length = hashes[i] & (size - 1), ends[i] - starts[i]
        while slots[slot]:
            first = firsts[slots[slot] - 1]
            same_length = ends[first] - starts[first] == length
            if same_length and same_bytes(data, starts[i], data, starts[first], length):
                break
            slot = (slot + 1) & (size - 1)
        if not slots[slot]:
            firsts[count] = i
            count += 1
            slots[slot] = count
        codes[i] = slots[slot] - 1
    return count


@kernel(allocates=False)
def _gather(data: np.ndarray, starts: np.ndarray, ends: np.ndarray, gathered: np.ndarray) -> None:
    end = 0
    for i in range(len(starts)):
        end = append_bytes(data, starts[i], ends[i], gathered, end)


@kernel(allocates=False, nogil=True)
def _longest(starts: np.ndarray, ends: np.ndarray) -> int:
    longest = 0
    for i in range(len(starts)):
        longest = max(longest, ends[i] - starts[i])
    return longest


@kernel(allocates=False, nogil=True)
def _lay_out(starts: np.ndarray, ends: np.ndarray, rows: np.ndarray, bounds: np.ndarray) -> None:
    end = bounds[0]
    for i in range(len(rows)):
        end += ends[np.uint64(rows[i])] - starts[np.uint64(rows[i])]
        bounds[i + 1] = end


@kernel(allocates=False, nogil=True)
def _copy_rows(
    data: np.ndarray, starts: np.ndarray, rows: np.ndarray, bounds: np.ndarray, out: np.ndarray
) -> None:
    for i in range(len(rows)):
        start = starts[np.uint64(rows[i])]
        append_bytes(data, start, start + bounds[i + 1] - bounds[i], out, bounds[i])


@kernel(allocates=False)
def _append_escaped(
    data: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    separated: bool,
    joined: np.ndarray,
    joined_ends: np.ndarray,
) -> None:
    bar, backslash = 124, 92
    for i in range(len(starts)):
        end = joined_ends[i]
        if separated:
            joined[end] = bar
            end += 1
        for at in range(starts[i], ends[i]):
            if data[at] == bar or data[at] == backslash:
                joined[end] = backslash
                end += 1
            joined[end] = data[at]
            end += 1
        joined_ends[i] = end
