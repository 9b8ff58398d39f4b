"""Files whose records are taken apart, as on a topic: text logs, envelopes and lists."""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.columns.operations import absent
from shiftwatch_agents.engine.columns.points import BINS, HEADS
from shiftwatch_agents.engine.columns.unpacking import (
    AS_IT_IS,
    LINE_FORMATS,
    OTLP_FORMATS,
    OTLP_METRICS,
    Unpacking,
    detected_format,
)
from shiftwatch_agents.engine.problems.settings import PEER
from shiftwatch_agents.inputs.files.json_records import JsonTable, text_lines
from shiftwatch_agents.inputs.files.table import RECORD, NoSuchColumn, Rows, Table
from shiftwatch_agents.inputs.unpacking import Columns, Unpacker

_OTLP_NAME = re.compile(
    r"(attributes|resource|scope|service)\.|(duration_ms|severity|value|\w+_time)$"
)
_SAMPLED_LINES = 50


class LineTable(Table):
    """A text file, whose one column is the whole line."""

    has_records = True

    @property
    def names(self) -> list[str]:  # type: ignore[override]
        return []

    def read_columns(self, names: Sequence[str]) -> Iterator[Rows]:
        for lines, texts in text_lines(self.source, self.settings):
            yield Rows(lines, {RECORD: texts})


class UnpackedTable(Table):
    """With `each`, or in OTLP, a line gives several rows."""

    def __init__(self, base: Table, unpacking: Unpacking) -> None:
        super().__init__(base.source, base.settings)
        if unpacking.reads_raw_text:
            base = LineTable(base.source, base.settings)
        elif isinstance(base, LineTable):
            raise InvalidInput(
                f"The monitors read {base.source.name} both as text and as records."
                " Run one at a time, with --monitor."
            )
        elif unpacking.format == OTLP_METRICS and not base.has_records:
            raise InvalidInput(f"{base.source.name} is a table, but {OTLP_METRICS} are JSON.")
        self.base, self.unpacking = base, unpacking
        self.unit, self.has_records = base.unit, base.has_records

    @cached_property
    def names(self) -> list[str]:  # type: ignore[override]
        def read(names: Sequence[str]) -> Columns:
            blocks = (rows.take(slice(200)).columns for rows in self._sources(names) if len(rows))
            return next(blocks, dict.fromkeys(names, absent(0)))

        inner = Unpacker(self.unpacking, [""]).names(read)
        outer = self.base.names if self.unpacking.keeps_outer_fields else []
        return list(dict.fromkeys([*inner, *outer]))

    def find(self, wanted: str) -> str:
        is_own = wanted in ("", self.unpacking.each, HEADS, BINS, PEER)
        if is_own or wanted in self.names or self.has(wanted):
            return wanted
        return super().find(wanted)

    def describe_columns(self) -> str:
        if self.names:
            return super().describe_columns()
        return "Its first records are not what `format`, `each` or `pattern` say."

    def read_columns(self, names: Sequence[str]) -> Iterator[Rows]:
        unpacker = Unpacker(self.unpacking, [name for name in names if name != RECORD])
        for rows in self._sources([*unpacker.sources, *(n for n in names if n == RECORD)]):
            records, columns, notes = unpacker.apply(rows.columns, len(rows))
            whole = {RECORD: rows.columns[RECORD].take(records)} if RECORD in names else {}
            lines = rows.lines[records]
            faults = {int(lines[row]): note for row, note in notes.items()}
            yield Rows(lines, {**columns, **whole}, rows.broken, faults=faults)

    def read(self, names: Sequence[str]) -> Iterator[Rows]:
        return self.read_columns(names)

    def _sources(self, names: Sequence[str]) -> Iterator[Rows]:
        """A step may ask for columns that are only one of several places to look."""
        found = {name: own for name in names if (own := self._in_base(name)) is not None}
        for rows in self.base.read(list(dict.fromkeys(found.values()))):
            columns = dict.fromkeys(names, absent(len(rows)))
            columns |= {name: rows.columns[own] for name, own in found.items()}
            yield Rows(rows.lines, columns, rows.broken)

    def _in_base(self, name: str) -> str | None:
        if name == RECORD or isinstance(self.base, JsonTable):
            return name.removeprefix("$")
        try:
            return self.base.find(name)
        except NoSuchColumn:
            return None


def unpacked(table: Table, unpacking: Unpacking) -> Table:
    """The table as a monitor sees it. Its own settings replace the flags' and what was detected."""
    if not unpacking.is_used:
        return table
    return UnpackedTable(table.base if isinstance(table, UnpackedTable) else table, unpacking)


def is_metrics(table: Table) -> bool:
    """A monitor of those must have their `format` itself, since it decides what an event counts."""
    return isinstance(table, UnpackedTable) and table.unpacking.format == OTLP_METRICS


def detected(start: bytes, wanted: Sequence[str]) -> Unpacking:
    """The format that a file's start shows, unless the columns `wanted` are those of another."""
    if (name := detected_format([start])) in OTLP_FORMATS:
        has_several = re.search(rb'\}\s*\n\{\s*"resource', start)
        is_meant = any(map(_OTLP_NAME.match, wanted)) or (
            has_several and wanted and not any(each.startswith("resource") for each in wanted)
        )
        return Unpacking(name) if is_meant else AS_IT_IS
    name = detected_format([line for line in start.split(b"\n")[:_SAMPLED_LINES] if line.strip()])
    is_by_number = wanted and all(map(str.isdecimal, wanted))
    return Unpacking(name) if name in LINE_FORMATS and not is_by_number else AS_IT_IS
