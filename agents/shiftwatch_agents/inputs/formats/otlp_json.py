"""OTLP metrics in JSON, turned into the Protobuf that a serialiser would write.

So one reader serves both, and a series has the same hash in both.
"""

from functools import cache
from typing import Any

import numpy as np

from shiftwatch.internal import kernel
from shiftwatch_agents.engine.columns.json_lists import value_end
from shiftwatch_agents.engine.columns.json_scanner import MAX_DEPTH
from shiftwatch_agents.engine.columns.json_tokens import (
    MINUS,
    NINE,
    QUOTE,
    ZERO,
    byte_at,
    copy_string,
)
from shiftwatch_agents.engine.columns.numbers import read_numbers
from shiftwatch_agents.engine.columns.strings import TEXT, StringColumn, same_bytes
from shiftwatch_agents.inputs.formats.protobuf_kernel import FIXED64, PREFIXED, VARINT

# A row is a name: that of a field, or of an enum's value, whose TAG is then its number. FIRST and
# LAST are the rows of a field's message or enum. Row 0 stands for the record.
_NAME, _NAME_END, _TAG, _FORM, _FIRST, _LAST = range(6)
_MESSAGE, _STRING, _DOUBLE, _WHOLE, _SIGNED, _TRUTH = range(6)
_UNUSED = ("exemplars", "description", "metadata", "schema_url", "quantile_values")
_OPEN, _CLOSE, _OPEN_LIST, _CLOSE_LIST, _COMMA, _COLON, _NULL, _TRUE = b"{}[],:nt"
_IN_LIST = _UNFIT = -1
_GROWTH = 5  # at worst, "0," becomes a tag and eight bytes


