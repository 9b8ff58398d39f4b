"""Finds where values end, in JSON that the scanner has already found valid."""

import numpy as np

from shiftwatch.internal import kernel
from shiftwatch_agents.engine.columns.json_tokens import (
    BACKSLASH,
    QUOTE,
    byte_at,
    skip_plain,
    skip_space,
)
from shiftwatch_agents.engine.columns.strings import TEXT, StringColumn

_OPEN, _CLOSE, _COMMA = b"{},"  # with bit 32 set, the square brackets become these too


def values_at(records: StringColumn, starts: np.ndarray) -> StringColumn:
    """The JSON of the value that begins at each record's place in `starts`."""
    ends = records.ends.copy()
    _find_ends(records.data, starts, ends)
    return StringColumn(records.data, starts, ends, np.full(len(ends), TEXT, np.uint8))


def list_elements(lists: StringColumn) -> tuple[np.ndarray, StringColumn]:
    """For all elements of all lists: the list's position, and the element's JSON."""
    table = np.empty((int(lists.lengths.sum()) // 2, 3), np.int64)
    count = _split(lists.data, lists.starts, lists.ends, table)
    rows, starts, ends = table[:count].T.copy()
    return rows, StringColumn(lists.data, starts, ends, np.full(count, TEXT, np.uint8))


@kernel(allocates=False)
def _find_ends(data: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> None:
    for i in range(len(starts)):
        ends[i] = value_end(data, starts[i], ends[i])


@kernel(allocates=False)
def _split(data: np.ndarray, starts: np.ndarray, ends: np.ndarray, table: np.ndarray) -> int:
    count = 0
    for i in range(len(starts)):
        end = ends[i] - 1
        at = skip_space(data, starts[i] + 1, end)
        while at < end and count < len(table):
            stop = value_end(data, at, end)
            table[count, 0], table[count, 1], table[count, 2] = i, at, stop
            count, at = count + 1, skip_space(data, skip_space(data, stop, end) + 1, end)
    return count


@kernel(allocates=False)
def value_end(data: np.ndarray, at: int, end: int) -> int:
    """Where the value that begins at `at` ends."""
    depth = 0
    while at < end:
        byte = byte_at(data, at, end)
        if byte == QUOTE:
            at = skip_plain(data, at + 1, end)
            while at < end and data[np.uint64(at)] != QUOTE:
                at = skip_plain(data, at + (2 if data[np.uint64(at)] == BACKSLASH else 1), end)
        elif byte | 32 == _OPEN:
            depth += 1
        elif byte | 32 == _CLOSE and depth:
            depth -= 1
        elif not depth and (byte == _COMMA or byte <= 32 or byte | 32 == _CLOSE):
            return at
        at += 1
        if not depth and (byte == QUOTE or byte | 32 == _CLOSE):
            break
    return min(at, end)
