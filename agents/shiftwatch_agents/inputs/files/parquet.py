"""Parquet files. Dots reach into their structs."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.columns.arrow import from_arrow
from shiftwatch_agents.engine.columns.operations import emptied, glued
from shiftwatch_agents.engine.columns.strings import NESTED, TEXT, StringColumn
from shiftwatch_agents.inputs.files.settings import Settings
from shiftwatch_agents.inputs.files.source import Source
from shiftwatch_agents.inputs.files.table import BLOCK_ROWS, RECORD, Rows, Table

_BLOCK_BYTES = 32 * 2**20
_encode = msgspec.json.Encoder(enc_hook=str, decimal_format="number").encode


class ParquetTable(Table):
    unit = "row"
    has_records = True

    def __init__(self, source: Source, settings: Settings) -> None:
        super().__init__(source, settings)
        self._path = source.unpacked_path()
        with self._open() as file:
            self._paths = {".".join(path): path for path in _leaves(file.schema_arrow, ())}
        self.names = list(self._paths)

    def read_columns(self, names: Sequence[str]) -> Iterator[Rows]:
        tops = None if RECORD in names else list({self._paths[name][0] for name in names})
        done = 0
        with self._open() as file:
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            widest = max((g.total_byte_size // max(g.num_rows, 1) for g in groups), default=0)
            rows = min(BLOCK_ROWS, _BLOCK_BYTES // (widest + 1) + 1)
            for batch in file.iter_batches(rows, columns=tops, use_threads=False):
                lines = np.arange(done, done + len(batch)) + 1
                done += len(batch)
                self.source.share_read = done / max(file.metadata.num_rows, 1)
                yield Rows(lines, {name: self._column(batch, name) for name in names})

    def _column(self, batch: Any, name: str) -> StringColumn:
        if name == RECORD:
            plain = pa.table([_for_json(column) for column in batch.columns], batch.schema.names)
            return StringColumn.of(map(_encode, plain.to_pylist()))
        top, *steps = self._paths[name]
        column = batch.column(top)
        for step in steps:
            column = column.flatten()[column.type.get_field_index(step)]
        if pa.types.is_nested(column.type):
            as_json = dict if pa.types.is_map(column.type) else list
            items = (
                each if each is None else _encode(as_json(each)) for each in column.to_pylist()
            )
            texts = StringColumn.of(items)
            texts.types[texts.types == TEXT] = NESTED
            return texts
        if pa.types.is_timestamp(column.type) and column.type.tz:
            # Arrow is many times slower to spell a time with its zone.
            in_utc = from_arrow(_as_text(column.cast(pa.timestamp(column.type.unit))))
            return emptied(glued([in_utc, b"Z"], len(column)), in_utc.lengths == 0)
        return from_arrow(_as_text(column))

    @contextmanager
    def _open(self) -> Iterator[Any]:
        try:
            with pyarrow.parquet.ParquetFile(self._path, pre_buffer=False) as file:
                yield file
        except (pa.ArrowException, OSError) as error:
            raise InvalidInput(
                f"Cannot read {self.source.name} as Parquet ({str(error).strip()})."
                " Copy or export it again."
            ) from None


def _leaves(fields: Any, path: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    for field in fields:
        if pa.types.is_struct(field.type):
            yield from _leaves(field.type, (*path, field.name))
        else:
            yield (*path, field.name)


def _as_text(column: Any) -> Any:
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _as_text(column.dictionary_decode())
    if isinstance(kind, pa.BaseExtensionType):  # such as UUIDs
        return pa.array([None if each is None else str(each) for each in column.to_pylist()], "str")
    return column if "binary" in str(kind) else column.cast(pa.large_string())


def _for_json(column: Any) -> Any:
    """The column with the values that `replay` sees in it."""
    kind = column.type
    if pa.types.is_timestamp(kind):
        return column.cast(pa.timestamp("us", kind.tz and "UTC"), safe=False)
    if pa.types.is_float32(kind):
        return _as_text(column).cast(pa.float64())
    if pa.types.is_duration(kind):
        return column.cast(pa.int64())
    if pa.types.is_binary(kind) or pa.types.is_large_binary(kind):
        return pa.array([each or None for each in from_arrow(column).to_strings()], "str")
    return column
