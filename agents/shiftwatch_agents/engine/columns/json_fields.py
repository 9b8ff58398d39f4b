"""Paths into JSON records.

The scanner follows names through objects. Where a path meets a list, or JSON inside a string, that
part of the records becomes a column of its own, and is scanned for the rest of the path.
"""

import re
from collections.abc import Sequence

import numpy as np

from shiftwatch_agents.engine.columns.json_lists import list_elements, values_at
from shiftwatch_agents.engine.columns.json_scanner import PARTWAY, scan
from shiftwatch_agents.engine.columns.operations import (
    absent,
    emptied,
    equal_to,
    first_bytes,
    first_present,
    replaced,
)
from shiftwatch_agents.engine.columns.strings import MISSING, NESTED, NOT_JSON, TEXT, StringColumn

WHOLE_VALUE = ""  # the field of a monitor without `value`: the record is a bare value

_INDEX = re.compile(r"\[(-?[0-9]{1,9})\]\.?|([0-9]{1,9})(?:\.|$|(?=\[))")
_PAIR_NAMES, _PAIR_VALUES = ("key", "name", "Key", "Name"), ("value", "Value")
_TYPED_VALUES = (
    "stringValue", "intValue", "boolValue", "doubleValue", "bytesValue", "arrayValue.values",
    "kvlistValue.values", "string_value", "int_value", "bool_value", "double_value",
)  # fmt: skip


def read_fields(records: StringColumn, fields: Sequence[str]) -> dict[str, StringColumn]:
    """A column for each path. "a.b" is b inside a, or a field that has a dot in its name."""
    columns = dict(zip(fields, scan(records, fields), strict=True))
    for path, column in columns.items():
        if column.types.max(initial=MISSING) >= NESTED:
            columns[path] = _completed(records, path, column)
    return columns


def within(column: StringColumn, paths: Sequence[str]) -> dict[str, StringColumn]:
    """What each path reaches in a column's objects and lists, and in its text that is JSON."""
    inner = [path for path in dict.fromkeys(paths) if path]
    faults = np.where(column.types >= NOT_JSON, column.types, MISSING)
    found = {path: absent(len(column), faults) for path in inner}
    nested = as_nested(column) if inner else absent(0)
    is_in_list = is_list(nested)
    if len(objects := np.flatnonzero((nested.types == NESTED) & ~is_in_list)):
        read = read_fields(nested.take(objects), inner)
        found = {path: replaced(found[path], objects, _forgiven(read[path])) for path in inner}
    if len(lists := np.flatnonzero(is_in_list)):
        found = {p: replaced(found[p], lists, _in_lists(nested.take(lists), p)) for p in inner}
    return found | {WHOLE_VALUE: column}


def inside(column: StringColumn, path: str) -> StringColumn:
    """What `within` gives for one path."""
    return within(column, [path])[path]


def is_list(column: StringColumn) -> np.ndarray:
    """Which of the column's values are lists."""
    return (column.types == NESTED) & (first_bytes(column) == ord("["))


def elements(column: StringColumn) -> tuple[np.ndarray, StringColumn]:
    """The elements of the column's lists, each with its row. Another value is a list of one."""
    column = as_nested(column)
    lists = np.flatnonzero(are_lists := is_list(column))
    rows, items = list_elements(column.take(lists))
    rows, openers = lists[rows], first_bytes(items)
    if ((openers == ord("{")) | (openers == ord("["))).all():
        items.types[:] = NESTED
    else:
        items = _read(items, WHOLE_VALUE)
    singles = np.flatnonzero(~are_lists & ((column.types == TEXT) | (column.types == NESTED)))
    if not len(singles):
        return rows, items
    rows = np.concatenate([rows, singles])
    order = np.argsort(rows, kind="stable")
    return rows[order], StringColumn.concatenate([items, column.take(singles)]).take(order)


