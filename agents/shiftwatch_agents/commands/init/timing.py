"""The field that holds the time, the step of regular readings, and a bucket that suits."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from shiftwatch_agents.commands.check.forecast import traffic
from shiftwatch_agents.commands.init import vocabulary
from shiftwatch_agents.commands.init.fields import Field, Settings
from shiftwatch_agents.engine.columns.dates import Dates
from shiftwatch_agents.engine.columns.operations import glued
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import DAY, MINUTE, NO_TIME, SECOND
from shiftwatch_agents.engine.columns.written_numbers import PLAIN
from shiftwatch_agents.engine.columns.written_times import TimeStyle, read_written_times
from shiftwatch_agents.engine.incidents.sizing import BUCKET_SECONDS

_BUCKETS = [seconds * SECOND for seconds in BUCKET_SECONDS]
_EVENTS_WANTED = 20  # in a bucket, so that a part of the traffic has a few
_FEWEST_EVENTS, _BUCKETS_WANTED = 5, 300  # where the sample is all that there is to learn from
_PRESENT = 10**9 * SECOND // 2, 4 * 10**9 * SECOND  # 1985 to 2096: a count that may be a time
_SHEET_DAYS = 36_526, 54_789  # 2000 to 2050
_FEWEST_TIMES = 10  # where no name says that they are: the version 2.4.10 is a date too
_TRIED, _ROWS_COMPARED = 1000, 200


class Clock(NamedTuple):
    """One way to date the rows."""

    name: str
    times: np.ndarray
    time_format: str | None = None
    doubt: str = ""
    parts: tuple[str, ...] = ()  # a date and a time of day, if it is made of two fields
    order: float = 0  # 1 if it only rises or only falls from row to row, 0 if it does both alike

    @property
    def settings(self) -> Settings:
        return {"time": self.name, "time_format": self.time_format} if self.name else {}


def clocks_of(
    fields: Sequence[Field], partitions: np.ndarray, given: str | None, preferred: str | None
) -> list[Clock]:
    """The best first: one that the format names, then one that rises with the rows, finely."""
    found = [clock for each in fields if (clock := clock_of(each, given))]
    found = [*_joined(fields, found, given), *found]

    def with_order(clock: Clock) -> Clock:
        rows = np.flatnonzero(clock.times != NO_TIME)
        rows = rows[:: 1 + len(rows) // _ROWS_COMPARED]
        signs = np.sign(np.diff(clock.times[rows])[np.diff(partitions[rows]) == 0])
        return clock._replace(order=round(abs(signs.sum()) / max(np.count_nonzero(signs), 1), 1))

    def rank(clock: Clock) -> tuple[bool, float, bool, bool]:
        is_named = any(word in vocabulary.TIME for word in vocabulary.words_of(clock.name))
        is_fine = bool((clock.times[clock.times != NO_TIME] % DAY).any())
        return clock.name == preferred, clock.order, is_fine, is_named

    return sorted(map(with_order, found), key=rank, reverse=True)


def clock_of(field: Field, given: str | None) -> Clock | None:
    some = field.values.take(slice(None, None, 1 + len(field.values) // _TRIED))
    is_named, formats = field.says(vocabulary.TIME), [given]
    if field.is_filled.mean() < 0.9 or (len(some) < _FEWEST_TIMES and not is_named):
        return None
    if field.numbers is not None:
        if is_named and not given and Dates(some).are_likely() and len(some) > 1:
            formats = ["ymd"]
        elif is_named and not given and _are_spreadsheet_days(field.numbers):
            formats = ["excel"]
        elif not (is_named if given in ("ymd", "excel") else _are_present(some, is_named)):
            return None
    elif not given and Dates(some).needs_order.any():
        formats = ["dmy", "mdy"]
    fitting = []
    for each in formats:
        if np.mean(read_written_times(some, style := TimeStyle.of(each, None)) != NO_TIME) > 0.9:
            times = read_written_times(field.values, style)
            lost, span = np.sum(times == NO_TIME), np.ptp(times[times != NO_TIME])
            fitting.append((lost, span, Clock(field.name, field.by_row(times, NO_TIME), each)))
    if not fitting:
        return None
    # Read in the wrong order, a few days spread over a year.
    (lost, _, clock), *others = sorted(fitting, key=lambda each: each[:2])
    if others and others[0][0] == lost:
        doubt = "No date shows whether the day or the month is first. Check `time_format`."
        return clock._replace(doubt=doubt)
    return clock


def _are_present(counts: StringColumn, is_named: bool) -> bool:
    """Ids have ten digits too, so without a name they must lie within a year."""
    times = read_written_times(counts, TimeStyle())
    is_present = np.mean((times > _PRESENT[0]) & (times < _PRESENT[1])) > 0.9
    return bool(is_present and (is_named or SECOND < np.ptp(times) < 366 * DAY))


def _are_spreadsheet_days(numbers: np.ndarray) -> bool:
    return bool(np.nanmin(numbers) > _SHEET_DAYS[0] and np.nanmax(numbers) < _SHEET_DAYS[1])


def _joined(fields: Sequence[Field], clocks: Sequence[Clock], given: str | None) -> Iterator[Clock]:
    """Each date with the time of day in the column after it."""
    dates = {each.name for each in clocks if not (each.times[each.times != NO_TIME] % DAY).any()}
    for date, time in pairwise(fields):
        if date.name in dates and time.words == ["time"]:
            texts = glued([date.texts, b" ", time.texts], len(date.texts))
            if clock := clock_of(Field(f"{date.name} {time.name}", texts, PLAIN), given):
                yield clock._replace(parts=(date.name, time.name))


class Series:
    """The rows that have a time, by series and then by time."""

    def __init__(self, codes: np.ndarray, times: np.ndarray) -> None:
        order = np.lexsort((times, codes))
        self._rows = order[times[order] != NO_TIME]
        self._follows = np.diff(codes[self._rows]) == 0
        gaps = np.diff(times[self._rows])[self._follows]
        self.step = float(np.median(gaps)) if len(gaps) else 0.0
        self.is_regular = bool(
            self.step
            and np.mean(np.abs(gaps - self.step) <= self.step / 10) > 0.7
            and np.mean(gaps == 0) < 0.02
        )

    def is_running_total(self, field: Field, name: str) -> bool:
        """It may restart now and then. Without a `name` that says so, it must be seen to grow."""
        if field.numbers is None or np.nanmin(field.numbers) < 0:
            return False
        steps = np.diff(field.numbers[self._rows])[self._follows]
        rises, falls = np.sum(steps > 0), np.sum(steps < 0)
        is_named = vocabulary.words_of(name)[-1:] in (["total"], ["counter"])
        has_grown = self.is_regular and rises > len(steps) / 2 and len(np.unique(steps)) > 3
        return bool(self.step and (is_named or has_grown) and falls <= rises / 20)

    @property
    def bucket(self) -> int:
        return max(round(self.step / MINUTE), 1) * MINUTE


def bucket_for_events(times: np.ndarray, partitions: np.ndarray, is_whole: bool) -> int:
    """Long enough to hold some events, and no shorter than the steps in which time is written."""
    partitions, times = partitions[times != NO_TIME], times[times != NO_TIME]
    if not len(times) or not (flow := traffic(times, partitions)):
        return _BUCKETS[0]
    step = np.median(np.diff(np.unique(times)))
    for bucket in _BUCKETS:
        is_short = is_whole and flow.span < _BUCKETS_WANTED * 5 * bucket
        wanted = _FEWEST_EVENTS if is_short else _EVENTS_WANTED
        if bucket >= step and flow.per_day * bucket / DAY >= wanted:
            break
    return bucket
