"""Where buckets begin, and what sort of day each is in."""

from bisect import bisect_left
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.columns.times import DAY, EARLIEST, LATEST, MINUTE, SECOND

_QUARTER_HOUR = 15 * MINUTE
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EDGE = 100 * DAY  # of the years 1 to 9999, so that months can be counted back


class Day(NamedTuple):
    """A local day, or its part on one side of a change of the clocks."""

    number: int  # since 1970
    offset: float  # seconds from a bucket's number times its length to local time
    is_unusual: bool
    months_ago: tuple[int, ...]  # this day of the last three months


class Calendar:
    """Times are in microseconds since 1970."""

    def __init__(
        self, bucket: int, zone: ZoneInfo, places: Sequence[str], spans: Sequence[tuple[date, date]]
    ) -> None:
        self._length, self._zone, self._spans = bucket, zone, spans
        self._holidays = [_holidays_of(place) for place in places]
        self.is_local = bucket % DAY == 0 and zone.key != "UTC"  # whole days start at midnight

    def local_time(self, time: int) -> datetime:
        """In the monitor's time zone."""
        since = timedelta(microseconds=min(max(time, EARLIEST + _EDGE), LATEST - _EDGE))
        return (_EPOCH + since).astimezone(self._zone)

    def _offset(self, time: int) -> int:
        return (self.local_time(time).utcoffset() or timedelta()) // timedelta(microseconds=1)

    def bucket_of(self, time: int) -> int:
        """The bucket that holds a time."""
        return (time + (self._offset(time) if self.is_local else 0)) // self._length

    def buckets_of(self, times: np.ndarray) -> np.ndarray:
        """The same for many."""
        if not self.is_local:
            return times // self._length
        quarters, at = np.unique(times // _QUARTER_HOUR, return_inverse=True)
        buckets = [self.bucket_of(each * _QUARTER_HOUR) for each in quarters.tolist()]
        return np.array(buckets, np.int64)[at]

    def start_of(self, bucket: int) -> int:
        """The first moment of a bucket."""
        plain = bucket * self._length
        if not self.is_local:
            return plain
        moments = range(plain - DAY, plain + DAY, _QUARTER_HOUR)
        return moments[bisect_left(moments, bucket, key=self.bucket_of)]

    def day_of(self, bucket: int) -> tuple[Day, int]:
        """The day of a bucket's middle, and the first bucket of which that is not true."""

        def place(bucket: int) -> tuple[int, int]:
            middle = bucket * self._length + self._length // 2
            offset = 0 if self.is_local else self._offset(middle)
            return (middle + offset) // DAY, offset

        number, offset = here = place(bucket)
        end = -((offset + self._length // 2 - (number + 1) * DAY) // self._length)
        if place(end - 1) != here:
            end = bucket + bisect_left(range(bucket, end), True, key=lambda at: place(at) != here)
        today = _EPOCH.date() + timedelta(
            min(max(number, (EARLIEST + _EDGE) // DAY), (LATEST - _EDGE) // DAY)
        )
        is_unusual = any(first <= today <= last for first, last in self._spans)
        is_unusual |= any(today in each for each in self._holidays)
        earlier = (number - (today - _months_before(today, count)).days for count in (1, 2, 3))
        return Day(number, offset / SECOND, is_unusual, tuple(earlier)), end


def _months_before(today: date, count: int) -> date:
    """The same day of that month. A month's last day answers to the last."""
    last = today
    for _ in range(count):
        last = last.replace(day=1) - timedelta(1)
    is_last = (today + timedelta(1)).day == 1
    return last if is_last else last.replace(day=min(today.day, last.day))


def _holidays_of(place: str) -> dict[date, str]:
    import holidays  # slow to load, and few monitors need it

    country, _, region = place.strip().partition("-")
    try:
        return holidays.country_holidays(country.upper(), subdiv=region.upper() or None)
    except NotImplementedError:
        raise InvalidInput(
            f"`holidays` knows no place {place!r}. Give a country's ISO code, such as DE,"
            " or add a region's, as in DE-BY."
        ) from None
