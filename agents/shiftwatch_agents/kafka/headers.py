"""One header of many records, as a column."""

import numpy as np

from shiftwatch.internal import kernel
from shiftwatch_agents.engine.columns.operations import absent
from shiftwatch_agents.engine.columns.strings import NULL, TEXT, StringColumn, same_bytes
from shiftwatch_agents.kafka.batch_parsing import varint


def header_column(raw_headers: StringColumn, name: str) -> StringColumn:
    """Of several headers with that name, the last."""
    found = absent(len(raw_headers))
    if raw_headers.lengths.max(initial=0) <= 1:
        return found
    data, wanted = raw_headers.data, np.frombuffer(name.encode(), np.uint8)
    _find(data, raw_headers.starts, raw_headers.ends, wanted, found.starts, found.ends, found.types)
    return StringColumn(data, found.starts, found.ends, found.types)


@kernel(allocates=False)
def _find(
    data: np.ndarray,
    header_starts: np.ndarray,
    header_ends: np.ndarray,
    name: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    types: np.ndarray,
) -> None:
    for i in range(len(starts)):
        end = header_ends[i]
        _, at = varint(data, header_starts[i], end)
        while at < end:
            length, at = varint(data, at, end)
            if not 0 <= length <= end - at:
                break
            is_wanted = length == len(name) and same_bytes(data, at, name, 0, length)
            length, at = varint(data, at + length, end)
            if max(length, 0) > end - at:
                break
            if is_wanted:
                starts[i], ends[i], types[i] = at, at + max(length, 0), NULL if length < 0 else TEXT
            at += max(length, 0)
