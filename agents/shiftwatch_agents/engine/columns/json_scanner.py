"""Picks a few fields out of many JSON records, by the names that lead to them.

A JSON library would make several Python objects for each record, which costs more than all the
rest of the engine. This scanner makes none, and still validates each record whole. Like Python's
`json`, it reads NaN and Infinity, so that they spoil only the monitors that use that field.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from shiftwatch.internal import kernel
from shiftwatch_agents.engine.columns.json_templates import (
    Template,
    apply_template,
    make_template,
    pieces_of,
)
from shiftwatch_agents.engine.columns.json_tokens import (
    BACKSLASH,
    BROKEN,
    DOT,
    QUOTE,
    byte_at,
    copy_bytes,
    copy_string,
    skip_plain,
    skip_scalar,
    skip_space,
    skip_word,
    word,
)
from shiftwatch_agents.engine.columns.strings import (
    MISSING,
    NESTED,
    NOT_JSON,
    NOT_OBJECT,
    TEXT,
    TOO_DEEP,
    StringColumn,
    same_bytes,
)

MAX_DEPTH = 256
PARTWAY = 100  # a type of its own: the path leads on into a list, or into a string

_OPEN_OBJECT, _OPEN_ARRAY, _COMMA, _COLON = b"{[,:"
_TO_CLOSING = 2  # in ASCII, "}" and "]" stand two after "{" and "["
_BYTE_ORDER_MARK = word(b"\xef\xbb\xbf")
FEWEST_ALIKE = 200  # records, for a template to be worth making
_MOST_TEMPLATES = 4
_LOST = -1


def scan(records: StringColumn, fields: Sequence[str]) -> list[StringColumn]:
    """A column for each field, in which NESTED and PARTWAY elements are still to be completed.

    Their `starts` are places in the records' data. The `ends` of PARTWAY say how many bytes of the
    path have been followed.
    """
    paths, shape = _path_column(tuple(fields)), (len(fields), len(records))
    out, put = np.empty(2 * int(records.lengths.sum()) + 4, np.uint8), 0
    starts, ends = np.zeros(shape, np.int64), np.zeros(shape, np.int64)
    types = np.zeros(shape, np.uint8)
    source, rows = (records.data, records.starts, records.ends), np.arange(len(records))
    for _ in range(_MOST_TEMPLATES if len(rows) >= FEWEST_ALIKE else 0):
        example = records.item(rows[len(rows) // 2]) or b""
        if not (template := _template(pieces_of(example), tuple(fields))):
            break
        left, put = apply_template(*template, *source, rows, out, put, starts, ends, types)
        rows, fitted = rows[:left], len(rows) - left
        if left < FEWEST_ALIKE or 8 * fitted < left:
            break
    put = _scan_all(
        *source, rows, paths.data, paths.starts, paths.ends,
        np.empty((MAX_DEPTH + 2, len(fields)), np.int64), np.empty(MAX_DEPTH + 1, np.int64),
        out, put, starts, ends, types,
    )  # fmt: skip
    return [StringColumn(out[:put], starts[f], ends[f], types[f]) for f in range(len(fields))]


@lru_cache(maxsize=256)
def _path_column(fields: tuple[str, ...]) -> StringColumn:
    return StringColumn.of(fields)


@lru_cache(maxsize=256)
def _template(pieces: tuple[bytes, ...], fields: tuple[str, ...]) -> Template | None:
    """Scans a record whose values are their own numbers, to learn where the fields are.

    Each is in a string that begins like an object, so a path that would go on into one shows.
    """
    if not pieces or not pieces[0].startswith(b"{"):
        return None
    probe = b"".join(b'%s"{%d"' % (piece, number) for number, piece in enumerate(pieces[:-1]))
    *columns, whole = scan(StringColumn.of([probe + pieces[-1]]), [*fields, ""])
    if whole.types[0] != NESTED or any(column.types[0] > TEXT for column in columns):
        return None
    found = {int(text[1:]): f for f, column in enumerate(columns) if (text := column.item(0))}
    return make_template(pieces, found) if len(set(fields)) == len(fields) else None


@kernel(allocates=False, nogil=True)
def _scan_all(
    data: np.ndarray,
    record_starts: np.ndarray,
    record_ends: np.ndarray,
    rows: np.ndarray,
    paths: np.ndarray,
    path_starts: np.ndarray,
    path_ends: np.ndarray,
    reached: np.ndarray,
    openers: np.ndarray,
    out: np.ndarray,
    put: int,
    starts: np.ndarray,
    ends: np.ndarray,
    types: np.ndarray,
) -> int:
    """`reached[depth, f]` is how far into path f the names around the current value lead."""
    fields = len(path_starts)
    for i in rows:
        end = record_ends[i]
        first = max(record_starts[i], skip_word(data, record_starts[i], end, _BYTE_ORDER_MARK))
        first = at = skip_space(data, first, end)
        depth, fault = 0, NOT_JSON
        for f in range(fields):
            reached[0, f] = path_starts[f] + (path_starts[f] == path_ends[f])
        while True:
            # 1. In an object, a name comes first.
            if depth and openers[depth] == _OPEN_OBJECT:
                if byte_at(data, at, end) != QUOTE:
                    break
                name, name_end = at + 1, skip_plain(data, at + 1, end)
                is_plain = byte_at(data, name_end, end) == QUOTE
                if is_plain:
                    at, length = name_end + 1, name_end - name
                else:
                    at, name_end = copy_string(data, name, end, out, put)
                    length = name_end - put
                    if at == BROKEN:
                        break
                for f in range(fields):
                    step, rest = reached[depth - 1, f], path_ends[f] - reached[depth - 1, f]
                    fits = step != _LOST and length <= rest
                    after = paths[step + length] if fits and length < rest else DOT
                    fits = fits and (after == DOT or after == _OPEN_ARRAY)  # noqa: SIM109
                    if fits and is_plain:
                        fits = same_bytes(data, name, paths, step, length)
                    elif fits:
                        fits = same_bytes(out, put, paths, step, length)
                    reached[depth, f] = step + length + (after == DOT) if fits else _LOST
                at = skip_space(data, at, end)
                if byte_at(data, at, end) != _COLON:
                    break
                at = skip_space(data, at + 1, end)
            elif depth:
                for f in range(fields):
                    reached[depth, f] = _LOST

            # 2. The value, copied out if a path ends at it.
            wanted = passes = False
            for f in range(fields):
                wanted |= reached[depth, f] > path_ends[f]
                passes |= _LOST < reached[depth, f] < path_ends[f]
            byte, kind, value_end, token = byte_at(data, at, end), TEXT, put, at
            if passes and (byte == _OPEN_ARRAY or (byte == QUOTE and _may_open(data, at + 1, end))):
                for f in range(fields):
                    step = reached[depth, f]
                    leads_on = _LOST < step < path_ends[f] and types[f, i] % PARTWAY == MISSING
                    if leads_on and (depth or byte == QUOTE or paths[step] == _OPEN_ARRAY):
                        starts[f, i], ends[f, i], types[f, i] = at, step - path_starts[f], PARTWAY
            if byte == QUOTE:
                plain_end = skip_plain(data, at + 1, end)
                if byte_at(data, plain_end, end) != QUOTE:
                    at, value_end = copy_string(data, at + 1, end, out, put)
                else:
                    value_end = copy_bytes(data, at + 1, plain_end, out, put) if wanted else put
                    at = plain_end + 1
            elif byte == _OPEN_OBJECT or byte == _OPEN_ARRAY:  # noqa: SIM109
                at, kind = at + 1, NESTED
            else:
                at, kind = skip_scalar(data, at, end)
                if wanted and kind == TEXT:
                    value_end = copy_bytes(data, token, at, out, put)
            if at == BROKEN:
                break
            if wanted:
                for f in range(fields):
                    if reached[depth, f] > path_ends[f]:
                        starts[f, i] = token if kind == NESTED else put
                        ends[f, i], types[f, i] = value_end, kind
                        reached[depth, f] = _LOST
                put = value_end

            # 3. Go in, or come out as far as brackets close; then a comma or the end.
            at = skip_space(data, at, end)
            if kind == NESTED:
                depth += 1
                if depth > MAX_DEPTH:
                    fault = TOO_DEEP
                    break
                openers[depth] = byte
                if byte_at(data, at, end) != byte + _TO_CLOSING:
                    continue
            while depth and byte_at(data, at, end) == openers[depth] + _TO_CLOSING:
                at, depth = skip_space(data, at + 1, end), depth - 1
            if not depth:
                if at == end:
                    fault = MISSING if data[first] == _OPEN_OBJECT else NOT_OBJECT
                break
            if byte_at(data, at, end) != _COMMA:
                break
            at = skip_space(data, at + 1, end)

        if fault == MISSING:
            continue
        for f in range(fields):
            bracketed = byte_at(data, first, end) | 32 == _OPEN_OBJECT
            if fault == NOT_OBJECT and types[f, i] == PARTWAY:
                continue
            if path_starts[f] != path_ends[f] or (bracketed and fault != NOT_OBJECT):
                starts[f, i], ends[f, i], types[f, i] = 0, 0, fault
            elif fault == NOT_JSON:  # a bare word, such as declined
                last = end
                while last > first and data[last - 1] <= 32:
                    last -= 1
                starts[f, i], types[f, i] = put, TEXT
                put = ends[f, i] = copy_bytes(data, first, last, out, put)
    return put


@kernel(allocates=False)
def _may_open(data: np.ndarray, at: int, end: int) -> bool:
    """Whether the string that begins at `at` may hold an object or a list."""
    byte = byte_at(data, skip_space(data, at, end), end)
    return byte | 32 == _OPEN_OBJECT or byte == BACKSLASH
