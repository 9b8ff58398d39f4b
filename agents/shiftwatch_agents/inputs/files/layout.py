"""Finds the header in a grid of cells, below any title."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.inputs.files.settings import Settings
from shiftwatch_agents.inputs.files.source import Source
from shiftwatch_agents.inputs.files.table import folded, is_position, numbered

HEAD_ROWS = 300
_MOST_COLUMNS = 100_000
Line = tuple[int, list[str]]  # its number, and its cells

_FIGURE = re.compile(r"[-+($€£]?\.?\d[\d\s.,:/+\-TZeE%)]*")  # a number or a date


class Layout(NamedTuple):
    names: list[str]
    first_line: int  # of the data
    header: list[str]  # as it is written; empty if there is none
    least_cells: int  # that a row must have
    labels: set[str]  # first cells that are data, however much they look like a total


def find_layout(
    head: Sequence[Line],
    wanted: Sequence[str],
    source: Source,
    settings: Settings,
    allows_row_names: bool = False,
) -> Layout:
    """`head` is the grid's first rows, and `wanted` the columns that the user has named."""
    if any(len(cells) > _MOST_COLUMNS for _, cells in head):
        raise InvalidInput(f"{source.name} has over {_MOST_COLUMNS:,} columns, which is the limit.")
    numbers = [number for number, cells in head if first_cell(cells)]
    rows = [[cell.strip() for cell in cells] for _, cells in head if first_cell(cells)]
    if not rows:
        raise InvalidInput(f"{source.name} is empty.")
    if settings.header and settings.header not in numbers:
        raise InvalidInput(f"{source.name} has nothing on line {settings.header:,} (--header).")
    width = commonest(map(len, rows[len(rows) // 2 :]))
    labels = set(map(first_cell, rows[:-1]))
    if settings.header == 0:
        return Layout(numbered(width), 1, [], width, labels)
    at = numbers.index(settings.header) if settings.header else _find_header(rows, width, wanted)
    if at is None:
        first = numbers[list(map(len, rows)).index(width)]
        settings.note("header", f"No header was found above line {first}; see --header.")
        return Layout(numbered(width), first, [], width, labels)
    header, below = rows[at], rows[at + 1 :]
    names = _without_empty_end(header)
    filled = commonest(len(_without_empty_end(cells)) for cells in below) if below else 0
    if allows_row_names and filled == len(header) + 1 and _has_row_names(below):
        settings.note("header", "Rows have one cell more than the header; the first is their name.")
        names = ["", *names]
    elif filled > len(names):
        names = header[:filled]
    if at and not settings.header:
        settings.note("header", f"The header is on line {numbers[at]}; what is above was ignored.")
    elif not (settings.header or count_named(names, wanted) or _count_figures(rows[-1])):
        settings.note("header", f"Line {numbers[at]} was taken for the header; see --header.")
    if (least := _least_cells(len(names), below)) < len(names):
        settings.note("short", "Many rows are short. Their last cells were taken to be empty.")
    return Layout(_distinct(names), numbers[at] + 1, header, least, labels)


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
    figures = list(map(_count_figures, rows))
    if commonest(figures[len(rows) // 2 :]):
        # The data is the first run of rows with figures. The header is the fullest row above it.
        data = next((i for i in full if all(figures[i : i + 3])), len(rows))
        above = [i for i in full if i < data and not figures[i]]
        return max(above, key=lambda i: (filled[i], -i), default=None)
    at = max(range(min(len(rows), 20)), key=lambda i: (filled[i], -i))
    recurs = sum(any(a and a == b for a, b in zip(rows[at], row, strict=False)) for row in rows)
    return None if recurs > 2 else at


def _count_figures(cells: list[str]) -> int:
    return sum(bool(_FIGURE.fullmatch(cell)) for cell in cells)


def _least_cells(width: int, rows: list[list[str]]) -> int:
    """A few short rows are faults. Many are a writer's habit of leaving out empty last cells."""
    usual = [n for n, count in Counter(map(len, rows)).items() if count >= 3 + len(rows) / 20]
    return min([width, *(n for n in usual if 2 * n > width)])


def _has_row_names(rows: list[list[str]]) -> bool:
    """As R writes a table. A bare comma in a number also adds a cell, but not beside such names."""
    firsts = [cells[0] for cells in rows]
    is_plain = all(first.isdecimal() or not _FIGURE.fullmatch(first) for first in firsts)
    return is_plain and len(set(firsts)) == len(firsts) and len(set(map(len, rows))) == 1


def first_cell(cells: list[str]) -> str:
    return next(filter(None, map(str.strip, cells)), "")


def _without_empty_end(cells: list[str]) -> list[str]:
    return cells[: max(i for i, cell in enumerate(cells) if cell) + 1]


def _distinct(names: list[str]) -> list[str]:
    found: dict[str, None] = {}
    for number, name in enumerate(names, 1):
        name = " ".join(name.split()) or str(number)
        found[f"{name} ({number})" if name in found else name] = None
    return list(found)
