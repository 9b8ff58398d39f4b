"""How far one stream's event time has come. A bucket never reopens, so it doubts every leap."""

from itertools import pairwise

import msgspec
import numpy as np

from shiftwatch_agents.engine.columns.times import NO_TIME, SECOND

_REMEMBERED, _FEWEST = 15, 3
_LONGEST_STEP = 3  # times the longest gap before it
_FASTEST_PACE = 1.25  # times the wall clock's, which leaves room for uneven delivery

# Producers' clocks may be this fast. A stream that is further ahead has a calendar of its own.
CLOCK_SKEW = 300 * SECOND
_WRONG_DATE = 3 * CLOCK_SKEW


class EventClock(msgspec.Struct, array_like=True):
    """The latest times of a partition or a file."""

    recent: list[int] = []
    heard: int = 0  # by the wall clock, when the last of them arrived
    paced: int = NO_TIME  # the latest that came no faster than the wall clock goes

    def see(self, times: np.ndarray, arrived: int = 0) -> None:
        """Takes the times of the next records. A file has no `arrived`."""
        before = self.time
        if arrived and NO_TIME < before <= arrived + CLOCK_SKEW:
            times = times[times <= arrived + _WRONG_DATE]
        if latest := times[-_REMEMBERED:].tolist():
            in_step = before + round(_FASTEST_PACE * (arrived - self.heard))
            self.paced = max([self.paced, *(time for time in latest if time <= in_step)])
            self.recent, self.heard = (self.recent + latest)[-_REMEMBERED:], arrived

    @property
    def time(self) -> int:
        """The latest that is paced, or is reached from the median in steps of the usual length."""
        if len(self.recent) < _FEWEST:
            return NO_TIME
        times = sorted(self.recent)
        reached, gaps = (len(times) - 1) // 2, [b - a for a, b in pairwise(times)]
        longest = _LONGEST_STEP * max(gaps[:reached])
        while reached < len(gaps) and gaps[reached] <= longest:
            reached += 1
        return max(times[reached], self.paced)
