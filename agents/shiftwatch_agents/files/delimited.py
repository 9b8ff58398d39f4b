"""CSV and its kin.

Arrow parses a block in which every line is a row of the usual width. Any other block goes to
Python's `csv`, which is slower but can say on which line a row starts and what is wrong with it.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.csv

from shiftwatch_agents.files.charsets import MAX_ROW_BYTES, text_blocks, too_long
from shiftwatch_agents.files.columns import from_arrow
from shiftwatch_agents.files.grid import (
    HEAD_ROWS,
    GridTable,
    Line,
    commonest,
    count_named,
    find_layout,
)
from shiftwatch_agents.files.settings import Settings
from shiftwatch_agents.files.source import Source
from shiftwatch_agents.files.table import Rows

_SEPARATORS = "\t;|,"  # of two that fit as well, the first wins: commas also stand in numbers
_NO_SEPARATOR = "\x1f"
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)  # a first line that Excel reads
_NUMBER_WITH_COMMA = re.compile(r"\s*-?[\d.]+(,[\d.]+)*\s*")
_HEAD_BYTES = 2**18


class DelimitedTable(GridTable):
    def __init__(self, source: Source, settings: Settings, wanted: Sequence[str]) -> None:
        super().__init__(source, settings)
        csv.field_size_limit(2 * MAX_ROW_BYTES)
        block = next(text_blocks(source, settings), b"")
        text = block[: block.find(b"\n", _HEAD_BYTES) + 1 or None].decode()
        lines = _lines(text)[: 10 * HEAD_ROWS + (settings.header or 0)]
        declared = _DECLARED.fullmatch(lines[0]) if lines else None
        if declared:
            lines[0] = "\n"
        self._separator = settings.separator or (declared and declared[1]) or _sniff(lines, wanted)
        head = _Split(lines, 1, self._separator).rows[: HEAD_ROWS + (settings.header or 0)]
        self.layout = find_layout(head, wanted, source, settings)
        self.names = self.layout.names
        self.usual_decimal = None if self._separator == ";" else "."
        self._usual_width = commonest(len(cells) for _, cells in head if cells)

    def read(self, names: Sequence[str]) -> Iterator[Rows]:
        line, rest = 1, b""
        for block, following in pairwise(chain(text_blocks(self.source, self.settings), [b""])):
            block = rest + block
            while line < self.layout.first_line and block:
                block, line = block[block.find(b"\n") + 1 :], line + 1
            totals = []
            if not following:
                block, totals = self._without_totals(block, line)
            count, rest = block.count(b"\n"), b""
            rows = self._read_regular(block, line, count, names)
            if rows is None:
                split = _Split(_lines(block.decode()), line, self._separator, bool(following))
                rows, rest = self.rows_of(split.rows, names), "".join(split.rest).encode()
                rows.broken.extend(split.broken)
                count -= len(split.rest)
            rows.broken.extend(totals)
            line += count
            if len(rest) > MAX_ROW_BYTES:
                raise too_long(self.source.name, line)
            yield rows

    def _without_totals(self, block: bytes, line: int) -> tuple[bytes, list[tuple[int, str]]]:
        start = block.rstrip(b" \n" + self._separator.encode()).rfind(b"\n") + 1
        last = _Split(_lines(block[start:].decode())[:1], 0, self._separator).rows
        if last and self.is_total(last[0][1]):
            return block[:start], [(line + block.count(b"\n", 0, start), "the row holds totals")]
        return block, []

    def _read_regular(
        self, block: bytes, line: int, count: int, names: Sequence[str]
    ) -> Rows | None:
        separator, width = self._separator.encode(), self.layout.width
        # Excel ends every row with as many separators as its widest row needs.
        padding = separator * (self._usual_width - width)
        if not count or separator == b" " or (padding and block.count(padding + b"\n") < count):
            return None
        if b'"' in block:
            last = block[block.rfind(b"\n", 0, -1) + 1 :].decode()
            is_spaced = separator + b' "' in block or b'\n "' in block or block.startswith(b' "')
            if is_spaced or _Split([last], 0, self._separator, True).rest:
                return None
        places = {name: str(self.names.index(name)) for name in names}
        wanted = list(dict.fromkeys(places.values()))
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(block),
                pyarrow.csv.ReadOptions(
                    column_names=[str(place) for place in range(width + len(padding))],
                    use_threads=False,
                    block_size=len(block) + 1,
                ),
                pyarrow.csv.ParseOptions(delimiter=self._separator, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(
                    include_columns=wanted, column_types=dict.fromkeys(wanted, pa.large_binary())
                ),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != count:
            return None
        columns = {name: from_arrow(table[place]) for name, place in places.items()}
        return self._without_empty(Rows(np.arange(line, line + count), columns), block)

    def _without_empty(self, rows: Rows, block: bytes) -> Rows:
        empty = np.ones(len(rows), np.bool_)
        for texts in rows.columns.values():
            if len(texts.data):
                empty &= (texts.lengths == 0) | (texts.data.take(texts.starts, mode="clip") == 32)
        if not empty.any():
            return rows
        lines, filler = block.split(b"\n"), b' \t"' + self._separator.encode()
        empty[empty] = [not lines[at].strip(filler) for at in np.flatnonzero(empty).tolist()]
        return rows.take(~empty)


class _Split:
    """Lines as rows of cells. If `more` is to come, a row that is still open is left as `rest`."""

    def __init__(self, lines: list[str], first: int, separator: str, more: bool = False) -> None:
        self.rows: list[Line] = []
        self.broken: list[tuple[int, str]] = []
        self.rest: list[str] = []
        at = 0
        while at < len(lines):
            start, following = at, map(lines.__getitem__, range(at, len(lines)))
            reader = csv.reader(following, delimiter=separator, skipinitialspace=True, strict=True)
            try:
                for cells in reader:
                    self.rows.append((first + at, cells))
                    at = start + reader.line_num
            except csv.Error as error:
                if more and "end of data" in str(error):
                    self.rest = lines[at:]
                    return
                # Text after a closing quote does no harm, as long as the row ends with its line.
                [cells] = csv.reader([lines[at]], delimiter=separator, skipinitialspace=True)
                if cells[-1].endswith("\n"):
                    self.broken.append((first + at, "a quote is not closed"))
                else:
                    self.rows.append((first + at, cells))
                at += 1


def _lines(text: str) -> list[str]:
    return [f"{line}\n" for line in text.split("\n")[:-1]]


def _sniff(lines: list[str], wanted: Sequence[str]) -> str:
    """The separator that shows the wanted names, or else gives the most rows of one width."""

    def fit(separator: str) -> tuple[int, float]:
        rows = [cells for _, cells in _Split(lines, 1, separator).rows if "".join(cells).strip()]
        widths = [len(cells) for cells in rows[:HEAD_ROWS]] or [1]
        width = commonest(widths)
        named = max((count_named(cells, wanted) for cells in rows[:30] if cells[1:]), default=0)
        return (named, widths.count(width) / len(widths)) if width > 1 else (0, 0)

    filled = [line for line in lines if line.strip()]
    if filled and "," not in filled[0] and all(map(_NUMBER_WITH_COMMA.fullmatch, filled[1:])):
        return _NO_SEPARATOR
    fits = {separator: fit(separator) for separator in _SEPARATORS}
    best = max(fits, key=fits.__getitem__)
    if fits[best] > (0, 0):
        return best
    named, share = fit(" ")
    return " " if named or (share > 0.9 and all(map(str.isdecimal, wanted))) else ","