def as_protobuf(documents: StringColumn) -> tuple[StringColumn, np.ndarray]:
    """From valid JSON objects. Also says which have a value of the wrong type."""
    size = int(documents.lengths.sum())
    out, doubles = np.empty(_GROWTH * size + 16, np.uint8), np.empty((size // 2, 3), np.int32)
    lengths, stack = np.zeros(len(documents), np.int64), np.empty((MAX_DEPTH + 2, 3), np.int64)
    documents = documents.compacted()
    source = documents.data, documents.starts, documents.ends
    count = _convert_all(*_table(), *source, stack, out, doubles, lengths)
    places, starts, ends = doubles[:count].T
    numbers = read_numbers(StringColumn(documents.data, starts, ends, np.full(count, TEXT)))
    out[places[:, None] + np.arange(8)] = numbers.view(np.uint8).reshape(count, 8)
    return StringColumn.packed(out, np.maximum(lengths, 0)), lengths == _UNFIT


@cache
def _table() -> tuple[np.ndarray, np.ndarray]:
    from google.protobuf.descriptor import FieldDescriptor as Field
    from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

    forms = {
        Field.TYPE_MESSAGE: (PREFIXED, _MESSAGE), Field.TYPE_STRING: (PREFIXED, _STRING),
        Field.TYPE_DOUBLE: (FIXED64, _DOUBLE), Field.TYPE_FIXED64: (FIXED64, _WHOLE),
        Field.TYPE_SFIXED64: (FIXED64, _WHOLE), Field.TYPE_SINT32: (VARINT, _SIGNED),
        Field.TYPE_BOOL: (VARINT, _TRUTH),
    }  # fmt: skip
    rows: list[tuple[str, int, int, Any]] = [("", 0, _MESSAGE, MetricsData.DESCRIPTOR)]
    places: dict[Any, tuple[int, int]] = {None: (0, 0)}
    for *_, inner in rows:  # which grows meanwhile
        if inner in places:
            continue
        first = len(rows)
        rows += [(each.name, each.number, _WHOLE, None) for each in getattr(inner, "values", ())]
        for field in (f for f in getattr(inner, "fields", ()) if f.name not in _UNUSED):
            # Bytes are shown in Base64 anyway, so they can stay the text that they are.
            own = inner.fields_by_name["string_value"] if field.type == Field.TYPE_BYTES else field
            wire, form = forms.get(own.type, (VARINT, _WHOLE))
            about = own.number << 3 | wire, form, own.message_type or own.enum_type
            rows += [(name, *about) for name in dict.fromkeys([field.json_name, field.name])]
        places[inner] = first, len(rows)
    names = StringColumn.of(row[0] for row in rows)
    rest = np.array([(tag, form, *places[inner]) for _, tag, form, inner in rows])
    return np.column_stack([names.starts, names.ends, rest]), names.data


@kernel(allocates=False, nogil=True)
def _convert_all(
    table: np.ndarray,
    names: np.ndarray,
    data: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    stack: np.ndarray,
    out: np.ndarray,
    doubles: np.ndarray,
    lengths: np.ndarray,
) -> int:
    """Doubles are left out, and listed: the place for each, and where its text starts and ends.

    `stack` has for each open bracket its field, where its bytes begin, and the doubles before it.
    """
    put = count = 0
    for i in range(len(starts)):
        at, end, first_put, first_count = starts[i], ends[i], put, count
        while at < end and data[at] != _OPEN:
            at += 1
        at, depth, row = at + 1, 0, _UNFIT
        stack[0, 0], stack[0, 1] = 0, put
        while at < end and put != _UNFIT:
            byte, is_in_list = data[at], stack[depth, 1] == _IN_LIST
            if byte <= 32 or byte == _COMMA or byte == _COLON:  # noqa: SIM109
                at += 1
                continue
            if byte == _CLOSE or byte == _CLOSE_LIST:  # noqa: SIM109
                if not depth:
                    break
                if not is_in_list:
                    stop = _put_length(stack[depth, 1], out, put)
                    for k in range(stack[depth, 2], count if stop > put else 0):
                        doubles[k, 0] += stop - put
                    put = stop
                at, depth, row = at + 1, depth - 1, _UNFIT
                continue
            if is_in_list:
                row = stack[depth, 0]
            elif row == _UNFIT:  # a name comes next
                stop = value_end(data, at, end)
                row, at = _find(table, names, stack[depth, 0], data, at + 1, stop - 1), stop
                if row == _UNFIT:
                    while at < end and (data[at] <= 32 or data[at] == _COLON):
                        at += 1
                    at = value_end(data, at, end)
                continue
            form = table[row, _FORM]
            if (byte == _OPEN_LIST and not is_in_list) or (byte == _OPEN and form == _MESSAGE):
                if byte == _OPEN:
                    put = _put_varint(table[row, _TAG], out, put) + 1
                at, depth = at + 1, depth + 1
                stack[depth, 0], stack[depth, 2] = row, count
                stack[depth, 1] = put if byte == _OPEN else _IN_LIST
            else:
                start, at = at, value_end(data, at, end)
                if byte != _NULL:
                    put = _put_scalar(table, names, row, data, start, at, out, put)
                if byte != _NULL and form == _DOUBLE:
                    doubles[count, 0], doubles[count, 1] = put - 8, start + (byte == QUOTE)
                    doubles[count, 2], count = at - (byte == QUOTE), count + 1
            row = _UNFIT
        lengths[i] = _UNFIT if put == _UNFIT else put - first_put
        if put == _UNFIT:
            put, count = first_put, first_count
    return count


@kernel(allocates=False)
def _find(
    table: np.ndarray, names: np.ndarray, outer: int, data: np.ndarray, at: int, end: int
) -> int:
    for row in range(table[outer, _FIRST], table[outer, _LAST]):
        start = table[row, _NAME]
        if table[row, _NAME_END] - start == end - at and same_bytes(
            data, at, names, start, end - at
        ):
            return row
    return _UNFIT


@kernel(allocates=False)
def _put_scalar(
    table: np.ndarray,
    names: np.ndarray,
    row: int,
    data: np.ndarray,
    at: int,
    end: int,
    out: np.ndarray,
    put: int,
) -> int:
    tag, form, is_quoted = table[row, _TAG], table[row, _FORM], data[at] == QUOTE
    if form == _MESSAGE or data[at] | 32 == _OPEN or (form == _STRING and not is_quoted):
        return _UNFIT
    put = _put_varint(tag, out, put)
    if form == _STRING:
        _, stop = copy_string(data, at + 1, end, out, put + 1)
        return _put_length(put + 1, out, stop)
    if form == _DOUBLE:
        return put + 8
    at, end = at + is_quoted, end - is_quoted
    number: Any = 0
    named = _find(table, names, row, data, at, end)
    if form == _TRUTH:
        number = np.int64(byte_at(data, at, end) == _TRUE)
    elif named != _UNFIT:
        number = table[named, _TAG]
    else:
        is_negative = byte_at(data, at, end) == MINUS
        if not 0 < end - at - is_negative <= 20:
            return _UNFIT
        for k in range(at + is_negative, end):
            if not ZERO <= data[k] <= NINE:
                return _UNFIT
            number = number * 10 + np.int64(data[k]) - ZERO
        number = -number if is_negative else number
    if tag & 7 == VARINT:
        number = number << 1 ^ number >> 63 if form == _SIGNED else number
        return _put_varint(number, out, put)
    for k in range(8):
        out[put + k] = number >> 8 * k & 255
    return put + 8


@kernel(allocates=False)
def _put_varint(number: int, out: np.ndarray, put: int) -> int:
    while not 0 <= number < 128:
        out[put], put, number = number & 127 | 128, put + 1, number >> 7 & 2**57 - 1
    out[put] = number
    return put + 1


@kernel(allocates=False)
def _put_length(start: int, out: np.ndarray, end: int) -> int:
    """One byte before `start` was left for it. If it needs more, the bytes move up."""
    more = 0
    while end - start >> 7 * (more + 1):
        more += 1
    for k in range(end - start if more else 0):
        out[np.uint64(end + more - 1 - k)] = out[np.uint64(end - 1 - k)]
    _put_varint(end - start, out, start - 1)
    return end + more
