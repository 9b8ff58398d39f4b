"""Kernels that write one JSON value, spelled as `inputs/values.py` and Python's `json` spell it.

Each returns the position after the value, or UNWRITTEN where it leaves the value to the library.
The caller makes room: ROOM bytes, and 6 for each byte that is copied.
"""

import math
from typing import Any

import numpy as np

from shiftwatch.internal import kernel
from shiftwatch_agents.engine.columns.json_tokens import (
    BACKSLASH,
    DOT,
    MINUS,
    QUOTE,
    ZERO,
    copy_bytes,
    utf8_length,
    word,
)
from shiftwatch_agents.engine.columns.operations import emptied, replaced
from shiftwatch_agents.engine.columns.strings import NOT_FINITE, StringColumn
from shiftwatch_agents.engine.columns.times import EARLIEST, LATEST, SECOND

UNWRITTEN = -1
ROOM = 80

_HEX = word(b"0123456789abcdef")
_BASE64 = word(b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/")
_TRUTHS, _TIME = word(b"falsetrue"), word(b'"0000-00-00T00:00:00.000000')
_POWERS, _WHOLE_POWERS = 10.0 ** np.arange(23), 10 ** np.arange(19)
_SPLITTER = 2.0**27 + 1


def number_column(numbers: np.ndarray) -> StringColumn:
    """Whole numbers exactly, and others to 15 digits: so many are quick to write and to read."""
    out, lengths = np.empty(len(numbers) * 26 + ROOM, np.uint8), np.empty(len(numbers), np.int64)
    _put_numbers(np.ascontiguousarray(numbers, np.float64), out, lengths)
    texts, is_finite = StringColumn.packed(out[: lengths.sum()], lengths), np.isfinite(numbers)
    rest = np.flatnonzero((lengths == 0) & is_finite)
    texts = replaced(texts, rest, StringColumn.of(map(repr, numbers[rest].tolist())))
    return emptied(texts, ~is_finite, NOT_FINITE)


@kernel(allocates=False, nogil=True)
def _put_numbers(numbers: np.ndarray, out: np.ndarray, lengths: np.ndarray) -> None:
    put = 0
    for i in range(len(numbers)):
        number, first = numbers[i], put
        if number == np.floor(number) and abs(number) < 1e18:
            put = put_decimal(np.int64(number), np.int64(0), out, put)  # type: ignore[arg-type]
        elif 1e-8 < abs(number) < 1e15:
            scale = 14 if abs(number) < 10 else 7 if abs(number) < 1e8 else 0
            while abs(number) * _POWERS[scale] < 1e14 and scale < len(_POWERS) - 1:
                scale += 1
            put = put_like_float(int(np.rint(number * _POWERS[scale])), scale, out, put)
        lengths[i] = put - first


@kernel(allocates=False)
def put_closer(closer: int, out: np.ndarray, put: int) -> int:
    """Members are each written with a comma after them, so the last comma gives way."""
    put -= out[put - 1] == ord(",")
    out[put] = closer
    return put + 1


@kernel(allocates=False)
def put_truth(is_true: bool, out: np.ndarray, put: int) -> int:
    return copy_bytes(_TRUTHS, 5 * is_true, 9 if is_true else 5, out, put)


@kernel(allocates=False)
def _put_digits(number: int, width: int, out: np.ndarray, put: int) -> int:
    """At least `width` digits of a number that is not negative."""
    while width < len(_WHOLE_POWERS) and number >= _WHOLE_POWERS[width]:
        width += 1
    left: Any = np.uint64(number)
    for k in range(width):
        out[put + width - 1 - k] = np.uint64(ZERO) + left % np.uint64(10)
        left //= np.uint64(10)
    return put + width


@kernel(allocates=False)
def put_decimal(unscaled: int, scale: int, out: np.ndarray, put: int) -> int:
    """`unscaled` with `scale` digits after the point. With a scale of 0, a whole number."""
    if unscaled == -(2**63) or not 0 <= scale <= 40:
        return UNWRITTEN
    out[put] = MINUS
    end = _put_digits(abs(unscaled), scale + 1, out, put + (unscaled < 0))
    if not scale:
        return end
    for k in range(scale):
        out[end - k] = out[end - k - 1]
    out[end - scale] = DOT
    return end + 1


@kernel(allocates=False)
def put_big_endian(
    data: np.ndarray, at: int, end: int, scale: int, out: np.ndarray, put: int
) -> int:
    """A decimal from its bytes, as a string."""
    while end - at > 8 and data[at] == (255 if data[at + 1] >= 128 else 0):
        at += 1
    if end - at > 8:
        return UNWRITTEN
    unscaled = -1 if at < end and data[at] >= 128 else 0
    for k in range(at, end):
        unscaled = unscaled << 8 | np.int64(data[k])  # type: ignore[assignment]
    out[put] = QUOTE
    put = put_decimal(unscaled, scale, out, put + 1)
    if put == UNWRITTEN:
        return UNWRITTEN
    out[put] = QUOTE
    return put + 1


@kernel(allocates=False)
def put_like_float(unscaled: int, scale: int, out: np.ndarray, put: int) -> int:
    """A decimal of up to 17 digits and below 10^16, as Python writes a float: 1.0, 0.25, 1e-05."""
    while scale and unscaled % 10 == 0:
        unscaled, scale = unscaled // 10, scale - 1
    digits = 1
    while abs(unscaled) >= _WHOLE_POWERS[digits]:
        digits += 1
    if not scale:
        return put_decimal(unscaled * 10, 1, out, put)
    if scale - digits < 4:
        return put_decimal(unscaled, scale, out, put)
    put = put_decimal(unscaled, digits - 1, out, put)
    out[put], out[put + 1] = ord("e"), MINUS
    return _put_digits(scale - digits + 1, 2, out, put + 2)


@kernel(allocates=False)
def put_float(data: np.ndarray, at: int, size: int, out: np.ndarray, put: int) -> int:
    """A little-endian float of 4 or 8 bytes, with the fewest digits that give it back."""
    bits: Any = 0
    for k in range(size):
        bits |= np.int64(data[at + k]) << 8 * k
    width, bias = (23, 127) if size == 4 else (52, 1023)
    fraction, exponent = bits & ((1 << width) - 1), (bits >> width) & (2 * bias + 1)
    out[put] = MINUS
    put += data[at + size - 1] >= 128
    if not exponent and not fraction:
        return put_like_float(0, 0, out, put)
    if not -60 < exponent - bias < (23 if size == 4 else 49):
        return UNWRITTEN
    gap = math.ldexp(1.0, exponent - bias - width)
    number = (fraction | 1 << width) * gap
    unscaled, scale = _shortest(number, gap, not fraction)
    if size == 4 and unscaled >= 10**8:  # then it is written as the double that it equals
        unscaled, scale = _shortest(number, gap / 2**29, not fraction)
    return UNWRITTEN if unscaled < 0 else put_like_float(unscaled, scale, out, put)


@kernel(allocates=False)
def _shortest(number: float, gap: float, is_power_of_two: bool) -> tuple[int, int]:
    """The decimal with the fewest places that is nearer to `number` than to the floats beside it.

    Dekker's product gives number × 10^scale exactly, as the sum of two floats.
    """
    high = number * _SPLITTER - (number * _SPLITTER - number)
    for scale in range(len(_POWERS)):
        power = _POWERS[scale]
        power_high = power * _SPLITTER - (power * _SPLITTER - power)
        product, low, power_low = number * power, number - high, power - power_high
        if product > 2e17:
            break
        rest = high * power_high - product + high * power_low + low * power_high + low * power_low
        whole = np.floor(product)
        rest += product - whole
        step = np.rint(rest)
        error, allowed = abs(step - rest), gap * power / 2
        if error > allowed * (1 + 1e-9):
            continue
        if error > min(0.4999, allowed * (0.4999 if is_power_of_two else 1 - 1e-9)):
            break  # too close to call
        return int(whole) + int(step), scale
    return UNWRITTEN, 0


@kernel(allocates=False)
def put_time(count: int, unit: int, out: np.ndarray, put: int) -> int:
    """`count` units of so many microseconds since 1970. With a day for a unit, only the date."""
    if not EARLIEST // unit <= count <= LATEST // unit:
        return UNWRITTEN
    days, clock = divmod(count * unit, 86_400 * SECOND)
    # Counted in years that begin on the first of March, so that a leap day comes last.
    centuries, day = divmod(4 * (days + 719_468) + 3, 146_097)
    years, day = divmod(day | 3, 1461)
    month, day = divmod(5 * (day // 4) + 2, 153)
    copy_bytes(_TIME, 0, len(_TIME), out, put)
    _put_digits(100 * centuries + years + (month >= 10), 4, out, put + 1)
    _put_digits((month + 2) % 12 + 1, 2, out, put + 6)
    end = _put_digits(day // 5 + 1, 2, out, put + 9)
    if unit <= SECOND:
        seconds, fraction = divmod(clock, SECOND)
        _put_digits(seconds // 3600, 2, out, put + 12)
        _put_digits(seconds // 60 % 60, 2, out, put + 15)
        end = _put_digits(seconds % 60, 2, out, put + 18)
        end = _put_digits(fraction, 6, out, put + 21) if fraction else end
        out[end] = ord("Z")
        end += 1
    out[end] = QUOTE
    return end + 1


@kernel(allocates=False)
def put_string(data: np.ndarray, at: int, end: int, out: np.ndarray, put: int) -> int:
    out[put] = QUOTE
    put += 1
    while at < end:
        byte, length = data[np.uint64(at)], 1
        if byte < 32 or byte == QUOTE or byte == BACKSLASH:  # noqa: SIM109
            out[put], out[put + 1], out[put + 2], out[put + 3] = BACKSLASH, ord("u"), ZERO, ZERO
            out[put + 4], out[put + 5] = _HEX[byte >> 4], _HEX[byte & 15]
            put += 6
        elif byte < 128:
            out[np.uint64(put)] = byte
            put += 1
        else:
            length = utf8_length(data, at, end)
            if not length:
                return UNWRITTEN
            put = copy_bytes(data, at, at + length, out, put)
        at += length
    out[put] = QUOTE
    return put + 1


@kernel(allocates=False)
def put_base64(data: np.ndarray, at: int, end: int, out: np.ndarray, put: int) -> int:
    out[put] = QUOTE
    for first in range(at, end, 3):
        group = 0
        for k in range(3):
            group = group << 8 | (data[first + k] if first + k < end else 0)
        for k in range(4):
            out[put + 1 + k] = _BASE64[group >> 18 - 6 * k & 63] if first + k <= end else ord("=")
        put += 4
    out[put + 1] = QUOTE
    return put + 2


@kernel(allocates=False)
def put_hex(data: np.ndarray, at: int, end: int, out: np.ndarray, put: int) -> int:
    out[put] = QUOTE
    for k in range(at, end):
        out[put + 1], out[put + 2] = _HEX[data[k] >> 4], _HEX[data[k] & 15]
        put += 2
    out[put + 1] = QUOTE
    return put + 2
