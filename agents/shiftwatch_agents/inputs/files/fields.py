"""Reads the fields that monitors ask for, each spelled as the engine expects it."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.columns.conditions import Condition, Scalar
from shiftwatch_agents.engine.columns.json_fields import WHOLE_VALUE
from shiftwatch_agents.engine.columns.operations import emptied, replaced
from shiftwatch_agents.engine.columns.strings import TEXT, UNDECODABLE, StringColumn, join_fields
from shiftwatch_agents.engine.columns.times import NO_TIME
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.pipeline import fields_of
from shiftwatch_agents.inputs.files.cells import tidied, without_markers
from shiftwatch_agents.inputs.files.json_records import JsonTable
from shiftwatch_agents.inputs.files.numbers import NumberReader
from shiftwatch_agents.inputs.files.settings import quoted
from shiftwatch_agents.inputs.files.spellings import Spellings
from shiftwatch_agents.inputs.files.table import Rows, Table
from shiftwatch_agents.inputs.files.times import TimeReader, rfc3339_column

KEY = "\0key"  # as a column's name: what stands for the record's key


class FieldReader:
    """`times` maps a time field to its columns. `Rows.times` come from the field `order_by`."""

    def __init__(
        self,
        table: Table,
        monitors: Sequence[Monitor],
        key: Sequence[str],
        times: Mapping[str, Sequence[str]],
        order_by: str | None,
    ) -> None:
        self._table, self._order_by = table, order_by
        self._key = [table.find(name) for name in key]
        self._times = {
            field: TimeReader(table, [table.find(name) for name in names])
            for field, names in times.items()
        }
        self._fields = fields_of(monitors)
        self._columns = {f: self._find(f) for f in self._fields if f not in self._times}
        self._keys = {field for monitor in monitors for field in monitor.key_fields or ()}
        conditions = [pair for monitor in monitors for pair in _conditions(monitor)]
        mixes = {m.value_field for m in monitors if m.kind.has_categories and not m.classifier}
        numeric = {m.value_field for m in monitors if not m.kind.has_categories and not m.match}
        numeric |= {field for field, condition in conditions if _is_numeric(condition)}
        self._numbers = {
            field: NumberReader(table, self._columns[field])
            for field in (numeric - self._keys - mixes) & self._columns.keys()
        }
        self.spellings = {}
        for field, column in self._columns.items():
            given = [item for name, each in conditions if name == field for item in _items(each)]
            words = [item for item in given if isinstance(item, str)]
            if words or field in mixes:
                self.spellings[field] = Spellings(column, words, field in mixes)

    def blocks(self) -> Iterator[Rows]:
        timed = [name for reader in self._times.values() for name in reader.names]
        names = list(dict.fromkeys([*self._columns.values(), *self._key, *timed]))
        return map(self._read, self._table.read(names))

    def _find(self, field: str) -> str:
        table = self._table
        if field != WHOLE_VALUE or isinstance(table, JsonTable):
            name = table.find(field)
            if name != field and isinstance(table, JsonTable):
                note = (
                    f"{quoted(field)} was read from {quoted(name)}. A worker needs that spelling."
                )
                table.settings.note(f"name of {field}", note)
            return name
        taken = {*self._key, *(name for each in self._times.values() for name in each.names)}
        if len(left := [name for name in table.names if name not in taken]) == 1:
            return left[0]
        raise InvalidInput(
            f"A monitor has no `value`, but {table.source.name} has several columns."
            f" {table.describe_columns()}"
        )

    def _read(self, rows: Rows) -> Rows:
        columns, order = {}, None
        faults: dict[int, str] = {}
        for field, name in self._columns.items():
            texts = self._tidied(rows, name)
            if field not in self._keys:
                texts = without_markers(texts, self._table.settings.missing)
            if field in self._numbers:
                texts = self._numbers[field].read(texts, rows.lines, faults)
            if field in self.spellings:
                self.spellings[field].see(texts, rows.lines)
            columns[field] = texts
        for field, reader in self._times.items():
            texts = reader.texts(rows)
            times, is_plain = reader.read(texts)
            if not is_plain:
                unread = np.flatnonzero(times == NO_TIME)
                faults |= time_faults(reader, texts.take(unread), rows.lines[unread])
                left = emptied(texts.take(unread), texts.lengths[unread] > 0, UNDECODABLE)
                texts = replaced(rfc3339_column(times), unread, left)
            if field in self._fields:
                columns[field] = texts
            if field == self._order_by:
                order = times
        if self._key:
            columns[KEY] = record_keys([self._tidied(rows, name) for name in self._key])
        return Rows(rows.lines, columns, rows.broken, order, faults)

    def _tidied(self, rows: Rows, name: str) -> StringColumn:
        given, settings = rows.columns[name], self._table.settings
        texts = tidied(given)
        if isinstance(self._table, JsonTable) and (texts.lengths != given.lengths).any():
            line = rows.lines[np.argmax(texts.lengths != given.lengths)]
            settings.note(
                "tidied",
                f"Stray spaces or loose accents in {quoted(name)} were tidied, first on"
                f" {self._table.unit} {line:,}. A worker takes a topic's text as it is.",
            )
        return texts


def record_keys(parts: Sequence[StringColumn]) -> StringColumn:
    """Empty where any part is."""
    if len(parts) == 1:
        return parts[0]
    return emptied(join_fields(parts), np.any([each.lengths == 0 for each in parts], axis=0))


def time_faults(reader: TimeReader, texts: StringColumn, lines: np.ndarray) -> dict[int, str]:
    """For cells that hold something, but no time."""
    filled = np.flatnonzero((texts.types == TEXT) & (texts.lengths > 0))
    return {
        line: f"{quoted(reader.label)} is {quoted(text)}, but that is no time (see --time-format)"
        for line, text in zip(lines[filled].tolist(), texts.take(filled).to_strings(), strict=True)
    }


def _conditions(monitor: Monitor) -> list[tuple[str, Condition]]:
    match = [(monitor.value_field, monitor.match)] if monitor.match else []
    return [*match, *monitor.where.items()]


def _items(condition: Condition) -> list[Scalar | None]:
    return [condition.equals, *(condition.among or ()), *(condition.not_in or ())]


def _is_numeric(condition: Condition) -> bool:
    kinds = {type(item) for item in _items(condition)}
    return condition.needs_number or (bool(kinds & {int, float}) and str not in kinds)
