"""Reads the fields that monitors ask for, and settles how their values are written."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.columns.json_fields import WHOLE_VALUE
from shiftwatch_agents.engine.columns.operations import emptied, filled
from shiftwatch_agents.engine.columns.points import BINS, HEADS
from shiftwatch_agents.engine.columns.strings import StringColumn, join_fields
from shiftwatch_agents.engine.columns.written_numbers import NumberStyle
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.phrases import quoted
from shiftwatch_agents.engine.pipeline import fields_of
from shiftwatch_agents.inputs.files.cells import tidied, without_markers
from shiftwatch_agents.inputs.files.json_records import JsonTable
from shiftwatch_agents.inputs.files.numbers import NumberSettler
from shiftwatch_agents.inputs.files.spellings import Spellings
from shiftwatch_agents.inputs.files.table import Rows, Table
from shiftwatch_agents.inputs.files.times import TimeReader
from shiftwatch_agents.inputs.files.unpacked import UnpackedTable

KEY = "\0key"  # as a column's name: what stands for the record's key


class FieldReader:
    """For monitors that see the same rows. `key` and `time` stand for a record's own."""

    def __init__(
        self, table: Table, monitors: Sequence[Monitor], key: Sequence[str], time: Sequence[str]
    ) -> None:
        self._table, self.monitors = table, monitors
        uses_key = any(monitor.key_fields is None for monitor in monitors)
        self._key = [table.find(name) for name in key if uses_key]
        times = {" ".join(time): time} if time else {}
        for field in filter(None, (monitor.config.time for monitor in monitors)):
            times.setdefault(field, _time_columns(table, field))
        self._times = {
            field: TimeReader(table, [table.find(name) for name in names], monitors[0])
            for field, names in times.items()
        }
        self._order_by = next(iter(times), None)
        self.sorts = bool(times) and not table.settings.keep_order
        if len(times) > 1 and self.sorts:
            table.settings.note("order by", f"Rows were taken in the order of {self._order_by!r}.")
        self._fields = fields_of(monitors)
        self._columns = {f: self._find(f) for f in self._fields if f not in self._times}
        self._keys = {field for monitor in monitors for field in monitor.key_fields or ()}
        self.key_fields = [*sorted(self._keys), *([KEY] if self._key else [])]
        conditions = [pair for monitor in monitors for pair in monitor.conditions]
        mixes = {m.value_field for m in monitors if m.kind.has_categories and not m.classifier}
        numeric = {field for monitor in monitors for field in monitor.numeric_fields}
        self._numbers = {
            field: NumberSettler(table, self._columns[field], _given_style(monitors, field))
            for field in sorted(numeric & self._columns.keys())
        }
        self.spellings = {}
        for field, column in self._columns.items():
            given = [item for name, each in conditions if name == field for item in each.items]
            words = [item for item in given if isinstance(item, str)]
            if words or field in mixes:
                self.spellings[field] = Spellings(column, words, field in mixes)

    def blocks(self) -> Iterator[Rows]:
        timed = [name for reader in self._times.values() for name in reader.names]
        names = list(dict.fromkeys([*self._columns.values(), *self._key, *timed]))
        return map(self._read, self._table.read(names))

    def _find(self, field: str) -> str:
        table = self._table
        if field != WHOLE_VALUE or isinstance(table, JsonTable | UnpackedTable):
            name = table.find(field)
            if name != field.removeprefix("$") and isinstance(table, JsonTable | UnpackedTable):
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
        columns, styles, times = {}, {}, {}
        for field, name in self._columns.items():
            if field in (HEADS, BINS):  # which are no text
                columns[field] = rows.columns[name]
                continue
            texts = self._tidied(rows, name)
            if field not in self._keys:
                texts = without_markers(texts, self._table.settings.missing)
            if field in self._numbers:
                styles[field] = self._numbers[field].style(texts, rows.lines)
            if field in self.spellings:
                self.spellings[field].see(texts, rows.lines)
            columns[field] = texts
        for field, reader in self._times.items():
            columns[field] = reader.texts(rows)
            times[field] = reader.read(columns[field])[0]
        if self._key:
            columns[KEY] = record_keys([self._tidied(rows, name) for name in self._key])
        order = times.get(self._order_by or "")
        return Rows(rows.lines, columns, rows.broken, order, rows.faults, styles, times)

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


def _time_columns(table: Table, field: str) -> list[str]:
    """`Date Time` stands for two columns, unless one has that name."""
    pairs = ([*pair] for pair in pairwise(table.names) if " ".join(pair) == field)
    return [field] if field in table.names else next(pairs, [field])


def record_keys(parts: Sequence[StringColumn]) -> StringColumn:
    """Empty where any part is."""
    keys = parts[0] if len(parts) == 1 else join_fields(parts)
    return emptied(keys, ~np.all([filled(each) for each in parts], axis=0))


def _given_style(monitors: Sequence[Monitor], field: str) -> NumberStyle:
    """What need not be settled, because all monitors that read the field say it."""
    styles = [monitor.number_style for monitor in monitors if field in monitor.fields]
    marks, units = {each.decimal for each in styles}, [each.unit for each in styles]
    return NumberStyle(marks.pop() if len(marks) == 1 else None, units[0] if all(units) else None)
