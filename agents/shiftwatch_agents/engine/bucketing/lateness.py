"""Learns how much longer than `merge_wait` a monitor's buckets must wait.

An event's lateness is how far event time had passed it when it came. The wait covers all but a few
of the recent events. Those that no allowed wait would have covered teach nothing.
"""

from collections import Counter

import msgspec
import numpy as np

from shiftwatch_agents.engine.columns.times import SECOND

_RATIO = 1.15  # from one level of lateness to the next; the wait is one level more than was needed
_STRAGGLERS, _FEWEST = 1 / 2000, 3  # of the events, which are not worth a wait for all others
_PERIOD, _PERIOD_BUCKETS = 900 * SECOND, 15  # it remembers the present one, and the one before


class _Period(msgspec.Struct):
    live: int = 0  # events, other than those of a backlog
    late: dict[int, int] = {}  # by level


class Lateness(msgspec.Struct):
    """That of one monitor's recent events."""

    number: int = 0  # of the present period
    present: _Period = msgspec.field(default_factory=_Period)
    former: _Period = msgspec.field(default_factory=_Period)

    def see(self, rows: np.ndarray, passed: int, now: int, longest: int) -> None:
        """Takes counts that came when event time was at `passed`, and the wall clock at `now`."""
        self.present.live += int(rows["records"][rows["time"] >= now - longest].sum())
        if rows["time"][0] > passed - SECOND:
            return
        behind = passed - rows["time"]
        is_late = (behind >= SECOND) & (behind <= longest)
        levels = np.ceil(np.log(behind[is_late] / SECOND) / np.log(_RATIO)).astype(int)
        for level, count in zip(levels.tolist(), rows["records"][is_late].tolist(), strict=True):
            self.present.late[level] = self.present.late.get(level, 0) + count

    def age(self, now: int, bucket: int) -> None:
        """Forgets what is no longer recent. A time without a worker counts as one period."""
        if (number := now // max(_PERIOD, _PERIOD_BUCKETS * bucket)) > self.number:
            self.number, self.former, self.present = number, self.present, _Period()

    @property
    def wait(self) -> int:
        """Beyond `merge_wait`."""
        spared = max(_STRAGGLERS * (self.present.live + self.former.live), _FEWEST)
        late = Counter(self.present.late) + Counter(self.former.late)
        for level in sorted(late, reverse=True):
            if (spared := spared - late[level]) <= 0:
                return round(_RATIO ** (level + 1) * SECOND)
        return 0
