"""Decides up to what time one monitor's buckets may close.

Rules:
- A partition with unread records holds every bucket that it has not left well behind.
- A partition that was read to its end `wait` after an event arrived has nothing older than it.
- When that is true of all partitions and all events, event time goes on with the wall clock.

So lag and a stopped worker only delay a bucket, and a topic that stops still has its empty ones.
"""

from typing import NamedTuple

import msgspec

from shiftwatch_agents.engine.bucketing.event_clock import CLOCK_SKEW
from shiftwatch_agents.engine.columns.times import NO_TIME, SECOND
from shiftwatch_agents.engine.merge.pending import PendingWatermark, add_pending, take_limit

_GRACE_BUCKETS, _LONGEST_GRACE = 10, 3600 * SECOND


class Position(NamedTuple):
    """How far a sender has come. All but `time` is by the wall clock."""

    time: int  # of its events
    heard: int  # when the last of them arrived
    checked: int  # all that the partition held at this moment has been sent
    wait: int  # its `merge_wait`

    @property
    def is_ahead(self) -> bool:
        """Whether its events are dated in the future by more than a fast clock explains."""
        return self.time > self.heard + CLOCK_SKEW


class Closing(msgspec.Struct):
    """What is known of every sender of one monitor."""

    senders: dict[int, Position] = {}
    pending: list[PendingWatermark] = []
    newest: int = NO_TIME  # the latest event time that was believed

    def see(self, source: int, position: Position) -> None:
        """Takes a sender's latest position."""
        former = self.senders.get(source)
        self.senders[source] = position
        if position.time == NO_TIME or (former and former[:2] == position[:2]):
            return
        timed = [each for each in self.senders.values() if each.time != NO_TIME]
        if not position.is_ahead:
            time = min(position.time, position.heard)
        elif 2 * sum(each.is_ahead for each in timed) > len(timed):
            time = position.time
        else:
            return
        self.newest = max(self.newest, time)
        add_pending(self.pending, position.heard + position.wait, time - 1)

    def limit(self, sources: int, bucket: int) -> int:
        """No more events are expected before this time. It may be less than an earlier answer."""
        senders = [self.senders[source] for source in range(sources) if source in self.senders]
        if len(senders) < sources or self.newest == NO_TIME:
            return NO_TIME
        bounds = ((each.checked, each.time - max(each.wait, bucket)) for each in senders)
        limit = take_limit(self.pending, bounds)
        heard = max(each.heard for each in senders)
        quiet = min(each.checked - each.wait for each in senders) - heard
        # A stream that runs behind the wall clock, such as an old file, may also pause for a while.
        grace = min(abs(heard - self.newest), _GRACE_BUCKETS * bucket, _LONGEST_GRACE)
        return self.newest + quiet if quiet > grace else limit
