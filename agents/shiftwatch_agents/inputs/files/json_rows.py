"""Writes rows as JSON objects, in which a worker finds what `replay` finds in the file."""

import json
import math
import re
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from shiftwatch_agents.engine.columns.numbers import read_numbers
from shiftwatch_agents.engine.columns.operations import (
    glued,
    holding,
    replaced,
    respelled,
    translated,
)
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.written_numbers import PLAIN, NumberStyle, read_written
from shiftwatch_agents.inputs.files.cells import tidied, without_markers
from shiftwatch_agents.inputs.files.json_records import parsed
from shiftwatch_agents.inputs.files.numbers import NumberSettler, is_number
from shiftwatch_agents.inputs.files.table import RECORD, Rows, Table
from shiftwatch_agents.inputs.files.times import rfc3339_column

_SAMPLED = 1000
_JSON_NUMBER = re.compile(r"-?(0|[19]+[019]*)(\.[019]+)?([eE][-+]?[019]+)?")  # for digits 0, 1, 9
_LIKE_AN_ID = re.compile(r"0\d|\+|\d{16}|\d{1,3}(\.\d{1,3}){3}$")  # 007, phones, cards, addresses
_NO_VALUE = {"na", "n/a", "nan", "null", "none", "?", "-"}


class RowEncoder:
    """Columns of numbers become numbers, empty cells null, and all else text.

    JSON and Parquet rows stay as they are, but for `--missing` and times that a worker cannot read.
    """

    def __init__(self, table: Table, key: Sequence[str], timed: Sequence[str]) -> None:
        self._table, self._key, self._timed = table, key, timed
        self._markers = table.settings.missing
        self._numbers: dict[str, NumberSettler] = {}
        self.names = table.names
        if table.has_records:
            self.names = [RECORD, *(table.names if self._markers else ())]
            return
        sample = table.sample(table.names).take(slice(_SAMPLED))
        for name in table.names:
            if name not in (*key, *timed) and _holds_numbers(self._cells(sample, name)):
                self._numbers[name] = NumberSettler(table, name)

    @property
    def number_names(self) -> list[str]:
        return [name for name, reader in self._numbers.items() if not reader.is_settled]

    def rehearse(self, rows: Rows) -> None:
        """Raises what `encode` would, for a column whose decimal mark is unclear."""
        for name in self.number_names:
            self._numbers[name].style(self._cells(rows, name), rows.lines)

    def encode(self, rows: Rows, times: np.ndarray | None, is_plain: bool) -> StringColumn:
        """The whole time goes to the first of its columns."""
        stays = times is None or (is_plain and len(self._timed) == 1)
        written = None if stays or times is None else rfc3339_column(times)
        if self._table.has_records:
            return self._edited(rows, written)
        parts: list[StringColumn | bytes] = []
        for name in self.names:
            is_time = written is not None and name == self._timed[0]
            texts = written if written is not None and is_time else self._cells(rows, name)
            parts += [(b"," if parts else b"{") + msgspec.json.encode(name) + b":"]
            parts += [self._as_json(name, texts, rows.lines)]
        return glued([*parts, b"}"], len(rows))

    def _cells(self, rows: Rows, name: str) -> StringColumn:
        texts = tidied(rows.columns[name])
        return texts if name in self._key else without_markers(texts, self._markers)

    def _as_json(self, name: str, texts: StringColumn, lines: np.ndarray) -> StringColumn:
        if name not in self._numbers:
            return _strings(texts)
        read = _plain_numbers(texts, self._numbers[name].style(texts, lines))
        codes, shapes = translated(read, b"2345678", b"9" * 7).distinct()
        is_bare = np.array([bool(_JSON_NUMBER.fullmatch(shape)) for shape in shapes], np.bool_)
        others = np.flatnonzero(~is_bare[codes])
        return replaced(read, others, _strings(read.take(others)))

    def _edited(self, rows: Rows, times: StringColumn | None) -> StringColumn:
        edits: dict[int, dict[str, str | None]] = {}
        for name in self.names[1:]:
            gone = (self._cells(rows, name).lengths == 0) & (rows.columns[name].lengths > 0)
            for at in np.flatnonzero(gone).tolist():
                edits.setdefault(at, {})[name] = None
        for at, time in enumerate(times.to_strings() if times is not None else ()):
            edits.setdefault(at, {})[self._timed[0]] = time
        records, positions = rows.columns[RECORD], np.array(list(edits), np.int64)
        edited = map(_edit, records.take(positions).to_bytes(), edits.values())
        return replaced(records, positions, StringColumn.of(edited))


def _holds_numbers(texts: StringColumn) -> bool:
    cells = [cell for cell in texts.to_strings() if cell and cell.lower() not in _NO_VALUE]
    if any(map(_LIKE_AN_ID.match, cells)):
        return False
    return sum(is_number(cell, any_unit=False) for cell in cells) >= 0.9 * len(cells)


def _plain_numbers(texts: StringColumn, style: NumberStyle) -> StringColumn:
    """What is no number stays as it is, unless a worker would take it for one."""
    plain = translated(texts, b",.", b".,") if style.decimal == "," else texts
    if not len(hard := np.flatnonzero(np.isnan(read_numbers(plain)) & (texts.lengths > 0))):
        return plain
    codes, spellings = texts.take(hard).distinct()
    numbers, alone = (read_written(StringColumn.of(spellings), each) for each in (style, PLAIN))
    written = (
        (text if math.isnan(other) else None)
        if math.isnan(number)
        else repr(number).removesuffix(".0")
        for text, number, other in zip(spellings, numbers.tolist(), alone.tolist(), strict=True)
    )
    return replaced(plain, hard, StringColumn.of(written).take(codes))


def _strings(texts: StringColumn) -> StringColumn:
    data = texts.data
    special = holding(texts, (data < 32) | (data == ord('"')) | (data == ord("\\")))
    escaped = respelled(texts, special, lambda text: json.dumps(text, ensure_ascii=False)[1:-1])
    return respelled(glued([b'"', escaped, b'"'], len(texts)), texts.lengths == 0, lambda _: "null")


def _edit(record: bytes, values: dict[str, str | None]) -> bytes:
    if not isinstance(document := parsed(record), dict):
        return record
    for path, value in values.items():
        _put(document, path, value)
    text = json.dumps(document, ensure_ascii=False, separators=(",", ":"))
    return text.encode(errors="backslashreplace")


def _put(document: dict[str, Any], path: str, value: str | None) -> None:
    if path in document:
        document[path] = value
    for name, inner in document.items():
        if isinstance(inner, dict) and path.startswith(f"{name}."):
            _put(inner, path[len(name) + 1 :], value)
