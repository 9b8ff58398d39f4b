"""Finds a page of keys among millions, without a Python object for each."""

import numpy as np

from shiftwatch.internal import kernel
from shiftwatch_agents.engine.columns.strings import StringColumn

_A, _Z = ord("A"), ord("Z")


def first_matches(keys: StringColumn, part: bytes, after: bytes | None, limit: int) -> list[bytes]:
    """The first keys in byte order that follow `after` and contain `part`, in any ASCII case."""
    found = _scan(
        keys.data, keys.starts, keys.ends,
        np.frombuffer(part.lower(), np.uint8), np.frombuffer(after or b"", np.uint8),
        after is not None, limit,
    )  # fmt: skip
    return keys.take(found).to_bytes()


@kernel(nogil=True)
def _scan(
    data: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    part: np.ndarray,
    after: np.ndarray,
    has_after: bool,
    limit: int,
) -> np.ndarray:
    found, size = np.empty(limit, np.int64), 0
    for i in range(len(starts)):
        key = data[starts[i] : ends[i]]
        if size == limit and not _precedes(key, data[starts[found[-1]] : ends[found[-1]]]):
            continue
        if (has_after and not _precedes(after, key)) or not _contains(key, part):
            continue
        size = min(size + 1, limit)
        at = size - 1
        while at and _precedes(key, data[starts[found[at - 1]] : ends[found[at - 1]]]):
            found[at] = found[at - 1]
            at -= 1
        found[at] = i
    return found[:size]


@kernel(allocates=False)
def _precedes(a: np.ndarray, b: np.ndarray) -> bool:
    for k in range(min(len(a), len(b))):
        if a[k] != b[k]:
            return bool(a[k] < b[k])
    return len(a) < len(b)


@kernel(allocates=False)
def _contains(key: np.ndarray, part: np.ndarray) -> bool:
    for start in range(len(key) - len(part) + 1):
        k = 0
        while k < len(part):
            byte = key[start + k]
            if (byte | 32 if _A <= byte <= _Z else byte) != part[k]:
                break
            k += 1
        if k == len(part):
            return True
    return False
