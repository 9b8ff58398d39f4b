"""Settles what only a whole column of numbers shows: its decimal mark and its unit."""

import re

import numpy as np

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.columns.operations import compacted, filled, holding
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.units import is_convertible
from shiftwatch_agents.engine.columns.written_numbers import (
    MARK_NAMES,
    PLAIN,
    NumberStyle,
    commonest_unit,
    evident_mark,
    possible_marks,
    unit_of,
    unit_setting,
)
from shiftwatch_agents.engine.phrases import quoted
from shiftwatch_agents.inputs.files.cells import trimmed
from shiftwatch_agents.inputs.files.table import Table

_MULTIPLE = re.compile("[kKMGT]i?")
_SAMPLED = 2000


class NumberSettler:
    """Learns from the first cells that show them. What the monitors say is `given`."""

    def __init__(self, table: Table, name: str, given: NumberStyle = PLAIN) -> None:
        self._table, self._name = table, name
        self._mark = table.settings.decimal or given.decimal
        self._unit = given.unit or table.settings.unit
        self._is_told = self._mark is not None

    @property
    def is_settled(self) -> bool:
        return self._mark is not None

    def style(self, texts: StringColumn, lines: np.ndarray) -> NumberStyle:
        if self._mark is None:
            self._mark = self._find_mark(compacted(texts), lines)
        if self._mark == "," and not self._is_told:
            note = f"Commas in numbers were read as decimal marks, first in {quoted(self._name)}."
            self._table.settings.note("decimal", note, "`decimal: comma`")
        if self._unit is None and filled(texts).any():
            self._unit = self._find_unit(texts)
        return NumberStyle(self._mark, self._unit or None)

    def _find_unit(self, texts: StringColumn) -> str:
        cells = texts.take(np.flatnonzero(filled(texts))[:_SAMPLED]).to_strings()
        cells = [cell for cell in cells if cell != "0"]
        unit = commonest_unit(cells)
        # Beside 1.2 K, a bare 950 is no 950 K. B stands for ones, of bytes or of anything else.
        if _MULTIPLE.fullmatch(unit) and "" in map(unit_of, cells):
            unit = "B"
        if unit:
            how = "in" if is_convertible(unit) else "without their"
            note = f"The numbers in {quoted(self._name)} were read {how} {quoted(unit)}."
            self._table.settings.note(f"unit of {self._name}", note, unit_setting(unit))
        return unit

    def _find_mark(self, texts: StringColumn, lines: np.ndarray) -> str | None:
        marked = np.flatnonzero(holding(texts, (texts.data | 2) == ord(".")))  # or ","
        sampled = marked[:: len(marked) // _SAMPLED + 1]
        cells = texts.take(sampled).to_strings()
        unclear = [at for at, cell in enumerate(cells) if len(possible_marks(cell)) == 2]
        mark = evident_mark(cells) or (self._look_further(cells, unclear) if unclear else None)
        if unclear and not mark:
            table, example = self._table, cells[unclear[0]]
            raise InvalidInput(
                f"{table.source.name}, {table.unit} {lines[sampled[unclear[0]]]:,}:"
                f" {quoted(self._name)} is {quoted(example)}, and no number shows whether the"
                f" {MARK_NAMES[',' if ',' in example else '.']} marks decimals or thousands."
                " Give the decimal mark: --decimal point, or --decimal comma."
            )
        if mark == "." and any("," in cell and possible_marks(cell) for cell in cells):
            note = f"Commas in {quoted(self._name)} were read as separating thousands."
            self._table.settings.note("decimal", note, "`decimal: point`")
        return mark

    def _look_further(self, cells: list[str], unclear: list[int]) -> str | None:
        table = self._table
        if table.usual_decimal and not any("," in cells[at] for at in unclear):
            return table.usual_decimal
        others = table.sample(table.names).columns.values()
        firsts = (trimmed(each.take(slice(_SAMPLED // 10))).to_strings() for each in others)
        # Other columns count only with a fraction: 192.168.100.200 says nothing of numbers.
        if mark := evident_mark(c for column in firsts for c in column if _has_fraction(c)):
            return mark
        for rows in table.read([self._name]):
            if mark := evident_mark(trimmed(rows.columns[self._name]).distinct()[1]):
                return mark
        return None


def is_number(text: str, any_unit: bool = True) -> bool:
    """Without `any_unit`, only currency signs and percent may stand beside it: 12B is a seat."""
    unit = unit_of(text)
    if unit == "s" and any_unit:
        return True  # also in several parts, as 1m30s
    is_allowed = unit is not None and (any_unit or unit[-1:] in "%$€£¥₹₩₽")
    return is_allowed and bool(possible_marks(text))


def _has_fraction(text: str) -> bool:
    return any(mark in text for mark in possible_marks(text))
