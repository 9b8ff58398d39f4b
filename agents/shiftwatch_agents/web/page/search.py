"""Finds a page of keys among millions, without a Python object for each."""

import math
import unicodedata
from functools import cache
from typing import NamedTuple

import numpy as np

from shiftwatch.internal import kernel
from shiftwatch_agents.engine.columns.strings import StringColumn

_A, _Z = ord("A"), ord("Z")
_CASED = range(0x80, 0x1F000)  # no later character has a case


class _Folds(NamedTuple):
    """What is compared in place of each character beyond ASCII that has a case or an accent."""

    characters: np.ndarray  # their UTF-8 as numbers, in order
    data: np.ndarray
    bounds: np.ndarray  # of each one's part of `data`
    growth: int  # a text becomes at most so many times as long


def first_matches(keys: StringColumn, part: bytes, after: bytes | None, limit: int) -> list[bytes]:
    """The first keys in byte order that follow `after` and contain `part`, in any case."""
    folds = _folds()
    room = folds.growth * max(len(part), int(keys.lengths.max(initial=0)))
    found = _scan(
        keys.data, keys.starts, keys.ends,
        np.frombuffer(bytearray(part), np.uint8), np.frombuffer(after or b"", np.uint8),
        after is not None, limit, np.empty(room, np.uint8),
        folds.characters, folds.data, folds.bounds,
    )  # fmt: skip
    return keys.take(found).to_bytes()


@cache
def _folds() -> _Folds:
    """Accents are split off, since the same letter may be typed as one character or as two."""
    pairs = ((each, unicodedata.normalize("NFD", each.casefold())) for each in map(chr, _CASED))
    folds = {each.encode(): to.encode() for each, to in pairs if to != each}
    return _Folds(
        np.array([int.from_bytes(each) for each in folds]),
        np.frombuffer(b"".join(folds.values()), np.uint8),
        np.cumsum([0, *map(len, folds.values())]),
        max(math.ceil(len(to) / len(each)) for each, to in folds.items()),
    )


@kernel(nogil=True)
def _scan(
    data: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    part: np.ndarray,
    after: np.ndarray,
    has_after: bool,
    limit: int,
    room: np.ndarray,
    characters: np.ndarray,
    folds: np.ndarray,
    bounds: np.ndarray,
) -> np.ndarray:
    wanted = room[: _fold(part, room, characters, folds, bounds)].copy()
    found, size = np.empty(limit, np.int64), 0
    for i in range(len(starts)):
        key = data[starts[i] : ends[i]]
        if size == limit and not _precedes(key, data[starts[found[-1]] : ends[found[-1]]]):
            continue
        if has_after and not _precedes(after, key):
            continue
        if not _contains(room, _fold(key, room, characters, folds, bounds), wanted):
            continue
        size = min(size + 1, limit)
        at = size - 1
        while at and _precedes(key, data[starts[found[at - 1]] : ends[found[at - 1]]]):
            found[at] = found[at - 1]
            at -= 1
        found[at] = i
    return found[:size]


@kernel(allocates=False)
def _fold(
    text: np.ndarray, out: np.ndarray, characters: np.ndarray, folds: np.ndarray, bounds: np.ndarray
) -> int:
    """Returns how much of `out` it has filled. Bytes that are no such character stay."""
    at = size = 0
    while at < len(text):
        byte = text[at]
        if byte >= 0xC0:
            stop, character = min(len(text), at + 2 + (byte >= 0xE0) + (byte >= 0xF0)), 0
            for k in range(at, stop):
                character = character << 8 | int(text[k])
            place = np.searchsorted(characters, character)
            if place < len(characters) and characters[place] == character:
                for k in range(bounds[place], bounds[place + 1]):
                    out[size] = folds[k]
                    size += 1
                at = stop
                continue
        out[size] = byte | 32 if _A <= byte <= _Z else byte
        at, size = at + 1, size + 1
    return size


@kernel(allocates=False)
def _precedes(a: np.ndarray, b: np.ndarray) -> bool:
    for k in range(min(len(a), len(b))):
        if a[k] != b[k]:
            return bool(a[k] < b[k])
    return len(a) < len(b)


@kernel(allocates=False)
def _contains(text: np.ndarray, size: int, part: np.ndarray) -> bool:
    for start in range(size - len(part) + 1):
        k = 0
        while k < len(part) and text[start + k] == part[k]:
            k += 1
        if k == len(part):
            return True
    return False
