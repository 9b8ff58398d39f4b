"""Between Arrow's arrays and string columns."""

from typing import Any

import numpy as np
import pyarrow as pa

from shiftwatch_agents.engine.columns.strings import NULL, TEXT, StringColumn


def to_arrow(texts: StringColumn) -> Any:
    """An array of strings, which are not checked to be UTF-8."""
    bounds = np.concatenate([[0], np.cumsum(texts.lengths)])
    buffers = [None, pa.py_buffer(bounds), pa.py_buffer(texts.joined_bytes())]
    return pa.Array.from_buffers(pa.large_string(), len(texts), buffers)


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
