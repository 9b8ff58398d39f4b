"""Kernels that step over one JSON token. Each returns the position after it, or BROKEN."""

import numpy as np

from shiftwatch.internal import kernel
from shiftwatch_agents.engine.columns.strings import NOT_FINITE, NULL, TEXT
from shiftwatch_agents.engine.columns.words import WIDTH, plain_run

BROKEN = -1
QUOTE, BACKSLASH, MINUS, PLUS, DOT, ZERO, NINE = b'"\\-+.09'

# Bytes that stand for themselves inside a string.
_PLAIN = np.array([32 <= byte < 128 and byte not in b'"\\' for byte in range(256)])
_ESCAPED = np.zeros(256, np.uint8)
_ESCAPED[list(b'"\\/bfnrt')] = list(b'"\\/\b\f\n\r\t')
_HEX = np.array([int(chr(b), 16) if b in b"0123456789abcdefABCDEF" else -1 for b in range(256)])


def word(text: bytes) -> np.ndarray:
    """The bytes of `text`, as `skip_word` takes them."""
    return np.frombuffer(text, np.uint8).copy()


_TRUE, _FALSE, _NULL = word(b"true"), word(b"false"), word(b"null")
_NAN, _INFINITY = word(b"NaN"), word(b"Infinity")


@kernel(allocates=False, forceinline=True)
def byte_at(data: np.ndarray, at: int, end: int) -> int:
    """The byte, or 0 past the end. The unsigned index spares numba a test for negative ones."""
    return np.int64(data[np.uint64(at)]) if at < end else 0  # type: ignore[return-value]


@kernel(allocates=False, forceinline=True)
def skip_space(data: np.ndarray, at: int, end: int) -> int:
    """Steps over white space, if there is any."""
    byte = byte_at(data, at, end)
    while byte <= 32 and (byte == 32 or byte == 10 or byte == 13 or byte == 9):
        at += 1
        byte = byte_at(data, at, end)
    return at


@kernel(allocates=False, forceinline=True)
def skip_plain(data: np.ndarray, at: int, end: int) -> int:
    """Steps over the bytes of a string that need no unescaping or checking."""
    while at < end and at + WIDTH <= len(data):
        run = plain_run(data, at)
        if run < WIDTH or at + run >= end:
            return min(at + run, end)
        at += WIDTH
    while at < end and _PLAIN[data[np.uint64(at)]]:
        at += 1
    return at


@kernel(allocates=False, forceinline=True)
def skip_digits(data: np.ndarray, at: int, end: int) -> int:
    """Steps over one digit or more."""
    first = at
    while ZERO <= byte_at(data, at, end) <= NINE:
        at += 1
    return at if at > first else BROKEN


@kernel(allocates=False, forceinline=True)
def skip_number(data: np.ndarray, at: int, end: int) -> int:
    """Steps over a number as JSON writes it."""
    at += byte_at(data, at, end) == MINUS
    at = at + 1 if byte_at(data, at, end) == ZERO else skip_digits(data, at, end)
    if at != BROKEN and byte_at(data, at, end) == DOT:
        at = skip_digits(data, at + 1, end)
    if at != BROKEN and byte_at(data, at, end) | 32 == ord("e"):
        sign = byte_at(data, at + 1, end)
        at = skip_digits(data, at + 1 + (sign == MINUS) + (sign == PLUS), end)
    return at


@kernel(allocates=False)
def skip_word(data: np.ndarray, at: int, end: int, expected: np.ndarray) -> int:
    """Steps over exactly the bytes `expected`."""
    for k in range(len(expected)):
        if byte_at(data, at + k, end) != expected[k]:
            return BROKEN
    return at + len(expected)


