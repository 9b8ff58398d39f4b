"""Finds the table in a grid of cells, below any title and above any totals."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from shiftwatch._errors import InvalidInput
from shiftwatch_agents.engine.texts import Texts
from shiftwatch_agents.files.settings import Settings, quoted
from shiftwatch_agents.files.skipped import counted
from shiftwatch_agents.files.source import Source
from shiftwatch_agents.files.table import Rows, Table, folded, is_position, numbered

HEAD_ROWS = 300
Line = tuple[int, list[str]]  # its number, and its cells

_FIGURE = re.compile(r"[-+($€£]?\.?\d[\d\s.,:/+\-TZeE%)]*")  # a number or a date
_TOTAL = re.compile(
    r"((grand|sub) ?)?(totals?|totale|totaal|sum|summe|gesamt|итого|合计|合計)\W*", re.IGNORECASE
)


class Layout(NamedTuple):
    names: list[str]
    first_line: int  # of the data
    width: int  # the cells that a row must have
    labels: set[str]  # first cells that are data, however much they look like a total


class GridTable(Table):
    """A table whose columns are known by their place."""

    layout: Layout

    def find(self, wanted: str) -> str:
        name = super().find(wanted)
        twins = [n for n, each in enumerate(self.names, 1) if each == f"{name} ({n})"]
        if twins and not wanted.isdecimal():
            raise InvalidInput(
                f"{self.source.name} has {quoted(name)} as column {self.names.index(name) + 1} and"
                f" as column {twins[0]}. Give the number of the one you mean."
            )
        return name

    def rows_of(self, lines: Iterable[Line], names: Sequence[str]) -> Rows:
        """Leaves out empty rows, and reports those of another width than the header."""
        width, most = self.layout.width, len(self.names)
        numbers, kept, broken = [], [], []
        for number, cells in lines:
            if not any(cells) or "".join(cells).isspace():
                continue
            if len(cells) < width or "".join(cells[most:]).strip():
                reason = f"the row has {counted(len(cells), 'cell')} where the table has {width}"
                broken.append((number, reason))
            else:
                numbers.append(number)
                kept.append(cells)
        places = {name: self.names.index(name) for name in names}
        columns = {name: Texts.of([cells[at] for cells in kept]) for name, at in places.items()}
        return Rows(np.array(numbers, np.int64), columns, broken)

    def is_total(self, cells: list[str]) -> bool:
        label = _label(cells)
        return bool(_TOTAL.fullmatch(label)) and label not in self.layout.labels


def find_layout(
    head: Sequence[Line], wanted: Sequence[str], source: Source, settings: Settings
) -> Layout:
    """`head` is the grid's first rows, and `wanted` the columns that the user has named."""
    head = [(number, [cell.strip() for cell in cells]) for number, cells in head]
    head = [(number, cells) for number, cells in head if any(cells)]
    if not head:
        raise InvalidInput(f"{source.name} is empty.")
    width = commonest(len(cells) for _, cells in head[len(head) // 2 :])
    if settings.header is None:
        at = _find_header([cells for _, cells in head], width, wanted)
    elif settings.header:
        at = next((i for i, (number, _) in enumerate(head) if number == settings.header), None)
        if at is None:
            raise InvalidInput(f"{source.name} has nothing on line {settings.header:,} (--header).")
    else:
        at = None
    labels = {_label(cells) for _, cells in head[:-1]}
    if at is None:
        first = next(i for i, (_, cells) in enumerate(head) if len(cells) == width)
        return Layout(numbered(width), head[first][0], width, labels)
    names, below = _without_empty_end(head[at][1]), [cells for _, cells in head[at + 1 :]]
    filled = commonest(len(_without_empty_end(cells)) for cells in below) if below else 0
    if filled == len(head[at][1]) + 1 and _has_row_names(below):
        settings.note("header", "Rows have one cell more than the header; the first is their name.")
        names = ["", *names]
    elif filled > len(names):
        names = head[at][1][:filled]
    if at:
        settings.note("header", f"The header is on line {head[at][0]}; what is above was ignored.")
    return Layout(_distinct(names), head[at][0] + 1, len(names), labels)


def commonest(values: Iterable[int]) -> int:
    counts = Counter(values)
    return max(counts, key=lambda value: (counts[value], value))


def count_named(cells: Sequence[str], wanted: Iterable[str]) -> int:
    return len({folded(cell) for cell in cells} & {folded(name) for name in wanted})


def _find_header(rows: list[list[str]], width: int, wanted: Sequence[str]) -> int | None:
    filled = [sum(map(bool, cells)) for cells in rows]
    names = [name for name in wanted if name and not is_position(name, width)]
    named = [count_named(cells, names) for cells in rows] if names else [0]
    if max(named):
        return max(range(len(rows)), key=lambda i: (named[i], min(filled[i], width), -i))
    usual = commonest(filled[len(rows) // 2 :])
    full = [i for i in range(len(rows)) if filled[i] >= min(usual, width - 1)]
    figures = [sum(bool(_FIGURE.fullmatch(cell)) for cell in cells) for cells in rows]
    if commonest(figures[len(rows) // 2 :]):
        # The data is the first run of rows with figures. The header is the fullest row above it.
        data = next((i for i in full if all(figures[i : i + 3])), len(rows))
        above = [i for i in full if i < data and not figures[i]]
        return max(above, key=lambda i: (filled[i], -i), default=None)
    at = max(range(min(len(rows), 20)), key=lambda i: (filled[i], -i))
    recurs = sum(any(a and a == b for a, b in zip(rows[at], row, strict=False)) for row in rows)
    return None if recurs > 2 else at


def _has_row_names(rows: list[list[str]]) -> bool:
    """As R writes a table. A bare comma in a number also adds a cell, but not beside such names."""
    firsts = [cells[0] for cells in rows]
    is_plain = all(first.isdecimal() or not _FIGURE.fullmatch(first) for first in firsts)
    return is_plain and len(set(firsts)) == len(firsts) and len(set(map(len, rows))) == 1


def _label(cells: list[str]) -> str:
    return next(filter(None, map(str.strip, cells)), "")


def _without_empty_end(cells: list[str]) -> list[str]:
    return cells[: max(i for i, cell in enumerate(cells) if cell) + 1]


def _distinct(names: list[str]) -> list[str]:
    found: dict[str, None] = {}
    for number, name in enumerate(names, 1):
        name = " ".join(name.split()) or str(number)
        found[f"{name} ({number})" if name in found else name] = None
    return list(found)
