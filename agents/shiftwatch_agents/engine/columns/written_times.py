"""Times as logs and exports write them.

Each value is read by itself, so a file and a topic agree. What a value cannot show, its
`TimeStyle` says: a monitor gives that, or a whole file settles it.
"""

import re
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np

from shiftwatch.internal import InvalidInput, suggestion
from shiftwatch_agents.engine.columns.dates import Dates, Moments, zone_code
from shiftwatch_agents.engine.columns.numbers import read_numbers
from shiftwatch_agents.engine.columns.operations import emptied, filled, translated
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import EARLIEST, LATEST, NO_TIME, SECOND, read_times

ORDERS = ("dmy", "mdy", "ymd")
NUMBERINGS = ("epoch", "excel")

# When clocks go back, an hour comes twice. From such times' positions, and their first and second
# meaning in UTC, this tells which are meant the second time.
IsSecondPass = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

_EPOCH, _MICROSECOND, _MINUTE = datetime(1970, 1, 1), timedelta(microseconds=1), 60 * SECOND
_EXCEL_EPOCH = 25_569  # 1970-01-01, as a spreadsheet counts days
_EPOCH_DIGITS = (10, 13, 16, 19)  # of present times, from seconds to nanoseconds
_LONGEST = 200


class TimeStyle(NamedTuple):
    """What the times of a column do not show themselves."""

    order: str | None = None  # without it, each date must show its own
    numbering: str = "epoch"  # what a bare number is: one of NUMBERINGS, or a "date"
    pattern: str | None = None
    zone: tzinfo | None = None

    @classmethod
    def of(cls, time_format: str | None, zone: tzinfo | None) -> Self:
        """From a checked `time_format`."""
        if time_format in ORDERS:
            return cls(time_format, "date" if time_format == "ymd" else "epoch", zone=zone)
        if time_format in NUMBERINGS:
            return cls(numbering=time_format, zone=zone)
        return cls(pattern=time_format, zone=zone)


def checked_time_format(given: str) -> str:
    """A `time_format`, or an error that lists the choices."""
    if given.lower() in (*ORDERS, *NUMBERINGS):
        return given.lower()
    try:
        if "%" in given:
            datetime.strptime(datetime(2024, 3, 14, tzinfo=UTC).strftime(given), given)
            return given
    except (ValueError, re.error):
        pass
    raise InvalidInput(
        f"There is no time format {given!r}. Give {', '.join(ORDERS + NUMBERINGS)},"
        " or a pattern such as '%d.%m.%Y %H:%M'."
    )


def zone_named(name: str) -> tzinfo:
    """From a name such as Europe/Paris, or an offset such as +01:00."""
    if found := re.fullmatch(r"(?:UTC)?([-+])([01]?\d):?([0-5]\d)?", name):
        offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return timezone(-offset if found[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        advice = suggestion(name, available_timezones()) or " Try Europe/Paris, or +01:00."
        raise InvalidInput(f"There is no time zone {name!r}.{advice}") from None


def read_written_times(
    texts: StringColumn, style: TimeStyle, is_second_pass: IsSecondPass | None = None
) -> np.ndarray:
    """Microseconds since 1970, in UTC; NO_TIME for what is no time."""
    letters = np.zeros(len(texts), np.int64)
    if style.pattern:
        times, has_zone = _by_pattern(texts, style.pattern)
    elif style.numbering == "excel":
        times, has_zone = _from_days(texts)
    else:
        times, has_zone = read_times(texts), np.ones(len(texts), np.bool_)
        if not len(others := spelled(texts, times, style)):
            return times
        dates = Dates(texts.take(others))
        found = dates.moments(style.order) if style.order else dates.evident_moments()
        times[others], has_zone[others] = found
        letters[others] = dates.facts["letters"]
    if style.zone:
        local = np.flatnonzero(~has_zone & (times >= EARLIEST) & (times <= LATEST))
        (first, first_name), (second, second_name) = _in_utc(times[local], style.zone)
        is_later = np.zeros(len(local), np.bool_)
        if is_second_pass and len(twice := np.flatnonzero(first < second)):
            is_later[twice] = is_second_pass(local[twice], first[twice], second[twice])
        # An abbreviation counts only as the zone's own, since CST, say, names several.
        own = letters[local]
        is_later = np.where((own > 0) & (first_name != second_name), own == second_name, is_later)
        times[local] = np.where(is_later, second, first)
        letters[local[own == np.where(is_later, second_name, first_name)]] = 0
    times[letters > 0] = NO_TIME
    return np.where((times >= EARLIEST) & (times <= LATEST), times, NO_TIME)


def spelled(texts: StringColumn, plain_times: np.ndarray, style: TimeStyle) -> np.ndarray:
    """The positions of the times that `read_times` cannot read alone."""
    unread = plain_times == NO_TIME
    if style.zone or style.numbering == "date":
        is_number = ~np.isnan(read_numbers(texts))
        is_date = (style.numbering == "date") & ~np.isin(texts.lengths, _EPOCH_DIGITS)
        unread |= np.where(is_number, is_date, style.zone is not None)
    return np.flatnonzero(unread & filled(texts)) if unread.any() else np.empty(0, np.int64)


def time_rule(text: str, style: TimeStyle) -> str:
    """Why `text` was not read."""
    if style.pattern:
        return f"that does not fit the time format {style.pattern!r}"
    if not style.order and re.match(r"\W*\d\d?([-/])\d\d?\1\d\d", text):
        return "that does not show the order of day and month; add `time_format: dmy`, mdy or ymd"
    if re.search(r"\d (?!GMT)[A-Z]{2,4}T\b", text):
        return "an abbreviation is read only in its own zone, such as CET in Paris (see `timezone`)"
    return "that is no time (see `time_format`)"


def _by_pattern(texts: StringColumn, pattern: str) -> Moments:
    codes, spellings = emptied(texts, texts.lengths > _LONGEST).distinct()
    times, has_zone = np.full(len(spellings), NO_TIME), np.zeros(len(spellings), np.bool_)
    for code, spelling in enumerate(spellings):
        try:
            moment = datetime.strptime(spelling.strip(), pattern)
        except ValueError:
            continue
        has_zone[code] = moment.tzinfo is not None
        times[code] = (moment - _EPOCH.replace(tzinfo=moment.tzinfo and UTC)) // _MICROSECOND
    return Moments(times[codes], has_zone[codes])


def _from_days(texts: StringColumn) -> Moments:
    days = read_numbers(translated(texts, b",", b"."))
    usable = (days > 60) & (days < 3e6)  # spreadsheets miscount before March 1900
    seconds = np.rint(np.where(usable, days - _EXCEL_EPOCH, 0) * 86_400).astype(np.int64)
    return Moments(np.where(usable, seconds * SECOND, NO_TIME), np.zeros(len(texts), np.bool_))


def _in_utc(local: np.ndarray, zone: tzinfo) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each local time's first meaning and its second, with the zone's abbreviation for each."""
    minutes, codes = np.unique(local // _MINUTE, return_inverse=True)
    for fold in (0, 1):
        clocks = [
            (_EPOCH + timedelta(minutes=each)).replace(fold=fold) for each in minutes.tolist()
        ]
        offsets = [(zone.utcoffset(clock) or timedelta()) // _MICROSECOND for clock in clocks]
        names = [zone_code(zone.tzname(clock) or "") for clock in clocks]
        yield local - np.array(offsets, np.int64)[codes], np.array(names, np.int64)[codes]
