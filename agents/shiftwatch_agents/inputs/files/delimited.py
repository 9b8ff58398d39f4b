"""CSV and its kin.

Arrow parses a block in which every row is one line. Any other block goes to Python's `csv`, which
is slower but can say on which line a row starts.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise

import numpy as np

from shiftwatch_agents.inputs.files.csv_parsers import parse_block, split_rows
from shiftwatch_agents.inputs.files.grid import GridTable
from shiftwatch_agents.inputs.files.layout import (
    HEAD_ROWS,
    Line,
    commonest,
    count_named,
    find_layout,
)
from shiftwatch_agents.inputs.files.settings import Settings
from shiftwatch_agents.inputs.files.source import Source
from shiftwatch_agents.inputs.files.table import Rows
from shiftwatch_agents.inputs.files.text import (
    MAX_ROW_BYTES,
    count_lines,
    text_blocks,
    too_long,
)

_SEPARATORS = "\t;|,"  # of two that fit as well, the first wins: commas also stand in numbers
_NO_SEPARATOR = "\x1f"
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)  # a first line that Excel reads
_NUMBER_WITH_COMMA = re.compile(r"\s*-?[\d.]+(,[\d.]+)*\s*")
_TRIES = re.compile(r"(?<=[0-9-])(?:,\0|\0:\0)(?=[0-9-])")
_HEAD_BYTES = 2**18


class DelimitedTable(GridTable):
    def __init__(self, source: Source, settings: Settings, wanted: Sequence[str]) -> None:
        super().__init__(source, settings)
        block = next(text_blocks(source, settings), b"")
        text = block[: block.find(b"\n", _HEAD_BYTES) + 1 or None].decode()
        lines = _lines(text)[: 4 * HEAD_ROWS + (settings.header or 0)]
        declared = _DECLARED.fullmatch(lines[0]) if lines else None
        if declared:
            lines[0] = "\n"
        self._separator = settings.separator or (declared and declared[1]) or _sniff(lines, wanted)
        head = split_rows(lines, 1, self._separator).rows[: HEAD_ROWS + (settings.header or 0)]
        # R quotes its header. Otherwise, one comma too many is more likely a number's.
        allows_row_names = self._separator != "," or text.startswith('"')
        self.layout = find_layout(head, wanted, source, settings, allows_row_names)
        header_line = lines[self.layout.first_line - 2] if self.layout.header[1:] else ""
        self._header_line = header_line.encode()
        self.names = self.layout.names
        self.usual_decimal = None if self._separator == ";" else "."
        self._usual_width = commonest(len(cells) for _, cells in head if cells)

    def read_columns(self, names: Sequence[str]) -> Iterator[Rows]:
        line, rest = 1, b""
        for block, following in pairwise(chain(text_blocks(self.source, self.settings), [b""])):
            block = rest + block
            while line < self.layout.first_line and block:
                block, line = block[block.find(b"\n") + 1 :], line + 1
            totals: list[tuple[int, str]] = []
            if not following:
                block, totals = self._without_totals(block, line)
            count, rest = count_lines(block), b""
            rows = self._read_regular(block, line, count, names)
            if rows is None:
                split = split_rows(_lines(block.decode()), line, self._separator, bool(following))
                rows, rest = (
                    self.rows_of(map(self._rejoined, split.rows), names),
                    "".join(split.rest).encode(),
                )
                rows.broken.extend(split.broken)
                for start in split.doubtful[:1]:
                    note = f"A quote on line {start:,} runs over lines that look like rows."
                    self.settings.note("quote", f"{note} They were read as one; is it a stray?")
                count -= len(split.rest)
            rows.broken.extend(totals)
            line += count
            if len(rest) > MAX_ROW_BYTES:
                raise too_long(self.source.name, line)
            yield rows

    def _rejoined(self, row: Line) -> Line:
        """A proxy lists the tries of one request with spaces, as in `0.001, 0.020`."""
        number, cells = row
        if self._separator != " " or len(cells) <= len(self.names):
            return row
        return number, _TRIES.sub(
            lambda found: found[0].replace("\0", " "), "\0".join(cells)
        ).split("\0")

    def _without_totals(self, block: bytes, line: int) -> tuple[bytes, list[tuple[int, str]]]:
        start = block.rstrip(b" \n" + self._separator.encode()).rfind(b"\n") + 1
        last = split_rows(_lines(block[start:].decode())[:1], 0, self._separator).rows
        if last and self.is_total(last[0][1]):
            return block[:start], [(line + block.count(b"\n", 0, start), "the row holds totals")]
        return block, []

    def _read_regular(
        self, block: bytes, line: int, count: int, names: Sequence[str]
    ) -> Rows | None:
        separator, width = self._separator.encode(), len(self.names)
        # Excel ends every row with as many separators as its widest row needs.
        padding = separator * (self._usual_width - width)
        if not count or separator == b" " or (padding and block.count(padding + b"\n") < count):
            return None
        if self._header_line and self._header_line in block:
            return None
        if b'"' in block:
            last = block[block.rfind(b"\n", 0, -1) + 1 :].decode()
            is_spaced = separator + b' "' in block or b'\n "' in block or block.startswith(b' "')
            if is_spaced or split_rows([last], 0, self._separator, more=True).rest:
                return None
        places = {name: self.names.index(name) for name in names}
        parsed = parse_block(block, self._separator, width + len(padding), places)
        if parsed is None or parsed.size + len(parsed.misfits) != count:
            return None
        misfits = [
            row
            for at, text in parsed.misfits.items()
            for row in split_rows([f"{text}\n"], line + at, self._separator).rows
        ]
        others = self.rows_of(misfits, names)
        if len(others) or len(misfits) != len(parsed.misfits):
            return None
        lines = np.delete(np.arange(line, line + count), list(parsed.misfits))
        return self._without_empty(Rows(lines, parsed.columns, others.broken), block, line)

    def _without_empty(self, rows: Rows, block: bytes, first: int) -> Rows:
        empty = np.ones(len(rows), np.bool_)
        for texts in rows.columns.values():
            if len(texts.data):
                empty &= (texts.lengths == 0) | (texts.data.take(texts.starts, mode="clip") == 32)
        if not empty.any():
            return rows
        lines, filler = block.split(b"\n"), b' \t"' + self._separator.encode()
        empty[empty] = [not lines[at].strip(filler) for at in (rows.lines[empty] - first).tolist()]
        return rows.take(~empty)


def _lines(text: str) -> list[str]:
    return [f"{line}\n" for line in text.split("\n")[:-1]]


def _sniff(lines: list[str], wanted: Sequence[str]) -> str:
    """The separator that shows the wanted names, or else gives the most rows of one width."""

    def fit(separator: str) -> tuple[int, float]:
        rows = [
            cells for _, cells in split_rows(lines, 1, separator).rows if "".join(cells).strip()
        ]
        widths = [len(cells) for cells in rows[:HEAD_ROWS]] or [1]
        width = commonest(widths)
        named = max(
            (count_named(cells, wanted) for cells in rows[:HEAD_ROWS] if cells[1:]), default=0
        )
        return named, widths.count(width) / len(widths) if width > 1 else 0

    filled = [line for line in lines if line.strip()]
    if filled and "," not in filled[0] and all(map(_NUMBER_WITH_COMMA.fullmatch, filled[1:])):
        return _NO_SEPARATOR
    fits = {separator: fit(separator) for separator in _SEPARATORS}
    best = max(fits, key=fits.__getitem__)
    if fits[best] > (0, 0):
        return best
    named, share = fit(" ")
    by_number = all(map(str.isdecimal, wanted)) and re.search(
        r" -?\d", filled[-1] if filled else ""
    )
    return " " if named or (share > 0.9 and by_number) else ","
