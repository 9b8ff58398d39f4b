"""Builds a column of byte strings from pieces, without a Python object for each element."""

import numpy as np

from shiftwatch.internal import kernel
from shiftwatch_agents.engine.columns.strings import TEXT, StringColumn


def side_by_side(*pieces: StringColumn | bytes) -> StringColumn:
    """Each element is the pieces' elements, end to end. Plain bytes are the same for all."""
    count = next(len(piece) for piece in pieces if isinstance(piece, StringColumn))
    columns = [_repeated(p, count) if isinstance(p, bytes) else p for p in pieces]
    lengths = np.sum([column.lengths for column in columns], axis=0)
    starts = np.cumsum(lengths) - lengths
    data, ends = np.empty(int(lengths.sum()), np.uint8), starts.copy()
    for column in columns:
        _append(column.data, column.starts, column.ends, data, ends)
    return spans(data, starts, ends)


def spans(data: np.ndarray | bytes, starts: np.ndarray, ends: np.ndarray) -> StringColumn:
    """The column of these parts of `data`."""
    flat = np.frombuffer(data, np.uint8) if isinstance(data, bytes) else data.reshape(-1)
    return StringColumn(flat, starts, ends, np.full(len(starts), TEXT, np.uint8))


def _repeated(piece: bytes, count: int) -> StringColumn:
    return spans(piece, np.zeros(count, np.int64), np.full(count, len(piece)))


@kernel(allocates=False)
def _append(
    data: np.ndarray, starts: np.ndarray, ends: np.ndarray, out: np.ndarray, out_ends: np.ndarray
) -> None:
    for i in range(len(starts)):
        start, at, length = starts[i], out_ends[i], ends[i] - starts[i]
        for k in range(length):
            out[np.uint64(at + k)] = data[np.uint64(start + k)]
        out_ends[i] = at + length
