"""Results on standard output: as a table, or as lines of JSON."""

import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from shiftwatch_agents.engine.printable import json_line, printable

_WIDEST = 40  # a longer cell pushes its own row aside, not the whole column


class Findings(NamedTuple):
    """What is left to do once the results are printed."""

    summary: list[str]
    draw: Callable[[Path], None]  # writes the report


def print_lines(lines: Iterable[str]) -> None:
    for line in lines:
        sys.stdout.write(f"{line}\n")
    sys.stdout.flush()


def print_json(records: Iterable[object]) -> None:
    for record in records:
        sys.stdout.buffer.write(f"{json_line(record)}\n".encode())
    sys.stdout.flush()


def aligned(columns: Mapping[str, list[str]]) -> Iterator[str]:
    """The lines of a table. Empty columns are left out, and so is `monitor` if there is one."""
    if len(set(columns.get("monitor", []))) == 1:
        columns = {**columns, "monitor": []}
    shown = [[name, *map(printable, cells)] for name, cells in columns.items() if any(cells)]
    widths = [min(max(map(_width, cells)), _WIDEST) for cells in shown]
    for row in zip(*shown, strict=True):
        padded = (cell + " " * (w - _width(cell)) for cell, w in zip(row, widths, strict=True))
        yield "  ".join(padded).rstrip()


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(each) in "WF" for each in text)
    return len(text) + wide - sum(bool(unicodedata.combining(each)) for each in text)
