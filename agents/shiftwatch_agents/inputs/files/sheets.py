"""Workbooks, and other grids that are held in memory whole."""

import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from datetime import datetime, time
from functools import reduce
from pathlib import Path
from typing import IO, Any

from shiftwatch.internal import InvalidInput, suggestion
from shiftwatch_agents.engine.phrases import quoted
from shiftwatch_agents.inputs.files.grid import GridTable
from shiftwatch_agents.inputs.files.layout import HEAD_ROWS, Line, count_named, find_layout
from shiftwatch_agents.inputs.files.settings import Settings
from shiftwatch_agents.inputs.files.source import Source
from shiftwatch_agents.inputs.files.table import BLOCK_ROWS, Rows

_MOST_BYTES, _MOST_CELLS = 256 * 2**20, 10_000_000
_FILLED_CELL = re.compile(rb'<c r="([A-Z]{1,3})([0-9]{1,9})"[^>/]*>')

Grid = Sequence[Sequence[Any]]


class SheetTable(GridTable):
    unit = "row"

    def __init__(
        self, source: Source, settings: Settings, wanted: Sequence[str], grid: Grid
    ) -> None:
        super().__init__(source, settings)
        self._grid = grid
        head = _lines(grid, 0, HEAD_ROWS + (settings.header or 0))
        self.layout = find_layout(head, wanted, source, settings)
        self.names = self.layout.names

    def read_columns(self, names: Sequence[str]) -> Iterator[Rows]:
        end = len(self._grid)
        for start in range(self.layout.first_line - 1, end, BLOCK_ROWS):
            # In a sheet, a remark beside the table shifts no cell.
            lines = _lines(self._grid, start, start + BLOCK_ROWS, len(self.names))
            lines = [line for line in lines if any(line[1])]
            is_total = start + BLOCK_ROWS >= end and lines and self.is_total(lines[-1][1])
            totals = [(lines.pop()[0], "the row holds totals")] if is_total else []
            rows = self.rows_of(lines, names)
            rows.broken.extend(totals)
            self.source.share_read = min((start + BLOCK_ROWS) / end, 1)
            yield rows


def open_workbook(source: Source, settings: Settings, wanted: Sequence[str]) -> SheetTable:
    """Without `--sheet`, the first sheet that has the most of the wanted columns."""
    from python_calamine import CalamineError, CalamineWorkbook

    best: tuple[int, str, Grid] = (-1, "", [])
    try:
        _check_size(path := source.unpacked_path(), source.name)
        with path.open("rb") as file:
            workbook = CalamineWorkbook.from_filelike(file)
        sheets = workbook.sheet_names
        for sheet in [_find_sheet(source, settings.sheet, sheets)] if settings.sheet else sheets:
            grid = workbook.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
            head = _lines(grid, 0, HEAD_ROWS)
            named = max((count_named(cells, wanted) for _, cells in head), default=-1)
            best = max(best, (named, sheet, grid), key=lambda entry: entry[0])
            if named == len(set(wanted)):
                break
    except (CalamineError, zipfile.BadZipFile, zlib.error) as error:
        raise InvalidInput(
            f"Cannot read the workbook {source.name} ({error}). Save it again, without a password."
        ) from None
    if len(sheets) > 1 and not settings.sheet:
        others = ", ".join(quoted(sheet) for sheet in sheets if sheet != best[1])
        settings.note(
            "sheet", f"The sheet {quoted(best[1])} was read. --sheet also takes {others}."
        )
    return SheetTable(source, settings, wanted, best[2])


def _check_size(path: Path, name: str) -> None:
    """The library loads a sheet whole, with room for every cell up to its last row and column."""
    size, cells = path.stat().st_size, 0
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            size = sum(each.file_size for each in archive.infolist())
            sheets = [each for each in archive.namelist() if each.startswith("xl/worksheets/")]
            if size <= _MOST_BYTES:
                cells = max((_count_cells(archive.open(each)) for each in sheets), default=0)
    if size > _MOST_BYTES or cells > _MOST_CELLS:
        raise InvalidInput(
            f"{name} is too large: a workbook may have {_MOST_BYTES // 2**20} MiB once unpacked,"
            f" and a sheet {_MOST_CELLS:,} cells up to its last value. Save it as CSV."
        )


def _count_cells(sheet: IO[bytes]) -> int:
    height = width = 0
    with sheet:
        while text := sheet.read(2**22):
            found = _FILLED_CELL.findall(text)
            height = max(height, int(found[-1][1]) if found else 0)
            for letters in {each for each, _ in found}:
                width = max(width, reduce(lambda total, byte: 26 * total + byte - 64, letters, 0))
    return height * width


def _find_sheet(source: Source, wanted: str, sheets: list[str]) -> str:
    for sheet in sheets:
        if sheet.casefold().strip() == wanted.casefold().strip():
            return sheet
    raise InvalidInput(
        f"{source.name} has no sheet {quoted(wanted)}.{suggestion(wanted, sheets)}"
        f" Its sheets: {', '.join(map(quoted, sheets))}."
    )


def _lines(grid: Grid, start: int, stop: int, width: int | None = None) -> list[Line]:
    return [
        (number, [cell if type(cell) is str else _text(cell) for cell in cells[:width]])
        for number, cells in enumerate(grid[start:stop], start + 1)
    ]


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e18 else repr(cell)
    if isinstance(cell, bool):
        return "true" if cell else "false"
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()  # the time of day may be another column
    return "" if cell is None else str(cell)