@kernel(allocates=False)
def copy_string(data: np.ndarray, at: int, end: int, out: np.ndarray, put: int) -> tuple[int, int]:
    """Unescapes the string whose opening quote is before `at`. Also returns its end in `out`."""
    while at < end:
        byte = data[at]
        if byte == QUOTE:
            return at + 1, put
        if byte == BACKSLASH and byte_at(data, at + 1, end) == ord("u"):
            at, point = _code_point(data, at, end)
            if at == BROKEN:
                break
            put = _put_utf8(point, out, put)
        elif byte == BACKSLASH:
            out[put] = _ESCAPED[byte_at(data, at + 1, end)]
            if not out[put]:
                break
            at, put = at + 2, put + 1
        else:
            length = 1 if _PLAIN[byte] else utf8_length(data, at, end)
            if not length:
                break
            for k in range(length):
                out[put + k] = data[at + k]
            at, put = at + length, put + length
    return BROKEN, put


@kernel(allocates=False)
def _hex_unit(data: np.ndarray, at: int, end: int) -> int:
    if byte_at(data, at, end) != BACKSLASH or byte_at(data, at + 1, end) != ord("u"):
        return BROKEN
    unit = 0
    for k in range(2, 6):
        digit = _HEX[byte_at(data, at + k, end)]
        if digit < 0:
            return BROKEN
        unit = unit * 16 + digit
    return unit


@kernel(allocates=False)
def _code_point(data: np.ndarray, at: int, end: int) -> tuple[int, int]:
    unit = _hex_unit(data, at, end)
    if unit == BROKEN:
        return BROKEN, 0
    if not 0xD800 <= unit < 0xE000:
        return at + 6, unit
    second = _hex_unit(data, at + 6, end)
    if unit < 0xDC00 and 0xDC00 <= second < 0xE000:
        return at + 12, 0x10000 + ((unit - 0xD800) << 10) + second - 0xDC00
    return at + 6, 0xFFFD  # half a pair, as left by code that cuts strings short


@kernel(allocates=False)
def _put_utf8(point: int, out: np.ndarray, put: int) -> int:
    extra = (point >= 0x80) + (point >= 0x800) + (point >= 0x10000)
    out[put] = (0xFF80 >> extra) & 0xFF | point >> 6 * extra if extra else point
    for k in range(1, extra + 1):
        out[put + k] = 0x80 | (point >> 6 * (extra - k)) & 0x3F
    return put + extra + 1


@kernel(allocates=False)
def utf8_length(data: np.ndarray, at: int, end: int) -> int:
    """Bytes in the character at `at` if it is a valid one of two or more; otherwise 0."""
    lead = byte_at(data, at, end)
    if not 0xC2 <= lead <= 0xF4:
        return 0
    extra = 1 + (lead >= 0xE0) + (lead >= 0xF0)
    point = lead & (0x3F >> extra)
    for k in range(1, extra + 1):
        byte = byte_at(data, at + k, end)
        if byte & 0xC0 != 0x80:
            return 0
        point = point << 6 | byte & 0x3F
    shortest = extra == 1 + (point >= 0x800) + (point >= 0x10000)
    return extra + 1 if shortest and point <= 0x10FFFF and not 0xD800 <= point < 0xE000 else 0


@kernel(allocates=False, forceinline=True)
def skip_scalar(data: np.ndarray, at: int, end: int) -> tuple[int, int]:
    """Steps over a number or a word. Also returns its type in a string column."""
    byte = byte_at(data, at, end)
    if byte < ord("A"):
        if byte == MINUS and byte_at(data, at + 1, end) == _INFINITY[0]:
            return skip_word(data, at + 1, end, _INFINITY), NOT_FINITE
        return skip_number(data, at, end), TEXT
    if byte == _NULL[0]:
        return skip_word(data, at, end, _NULL), NULL
    if byte < ord("a"):
        return skip_word(data, at, end, _NAN if byte == _NAN[0] else _INFINITY), NOT_FINITE
    return skip_word(data, at, end, _TRUE if byte == _TRUE[0] else _FALSE), TEXT


@kernel(allocates=False, forceinline=True)
def copy_bytes(data: np.ndarray, start: int, end: int, out: np.ndarray, put: int) -> int:
    """Returns their end in `out`."""
    for k in range(end - start):
        out[np.uint64(put + k)] = data[np.uint64(start + k)]
    return put + max(0, end - start)
