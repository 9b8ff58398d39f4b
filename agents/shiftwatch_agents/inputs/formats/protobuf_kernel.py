"""Runs a Protobuf plan: a table of messages, and one of their fields.

Fields are written as they come. What serialisers do not do is left to the library: a field that
comes twice, a list in several pieces, a map's value before its key, and groups.
"""

import numpy as np

from shiftwatch.internal import kernel
from shiftwatch_agents.engine.columns.json_tokens import copy_bytes, skip_plain, utf8_length
from shiftwatch_agents.inputs.formats.plans import DONE, TOO_LARGE, UNSURE, read_varint, zigzag
from shiftwatch_agents.inputs.formats.writing import (
    ROOM,
    UNWRITTEN,
    put_base64,
    put_big_endian,
    put_closer,
    put_decimal,
    put_float,
    put_hex,
    put_like_float,
    put_string,
    put_time,
    put_truth,
)

VARINT, FIXED64, PREFIXED, FIXED32 = 0, 1, 2, 5
DEEPEST = 64

# A message's columns, and how it is written. BARE is a wrapper's value, or a map's entry.
FORM, FIRST_FIELD, FIELD_COUNT = range(3)
SILENT, OBJECT, BARE, TIMESTAMP, DURATION, DECIMAL = range(6)

# A field's columns. BIT marks it as seen, and is shared in a oneof. REQUIRES are the bits that must
# be set before it. LABEL and DEFAULT each take two columns. ARGUMENT is a message, or an enum.
TAG, ACTION, BIT, REQUIRES, CLOSER, IS_REPEATED, ARGUMENT, LABEL = range(8)
DEFAULT = LABEL + 2
(
    SKIP, CHECK_TEXT, MESSAGE, LIBRARY, KEEP, STRING, BYTES, HEX, TRUTH, FLOAT, ENUM,
    INT32, UINT32, SINT32, INT64, UINT64, SINT64,
) = range(17)  # fmt: skip
NEEDED = -1  # as a DEFAULT: the library must find it
_COMMA = ord(",")


@kernel(allocates=False)
def run_protobuf(
    messages: np.ndarray,
    fields: np.ndarray,
    enums: np.ndarray,
    stack: np.ndarray,
    kept: np.ndarray,
    texts: np.ndarray,
    data: np.ndarray,
    out: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    limits: np.ndarray,
    out_ends: np.ndarray,
    outcomes: np.ndarray,
) -> int:
    """`kept` holds the fields of a time or a decimal, until its message ends."""
    put = 0
    for i in range(len(starts)):
        first, limit = put, put + limits[i]
        if limit > len(out):
            return i
        at, end, depth, message, outcome = starts[i], ends[i], 0, 0, UNSURE
        seen, in_list, packed_end, row, is_entered = 0, -1, 0, -1, True
        while put != UNWRITTEN:
            form, first_field = messages[message, FORM], messages[message, FIRST_FIELD]
            last_field = first_field + messages[message, FIELD_COUNT]
            if put + ROOM > limit:
                outcome = TOO_LARGE
                break
            if is_entered:
                out[put], is_entered = ord("{"), False
                put += form == OBJECT
                kept[0] = kept[1] = kept[2] = kept[3] = kept[4] = 0

            # 1. At a message's end, write what it lacks, and go back to the one around it.
            if at == end:
                put = _close_list(fields, in_list, out, put)
                for row in range(first_field, last_field if form != SILENT else 0):
                    start, stop = fields[row, DEFAULT], fields[row, DEFAULT + 1]
                    if start == stop or seen & fields[row, BIT] or put == UNWRITTEN:
                        continue
                    if put + stop - start + ROOM > limit:
                        put, outcome = UNWRITTEN, TOO_LARGE
                    else:
                        put = UNWRITTEN if start < 0 else copy_bytes(texts, start, stop, out, put)
                if put != UNWRITTEN and form != SILENT and form != BARE:
                    put = _end_message(form, kept, data, out, put)
                if not depth:
                    outcome = outcome if put == UNWRITTEN else DONE
                    break
                depth -= 1
                message, end, seen = stack[depth, 0], stack[depth, 1], stack[depth, 2]
                in_list, row = stack[depth, 3], stack[depth, 4]
                continue

            # 2. The next field, and the bytes of its value.
            if at < packed_end:
                wire, stop = fields[row, TAG] & 7, packed_end
            else:
                tag, stop = read_varint(data, at, end)
                if not 8 <= tag < 2**32 or stop > min(end, at + 5):
                    break
                at, wire, stop = stop, tag & 7, end
                row = _find(fields, first_field, last_field, row, tag >> 3)
            number, size = 0, 8 if wire == FIXED64 else 4 if wire == FIXED32 else 0
            if wire == VARINT or wire == PREFIXED:  # noqa: SIM109
                start = at
                number, at = read_varint(data, at, stop)
                size = 0 if wire == VARINT else number if at - start <= 5 else -1
            elif not size:
                break
            if not 0 <= size <= stop - at:
                break
            value, at = at, at + size
            if row < 0:
                if form == BARE:
                    break
                continue
            field = fields[np.uint64(row)]
            action, is_packed = field[ACTION], wire != field[TAG] & 7
            if is_packed and not (wire == PREFIXED and field[IS_REPEATED]):
                break

            # 3. Its name, unless a list goes on.
            if field[BIT] and row != in_list:
                if seen & field[BIT] or field[REQUIRES] & ~seen:
                    break
                if put + field[LABEL + 1] - field[LABEL] + ROOM > limit:
                    outcome = TOO_LARGE
                    break
                put = _close_list(fields, in_list, out, put)
                put = copy_bytes(texts, field[LABEL], field[LABEL + 1], out, put)
                seen, in_list = seen | field[BIT], row if field[CLOSER] else -1

            # 4. Its value.
            if is_packed:
                at, packed_end = value, at
            elif action == CHECK_TEXT:
                if not _is_utf8(data, value, at):
                    break
            elif action == MESSAGE:
                if depth == DEEPEST:
                    break
                stack[depth, 0], stack[depth, 1], stack[depth, 2] = message, end, seen
                stack[depth, 3], stack[depth, 4] = in_list, row
                depth, message, end, at = depth + 1, field[ARGUMENT], at, value
                seen, in_list, row, is_entered = 0, -1, -1, True
            elif action == KEEP:
                kept[field[TAG] >> 3] = number
                kept[0], kept[4] = (value, at) if wire == PREFIXED else (kept[0], kept[4])
            elif action != SKIP:
                named = _enum_row(enums, field[ARGUMENT], number) if action == ENUM else 0
                if put + 6 * size + enums[named, 2] - enums[named, 1] + ROOM > limit:
                    outcome = TOO_LARGE
                    break
                if named:
                    put = copy_bytes(texts, enums[named, 1], enums[named, 2], out, put)
                elif action == STRING:
                    put = put_string(data, value, at, out, put)
                else:
                    put = _put(action, number, data, value, at, out, put)
                if put != UNWRITTEN and (form != BARE or row == last_field - 1):
                    out[put] = _COMMA
                    put += 1
        put = put - 1 if outcome == DONE else first  # without the last comma
        out_ends[i], outcomes[i] = put, outcome
    return len(starts)


