"""Finds the table in one JSON document: its longest list of records, rows or values."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import msgspec
import numpy as np

from shiftwatch.internal import InvalidInput, kernel
from shiftwatch_agents.engine.columns.json_lists import value_end
from shiftwatch_agents.engine.columns.json_scanner import MAX_DEPTH
from shiftwatch_agents.engine.columns.json_tokens import QUOTE
from shiftwatch_agents.engine.columns.strings import StringColumn, readable
from shiftwatch_agents.engine.phrases import quoted
from shiftwatch_agents.inputs.files.json_records import JsonTable, Records, by_braces
from shiftwatch_agents.inputs.files.settings import Settings
from shiftwatch_agents.inputs.files.sheets import SheetTable
from shiftwatch_agents.inputs.files.source import Source
from shiftwatch_agents.inputs.files.table import BLOCK_ROWS, Table
from shiftwatch_agents.inputs.files.text import MAX_ROW_BYTES, text_blocks, too_long

# As Python objects, a document of this size takes up to about 400 MB.
MOST_BYTES, MOST_VALUES = 64 * 2**20, 4_000_000
_DEEPEST, _MOST_SERIES = 8, 100
_OPEN_LIST, _CLOSE_LIST = b"[]"
_OBJECTS, _NAME_BEFORE = re.compile(rb"\[\s*\{"), re.compile(rb'"([^"]*)"\s*:\s*$')


def open_document(
    source: Source, settings: Settings, wanted: Sequence[str], is_record: bool = False
) -> Table:
    text, is_whole = _beginning(source, settings)
    if not is_whole:
        return _streamed(source, settings, text, is_record)
    document = _parsed(source, text)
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
    return _table_of(
        source, settings, range(len(items)), lambda at: {n: c[at] for n, c in columns.items()}
    )


def _is_plain_field(document: Any, path: str) -> bool:
    for step in path.split("."):
        document = document.get(step) if isinstance(document, dict) else None
    return isinstance(document, str | int | float)


def _beginning(source: Source, settings: Settings) -> tuple[bytes, bool]:
    """As much as may be loaded, and whether that is all."""
    text, values = bytearray(), 0
    for block in text_blocks(source, settings, whole_lines=False):
        text += block
        values += sum(map(block.count, (b",", b"[", b"{")))
        if len(text) > MOST_BYTES or values > MOST_VALUES:
            return bytes(text), False
    return bytes(text), True


def _streamed(source: Source, settings: Settings, text: bytes, is_record: bool) -> Table:
    """The table is taken to be the outermost list that is still open at the end of `text`."""
    start = _open_list(np.frombuffer(text, np.uint8))
    if is_record or start < 0 or not _OBJECTS.match(text, start):
        raise InvalidInput(
            f"{source.name} is one JSON document of over {MOST_BYTES // 2**20} MiB or"
            f" {MOST_VALUES:,} values, the most that is loaded whole. Write it as JSON Lines,"
            " or as one list of objects."
        )
    if name := _NAME_BEFORE.search(text[max(start - 200, 0) : start]):
        settings.note("document", f"The records under {quoted(readable(name[1]))} were read.")
    return JsonTable(source, settings, partial(by_braces, source, settings, start + 1))


@kernel(allocates=False)
def _open_list(data: np.ndarray) -> int:
    """Where its bracket stands; -1 if there is none."""
    at, depth, start = 0, 0, -1
    while at < len(data):
        byte = data[at]
        if byte == QUOTE:
            at = value_end(data, at, len(data))
            continue
        start = at if byte == _OPEN_LIST and not depth else start
        depth += 1 if byte == _OPEN_LIST else -1 if byte == _CLOSE_LIST else 0
        at += 1
    return start if depth > 0 else -1


def _parsed(source: Source, text: bytes) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg == "Extra data" and error.pos > MAX_ROW_BYTES:
            raise too_long(source.name, 1) from None
        raise InvalidInput(
            f"{source.name}, line {error.lineno:,}, column {error.colno:,}:"
            f" This is not JSON ({error.msg}). Correct it, or export the file again."
        ) from None
    except RecursionError:
        raise InvalidInput(
            f"{source.name} is nested too deep. The limit is {MAX_DEPTH} levels."
        ) from None
    except ValueError:
        raise InvalidInput(f"{source.name} has a number of thousands of digits.") from None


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


def _table_of(
    source: Source,
    settings: Settings,
    items: Sequence[Any],
    record_of: Callable[[Any], Any] = lambda item: item,
) -> JsonTable:
    def records() -> Records:
        for start in range(0, len(items), BLOCK_ROWS):
            texts = StringColumn.of(
                _encoded(record_of(each)) for each in items[start : start + BLOCK_ROWS]
            )
            source.share_read = (start + len(texts)) / len(items)
            yield np.arange(len(texts)) + start + 1, texts

    return JsonTable(source, settings, records, unit="record")


def _encoded(item: Any) -> bytes:
    try:
        return msgspec.json.encode(item)
    except UnicodeEncodeError:  # half of a surrogate pair
        return json.dumps(item).encode()