def as_nested(column: StringColumn) -> StringColumn:
    """The column, with text that holds a JSON object or list taken for that."""
    openers = first_bytes(column)
    may_be_json = (openers | 32 == ord("{")) | ((openers > 0) & (openers <= 32))
    if not len(texts := np.flatnonzero((column.types == TEXT) & may_be_json)):
        return column
    parsed = _read(column.take(texts), WHOLE_VALUE)
    nested = np.flatnonzero(parsed.types == NESTED)
    return replaced(column, texts[nested], parsed.take(nested))


def unwrapped(column: StringColumn) -> StringColumn:
    """Without the object that names a value's type in OpenTelemetry, as in {"intValue": "5"}."""
    if not len(objects := np.flatnonzero(column.types == NESTED)):
        return column
    values = first_present(list(read_fields(column.take(objects), _TYPED_VALUES).values()))
    typed = np.flatnonzero((values.types != MISSING) & (values.types < NOT_JSON))
    return replaced(column, objects[typed], values.take(typed))


def path_after(path: str, start: str) -> str | None:
    """The rest of `path`, if its first steps are `start`."""
    rest = path[len(start) :]
    is_step = path.startswith(start) and rest[:1] in ("", ".", "[")
    return rest.removeprefix(".") if is_step else None


def _read(documents: StringColumn, path: str) -> StringColumn:
    return _forgiven(read_fields(documents, [path])[path])


def _forgiven(column: StringColumn) -> StringColumn:
    """A fault in JSON that stands inside a record is none of the record's."""
    return emptied(column, column.types >= NOT_JSON, MISSING)


def _completed(records: StringColumn, path: str, column: StringColumn) -> StringColumn:
    rows = np.flatnonzero((column.types == NESTED) | (column.types == PARTWAY))
    if not len(rows):
        return column
    values = values_at(records.take(rows), column.starts[rows])
    is_partway, followed = column.types[rows] == PARTWAY, column.ends[rows]
    column.starts[rows] = column.ends[rows] = 0
    values.types[:] = NESTED
    if len(strings := np.flatnonzero(first_bytes(values) == ord('"'))):
        values = replaced(values, strings, _read(values.take(strings), WHOLE_VALUE))
    column = replaced(column, rows[~is_partway], values.take(~is_partway))
    for length in np.unique(followed[is_partway]).tolist():
        alike = is_partway & (followed == length)
        rest = path.encode()[length:].decode()
        column = replaced(column, rows[alike], inside(values.take(alike), rest))
    return column


def _in_lists(lists: StringColumn, path: str) -> StringColumn:
    rows, items = list_elements(lists)
    found = absent(len(lists))
    if index := _INDEX.match(path):
        place, counts = int(index[1] or index[2]), np.bincount(rows, minlength=len(lists))
        having = np.flatnonzero(counts > (place if place >= 0 else -place - 1))
        at = (np.cumsum(counts) - counts * (place >= 0) + place)[having]
        item = unwrapped(_read(items.take(at), WHOLE_VALUE))
        return replaced(found, having, inside(item, path[index.end() :]))
    # A list of pairs. Their names may have dots themselves, and the longest that fits wins.
    names = first_present(_plain_columns(items, _PAIR_NAMES))
    for cut in [*(step.start() for step in re.finditer(r"[.\[]", path)), len(path)]:
        if not len(pairs := np.flatnonzero(equal_to(names, path[:cut].encode()))):
            continue
        rest, columns = path[cut:].removeprefix("."), read_fields(items.take(pairs), _PAIR_VALUES)
        value = first_present(list(columns.values()))
        value = inside(value if rest in _TYPED_VALUES else unwrapped(value), rest)
        present = np.flatnonzero(value.types != MISSING)
        found = replaced(found, rows[pairs[present]], value.take(present))
    return found


def _plain_columns(documents: StringColumn, names: Sequence[str]) -> list[StringColumn]:
    return [emptied(each, each.types != TEXT, MISSING) for each in scan(documents, names)]