@kernel(allocates=False, forceinline=True)
def _find(fields: np.ndarray, first: int, last: int, previous: int, number: int) -> int:
    """Fields are sorted by number, and mostly come in that order."""
    if first <= previous + 1 < last and fields[previous + 1, TAG] >> 3 == number:
        return previous + 1
    while first < last:
        middle = (first + last) // 2
        if fields[middle, TAG] >> 3 == number:
            return middle
        first, last = (middle + 1, last) if fields[middle, TAG] >> 3 < number else (first, middle)
    return -1


@kernel(allocates=False)
def _enum_row(enums: np.ndarray, first: int, number: int) -> int:
    """An enum's rows follow one that holds their count. Row 0 stands for none."""
    for row in range(first + 1, first + 1 + enums[first, 0]):
        if enums[row, 0] == number:
            return row
    return 0


@kernel(allocates=False, forceinline=True)
def _is_utf8(data: np.ndarray, at: int, end: int) -> bool:
    at = skip_plain(data, at, end)
    while at < end:
        length = 1 if data[np.uint64(at)] < 128 else utf8_length(data, at, end)
        if not length:
            return False
        at = skip_plain(data, at + length, end)
    return True


@kernel(allocates=False)
def _close_list(fields: np.ndarray, row: int, out: np.ndarray, put: int) -> int:
    if row < 0:
        return put
    put = put_closer(fields[row, CLOSER], out, put)
    out[put] = _COMMA
    return put + 1


@kernel(allocates=False)
def _end_message(form: int, kept: np.ndarray, data: np.ndarray, out: np.ndarray, put: int) -> int:
    seconds, nanoseconds = kept[1], _low_half(kept[2])
    if form == OBJECT:
        put = put_closer(np.int64(ord("}")), out, put)  # type: ignore[arg-type]
    elif form == DECIMAL:
        put = put_big_endian(data, kept[0], kept[4], _low_half(kept[3]), out, put)
    elif form == TIMESTAMP and -(10**12) < seconds < 10**12:
        put = put_time(seconds * 10**6 + nanoseconds // 1000, np.int64(1), out, put)  # type: ignore[arg-type]
    elif form == DURATION and -900_000 < seconds < 900_000:  # a float keeps 15 digits
        put = put_like_float(seconds * 10**9 + nanoseconds, np.int64(9), out, put)  # type: ignore[arg-type]
    else:
        put = UNWRITTEN
    if put == UNWRITTEN:
        return put
    out[put] = _COMMA
    return put + 1


@kernel(allocates=False, forceinline=True)
def _low_half(number: int) -> int:
    return (number & 0x7FFFFFFF) - (number & 0x80000000)


@kernel(allocates=False)
def _put(
    action: int, number: int, data: np.ndarray, at: int, end: int, out: np.ndarray, put: int
) -> int:
    if action == TRUTH:
        return put_truth(number != 0, out, put)
    if action == FLOAT:
        return put_float(data, at, end - at, out, put)
    if action == BYTES:
        return put_base64(data, at, end, out, put)
    if action == HEX:
        return put_hex(data, at, end, out, put)
    for k in range(end - at):
        number |= np.int64(data[at + k]) << 8 * k  # type: ignore[assignment]
    if action < INT32 or (action == UINT64 and number < 0):
        return UNWRITTEN
    if action < INT64:
        number = _low_half(number) if action == INT32 else number & 0xFFFFFFFF
    if action == SINT32 or action == SINT64:  # noqa: SIM109
        number = zigzag(number)
    return put_decimal(number, np.int64(0), out, put)  # type: ignore[arg-type]
