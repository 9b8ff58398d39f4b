"""Operations on whole columns of text."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from shiftwatch_agents.engine.columns.strings import NULL, TEXT, StringColumn


def from_arrow(column: Any) -> StringColumn:
    """From an array of strings or binaries."""
    column = column.cast(pa.large_binary())
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    validity, offsets, data = column.buffers()
    span = slice(column.offset, column.offset + len(column))
    bounds = np.frombuffer(offsets, np.int64)
    types = np.full(len(column), TEXT, np.uint8)
    if column.null_count:
        types[np.unpackbits(np.frombuffer(validity, np.uint8), bitorder="little")[span] == 0] = NULL
    starts = bounds[span]
    ends = np.where(types == TEXT, bounds[1:][span], starts)
    return StringColumn(np.frombuffer(data or b"", np.uint8), starts, ends, types)


def replaced(texts: StringColumn, positions: np.ndarray, others: StringColumn) -> StringColumn:
    if not len(positions):
        return texts
    starts, ends, types = texts.starts.copy(), texts.ends.copy(), texts.types.copy()
    starts[positions] = others.starts + len(texts.data)
    ends[positions] = others.ends + len(texts.data)
    types[positions] = others.types
    return StringColumn(np.concatenate([texts.data, others.data]), starts, ends, types)


def respelled(
    texts: StringColumn, which: np.ndarray, respell: Callable[[str], str | None]
) -> StringColumn:
    """Calls `respell` once for each distinct text where `which` is true."""
    positions = np.flatnonzero(which)
    if not len(positions):
        return texts
    codes, spellings = texts.take(positions).distinct()
    return replaced(texts, positions, StringColumn.of(map(respell, spellings)).take(codes))


def emptied(texts: StringColumn, which: np.ndarray, to_type: int = NULL) -> StringColumn:
    if not which.any():
        return texts
    ends, types = np.where(which, texts.starts, texts.ends), np.where(which, to_type, texts.types)
    return StringColumn(texts.data, texts.starts, ends, types)


def translated(texts: StringColumn, old: bytes, new: bytes) -> StringColumn:
    data = texts.data.tobytes().translate(bytes.maketrans(old, new))
    return StringColumn(np.frombuffer(data, np.uint8), texts.starts, texts.ends, texts.types)


def holding(texts: StringColumn, flagged: np.ndarray) -> np.ndarray:
    """Which elements hold a byte that is flagged. There is a flag for each byte of `texts.data`."""
    at = np.flatnonzero(flagged)
    if not len(at):
        return np.zeros(len(texts), np.bool_)
    return np.searchsorted(at, texts.starts) < np.searchsorted(at, texts.ends)


def glued(parts: Sequence[StringColumn | bytes], count: int) -> StringColumn:
    """Each row's parts, end to end. Bytes stand for the same text in every row."""
    columns = [
        StringColumn.of([part]).take(np.zeros(count, np.int64)) if isinstance(part, bytes) else part
        for part in parts
    ]
    by_row = np.arange(len(parts) * count).reshape(len(parts), count).T.ravel()
    lengths = np.sum([column.lengths for column in columns], axis=0)
    return StringColumn.packed(
        StringColumn.concatenate(columns).take(by_row).joined_bytes(), lengths
    )
