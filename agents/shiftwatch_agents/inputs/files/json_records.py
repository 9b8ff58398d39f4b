"""JSON records: one a line, one after another, or as the items of an array."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np

from shiftwatch.internal import InvalidInput, kernel
from shiftwatch_agents.engine.columns.json_fields import WHOLE_VALUE, read_fields
from shiftwatch_agents.engine.columns.strings import TEXT, StringColumn
from shiftwatch_agents.inputs.files.cells import trimmed
from shiftwatch_agents.inputs.files.settings import Settings
from shiftwatch_agents.inputs.files.source import Source
from shiftwatch_agents.inputs.files.table import RECORD, NoSuchColumn, Rows, Table
from shiftwatch_agents.inputs.files.text import MAX_ROW_BYTES, text_blocks, too_long
from shiftwatch_agents.inputs.unpacking.step import json_paths

Records = Iterator[tuple[np.ndarray, StringColumn]]  # each record's line, and its text

_SAMPLED_RECORDS = 200
_LINE_FEED, _QUOTE, _BACKSLASH, _COMMA, _OPEN, _CLOSE, _CLOSE_LIST = b'\n"\\,{}]'


class JsonTable(Table):
    has_records = True

    def __init__(
        self, source: Source, settings: Settings, records: Callable[[], Records], unit: str = "line"
    ) -> None:
        super().__init__(source, settings)
        self._records, self.unit = records, unit
        first = self.sample([RECORD]).columns[RECORD].take(slice(_SAMPLED_RECORDS)).to_bytes()
        self.names = list(
            dict.fromkeys(path for each in first for path in json_paths(parsed(each)))
        )

    def read_columns(self, names: Sequence[str]) -> Iterator[Rows]:
        for lines, records in self._records():
            fields = [name for name in names if name != RECORD]
            columns = read_fields(records, fields) if fields else {}
            yield Rows(lines, columns | ({RECORD: records} if RECORD in names else {}))

    def read(self, names: Sequence[str]) -> Iterator[Rows]:
        return self.read_columns(names)

    def find(self, wanted: str) -> str:
        try:
            return wanted if wanted == WHOLE_VALUE else super().find(wanted)
        except NoSuchColumn:
            if self.has(wanted):  # a field that the first records lack may still come
                return wanted
            raise

    def describe_columns(self) -> str:
        if self.names:
            return super().describe_columns()
        for line, record in islice(((n, r) for n, r in self._records() if len(n)), 1):
            try:
                json.loads(record.item(0) or b"")
            except (ValueError, RecursionError) as error:
                cause = getattr(error, "msg", "nested too deep")
                return f"The record on {self.unit} {line[0]:,} is not JSON ({cause})."
        return "It holds no JSON objects."


def parsed(text: bytes) -> Any:
    """None if it is not JSON."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def by_line(source: Source, settings: Settings) -> Records:
    for lines, records in text_lines(source, settings):
        records.ends -= records.data[records.ends - 1] == _COMMA  # as in lines cut from an array
        yield lines, records


def text_lines(source: Source, settings: Settings) -> Records:
    """Those that are not blank, without the spaces around them."""
    line = 1
    for block in text_blocks(source, settings):
        data = np.frombuffer(block, np.uint8)
        ends = np.flatnonzero(data == _LINE_FEED)
        starts = np.concatenate([[0], ends[:-1] + 1])
        records = trimmed(StringColumn(data, starts, ends, np.full(len(ends), TEXT)))
        filled = np.flatnonzero(records.lengths)
        yield line + filled, records.take(filled)
        line += len(ends)


def by_braces(source: Source, settings: Settings, list_start: int = 0) -> Records:
    """The outermost objects, however they are laid out; or those of the list that starts there."""
    line, rest, skipped = 1, b"", 0
    for block in chain(text_blocks(source, settings, whole_lines=False), [b""]):
        ahead = min(list_start - skipped, len(block))
        line, skipped = line + block.count(b"\n", 0, ahead), skipped + ahead
        text = rest + block[ahead:]
        data = np.frombuffer(text, np.uint8)
        spans = np.empty((text.count(b"{") + 1, 2), np.int64)
        count, stop = _find_objects(data, spans, list_start > 0)
        if not block and (stop < len(text) or list_start):
            raise InvalidInput(
                f"{source.name}, line {line:,}: This record never ends."
                " Check its braces and quotes, or whether the file was cut short."
            )
        starts, ends = spans[:count].T
        lines = line + np.searchsorted(np.flatnonzero(data == _LINE_FEED), starts)
        yield lines, StringColumn(data, starts, ends, np.full(count, TEXT))
        if stop < 0:
            return
        line, rest = line + text.count(b"\n", 0, stop), text[stop:]
        if len(rest) > MAX_ROW_BYTES:
            raise too_long(source.name, line)


def is_one_a_line(start: bytes) -> bool:
    """Whether the first line, or most lines, are whole objects."""
    lines = [line for line in start.split(b"\n", 200)[:200] if line.strip()]
    whole = sum(bool(re.fullmatch(rb"\{.*\},?\s*", line)) for line in lines)
    if len(lines) < 2 or lines[0].strip() == b"{":
        return False
    return 2 * whole >= len(lines) or isinstance(parsed(lines[0]), dict)


@kernel(allocates=False)
def _find_objects(data: np.ndarray, spans: np.ndarray, is_one_list: bool) -> tuple[int, int]:
    """Returns how many are whole, and where the first that is not begins: -1 after the one list."""
    count = depth = at = 0
    in_string = False
    while at < len(data):
        byte = data[at]
        if in_string:
            at += byte == _BACKSLASH
            in_string = byte != _QUOTE and byte != _LINE_FEED
        elif byte == _QUOTE:
            in_string = True
        elif byte == _OPEN:
            if depth == 0:
                spans[count, 0] = at
            depth += 1
        elif byte == _CLOSE and depth:
            depth -= 1
            if depth == 0:
                spans[count, 1] = at + 1
                count += 1
        elif byte == _CLOSE_LIST and is_one_list and not depth:
            return count, -1
        at += 1
    return count, spans[count, 0] if depth else len(data)
