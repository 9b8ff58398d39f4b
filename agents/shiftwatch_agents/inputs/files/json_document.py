"""Finds the table in one JSON document: its longest list of records, rows or values."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
import numpy as np

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.inputs.files.charsets import text_blocks
from shiftwatch_agents.inputs.files.json_records import JsonTable, Records
from shiftwatch_agents.inputs.files.settings import Settings, quoted
from shiftwatch_agents.inputs.files.sheets import SheetTable
from shiftwatch_agents.inputs.files.source import Source
from shiftwatch_agents.inputs.files.table import BLOCK_ROWS, Table

_DEEPEST, _MOST_SERIES = 8, 100


def open_document(
    source: Source, settings: Settings, wanted: Sequence[str], is_record: bool = False
) -> Table:
    document = _load(source, settings)
    lists = dict(_lists(document, ()))
    is_record &= isinstance(document, dict)
    is_record |= bool(wanted) and all(_is_plain_field(document, name) for name in wanted)
    if is_record or not lists:
        return _table_of(source, settings, [document] if document else [])
    path = max(lists, key=lambda path: (len(lists[path]), isinstance(lists[path][0], dict | list)))
    items = lists[path]
    if isinstance(items[0], dict):
        if len(lists) > 1:
            settings.note("document", f"The records under {quoted(path)} were read.")
        return _table_of(source, settings, items)
    if isinstance(items[0], list):
        header = [lists["columns"]] if len(lists.get("columns", ())) == len(items[0]) else []
        grid = [row if isinstance(row, list) else [row] for row in header + items]
        return SheetTable(source, settings, wanted, grid)
    columns = {name or "value": each for name, each in lists.items() if len(each) == len(items)}
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return _table_of(source, settings, rows)


def _is_plain_field(document: Any, path: str) -> bool:
    for step in path.split("."):
        document = document.get(step) if isinstance(document, dict) else None
    return isinstance(document, str | int | float)


def _load(source: Source, settings: Settings) -> Any:
    try:
        return json.loads(b"".join(text_blocks(source, settings, whole_lines=False)))
    except json.JSONDecodeError as error:
        raise InvalidInput(
            f"{source.name}, line {error.lineno:,}, column {error.colno:,}:"
            f" This is not JSON ({error.msg}). Correct it, or export the file again."
        ) from None
    except (ValueError, RecursionError):
        raise InvalidInput(
            f"{source.name} is nested too deep, or has a number of thousands of digits."
        ) from None


def _lists(value: Any, path: tuple[str, ...]) -> Iterator[tuple[str, list[Any]]]:
    if isinstance(value, dict) and len(value) > 1 and all(map(str.isdecimal, value)):
        value = list(value.values())  # as pandas writes a column
    if len(path) > _DEEPEST or not value:
        return
    if isinstance(value, dict):
        for name, each in value.items():
            yield from _lists(each, (*path, name))
    elif isinstance(value, list):
        yield ".".join(path), value
        if len(value) <= _MOST_SERIES:  # a few series, each with a list of its own
            for number, each in enumerate(value, 1):
                if isinstance(each, dict):
                    yield from _lists(each, path if len(value) == 1 else (*path, str(number)))


def _table_of(source: Source, settings: Settings, items: list[Any]) -> JsonTable:
    def records() -> Records:
        for start in range(0, len(items), BLOCK_ROWS):
            texts = StringColumn.of(map(_encoded, items[start : start + BLOCK_ROWS]))
            source.share_read = (start + len(texts)) / len(items)
            yield np.arange(len(texts)) + start + 1, texts

    return JsonTable(source, settings, records, unit="record")


def _encoded(item: Any) -> bytes:
    try:
        return msgspec.json.encode(item)
    except UnicodeEncodeError:  # half of a surrogate pair
        return json.dumps(item).encode()
