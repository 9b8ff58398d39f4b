"""Event time. Inside the engine it is microseconds since 1970, in UTC."""

import re
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from shiftwatch.internal import InvalidInput, kernel
from shiftwatch_agents.engine.columns.json_tokens import DOT, MINUS, NINE, PLUS, ZERO, byte_at
from shiftwatch_agents.engine.columns.numbers import read_numbers
from shiftwatch_agents.engine.columns.strings import StringColumn

SECOND = 1_000_000
MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86_400 * SECOND
NO_TIME = -(2**62)  # before all times, and far enough from the edge to subtract from
NEVER = 2**62
EARLIEST, LATEST = -62_135_596_800 * SECOND, 253_402_300_799 * SECOND  # years 1 to 9999

_EPOCH = datetime(1970, 1, 1)
_COLON = ord(":")
_DAYS_BEFORE_MONTH = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_UNITS = {"ms": SECOND // 1000, "s": SECOND, "m": MINUTE, "h": HOUR}
_UNITS |= {"d": DAY, "w": 7 * DAY, "y": 365 * DAY}
_SPAN_PART = re.compile(rf"(\d+(?:\.\d+)?) ?({'|'.join(_UNITS)}) ?")


def read_times(texts: StringColumn) -> np.ndarray:
    """From RFC 3339, or epoch numbers in a unit told by their size; otherwise NO_TIME."""
    # Rows from one record often share the very same bytes.
    if len(texts) > 1 and texts.starts[0] == texts.starts[1]:
        is_new = np.r_[True, (np.diff(texts.starts) != 0) | (np.diff(texts.ends) != 0)]
        if not is_new[1]:
            firsts = np.flatnonzero(is_new)
            return read_times(texts.take(firsts)).repeat(np.diff(firsts, append=len(texts)))
    times = np.empty(len(texts), np.int64)
    _read_dates(texts.data, texts.starts, texts.ends, times)
    others = np.flatnonzero(times == NO_TIME)
    if len(others):
        numbers = read_numbers(texts.take(others))
        # 1e11 seconds is the year 5138, and 1e11 milliseconds is 1973.
        scale = np.array([1e6, 1e3, 1, 1e-3])[np.searchsorted([1e11, 1e14, 1e17], abs(numbers))]
        usable = abs(numbers) < 1e19
        times[others[usable]] = np.rint(numbers[usable] * scale[usable])
    times[(times < EARLIEST) | (times > LATEST)] = NO_TIME
    return times


def from_timestamps(milliseconds: np.ndarray) -> np.ndarray:
    """A record that has none says -1."""
    return np.where(milliseconds < 0, NO_TIME, milliseconds * 1000)


def rfc3339(time: int) -> str | None:
    """A time as outputs write it, with no more digits than it needs."""
    if time == NO_TIME:
        return None
    text = (_EPOCH + timedelta(0, 0, min(time, LATEST))).isoformat()
    return f"{text[:-3] if time % 1000 == 0 and time % SECOND else text}Z"


def time_of(text: str) -> int:
    """Undoes `rfc3339`."""
    return round(datetime.fromisoformat(text).timestamp() * SECOND)


def rfc3339_all(times: np.ndarray) -> list[str | None]:
    """What `rfc3339` gives for each, several times as fast."""
    texts, remaining, times = np.full(len(times), None), times != NO_TIME, np.minimum(times, LATEST)
    units: dict[Any, int] = {"s": SECOND, "ms": SECOND // 1000, "us": 1}
    for unit, size in units.items():
        fits = remaining & (times % size == 0)
        texts[fits] = np.datetime_as_string(times[fits].view("datetime64[us]"), unit, "UTC")
        remaining &= ~fits
    return texts.tolist()


def read_span(name: str, text: object) -> int:
    """A length of time such as 30d or 1h30m."""
    if isinstance(text, str) and not _SPAN_PART.sub("", text):
        span = sum(float(count) * _UNITS[unit] for count, unit in _SPAN_PART.findall(text))
        if 1 <= span <= LATEST:
            return round(span)
    raise InvalidInput(
        f"`{name}` must be a span of time such as 90s or 30d, but it is {text!r}."
        f" The units: {', '.join(_UNITS)}."
    )


def describe_span(span: float) -> str:
    """A length of time in rounded words, such as "3 hours"."""
    for unit, name in (("d", "days"), ("h", "hours"), ("m", "minutes")):
        if span >= 2 * _UNITS[unit]:
            return f"{span / _UNITS[unit]:,.0f} {name}"
    return f"{span / SECOND:.3g} seconds"


@kernel(allocates=False)
def _read_dates(data: np.ndarray, starts: np.ndarray, ends: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(starts)):
        out[i] = _read_date(data, starts[i], ends[i])


@kernel(allocates=False)
def _pair(data: np.ndarray, at: int, end: int) -> int:
    """Two digits; if they are not, a number that fails every range check."""
    tens, ones = byte_at(data, at, end) - ZERO, byte_at(data, at + 1, end) - ZERO
    return tens * 10 + ones if 0 <= tens <= 9 and 0 <= ones <= 9 else 10_000


@kernel(allocates=False)
def _read_date(data: np.ndarray, at: int, end: int) -> int:
    """RFC 3339, also with a space for the T, and without seconds, a zone or a time of day."""
    if byte_at(data, at + 4, end) != MINUS or byte_at(data, at + 7, end) != MINUS:
        return NO_TIME
    year = _pair(data, at, end) * 100 + _pair(data, at + 2, end)
    month, day = _pair(data, at + 5, end), _pair(data, at + 8, end)
    if not (1 <= year <= 9999 and 1 <= month <= 12):
        return NO_TIME
    leap = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    before = _DAYS_BEFORE_MONTH[month - 1] + (leap and month > 2)
    if not 1 <= day <= _DAYS_BEFORE_MONTH[month] + (leap and month >= 2) - before:
        return NO_TIME
    past = year - 1
    days = past * 365 + past // 4 - past // 100 + past // 400 + before + day - 1
    midnight = EARLIEST + days * 86_400 * SECOND
    if at + 10 == end:
        return midnight
    if byte_at(data, at + 10, end) | 32 != ord("t") and byte_at(data, at + 10, end) != 32:
        return NO_TIME
    clock = _read_clock(data, at + 11, end)
    return NO_TIME if clock == NO_TIME else midnight + clock


@kernel(allocates=False)
def _read_clock(data: np.ndarray, at: int, end: int) -> int:
    hour, minute, second, fraction = _pair(data, at, end), _pair(data, at + 3, end), 0, 0
    if byte_at(data, at + 2, end) != _COLON:
        return NO_TIME
    at += 5
    if byte_at(data, at, end) == _COLON:
        second, at = _pair(data, at + 1, end), at + 3
        if byte_at(data, at, end) == DOT and ZERO <= byte_at(data, at + 1, end) <= NINE:
            at, worth = at + 1, SECOND
            while ZERO <= byte_at(data, at, end) <= NINE:
                worth //= 10
                fraction, at = fraction + worth * (byte_at(data, at, end) - ZERO), at + 1
    zone, zone_hours, zone_minutes = byte_at(data, at, end), 0, 0
    if zone == PLUS or zone == MINUS:  # noqa: SIM109
        zone_hours, at = _pair(data, at + 1, end), at + 3
        if at < end:
            at += byte_at(data, at, end) == _COLON
            zone_minutes, at = _pair(data, at, end), at + 2
    elif zone | 32 == ord("z"):
        at += 1
    if at != end or max(hour, zone_hours) > 23 or max(minute, zone_minutes) > 59 or second > 60:
        return NO_TIME
    offset = (zone_hours * 60 + zone_minutes) * (-1 if zone == MINUS else 1)
    return ((hour * 60 + minute - offset) * 60 + second) * SECOND + fraction
