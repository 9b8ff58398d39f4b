"""Decides up to what time one monitor's buckets may close.

Rules:
- A partition with unread records holds every bucket that it has not left well behind.
- A partition that was read to its end `wait` after an event arrived has nothing older than it.
- When that is true of all partitions and all events, event time goes on with the wall clock.
- Buckets close behind that time, by as much as events have lately come behind it.
- No few events set the time, and none set it ahead of the wall clock unless most do.

So lag and a stopped worker only delay a bucket, and a topic that stops still has its empty ones.
"""

from typing import NamedTuple

import msgspec

from shiftwatch_agents.engine.bucketing.event_clock import (
    CLOCK_SKEW,
    LATEST_EVENTS,
    TRUSTED_EVENTS,
)
from shiftwatch_agents.engine.bucketing.lateness import Lateness
from shiftwatch_agents.engine.columns.times import NO_TIME, SECOND
from shiftwatch_agents.engine.merge.pending import PendingWatermark, add_pending, take_limit

_GRACE_BUCKETS, _LONGEST_GRACE = 10, 3600 * SECOND


class Position(NamedTuple):
    """How far a sender has come. `heard` and `checked` are by the wall clock."""

    time: int  # of its events
    heard: int  # when the last of them arrived
    checked: int  # all that the partition held at this moment has been sent
    wait: int  # its `merge_wait`
    events: int = LATEST_EVENTS  # that `time` goes by
    disorder: int = 0  # among them, which shows even in a backlog

    @property
    def is_ahead(self) -> bool:
        """Whether its events are dated in the future by more than a fast clock explains."""
        return self.time > self.heard + CLOCK_SKEW


class Closing(msgspec.Struct):
    """What is known of every sender of one monitor."""

    senders: dict[int, Position] = {}
    pending: list[PendingWatermark] = []
    newest: int = NO_TIME  # the latest event time that was believed
    passed: int = NO_TIME  # no event before it was expected, if events are prompt
    lateness: Lateness = msgspec.field(default_factory=Lateness)

    def see(self, source: int, position: Position) -> None:
        """Takes a sender's latest position."""
        former = self.senders.get(source)
        if former and position.time < former.time and position.heard < former.heard:
            # Kafka has lost its latest cursors. What it has told since then still holds.
            position = former._replace(checked=position.checked, wait=position.wait)
        self.senders[source] = position
        if position.time == NO_TIME or (former and former[:2] == position[:2]):
            return
        if position.events < TRUSTED_EVENTS and not self._are_few_enough(position.events):
            return
        if position.is_ahead and not self.has_own_calendar:
            return
        time = position.time if position.is_ahead else min(position.time, position.heard)
        self.newest = max(self.newest, time)
        add_pending(self.pending, position.heard + position.wait, time - 1)

    @property
    def has_own_calendar(self) -> bool:
        """Whether nearly all partitions are ahead. A bare majority of each may be a minority."""
        timed = [each for each in self.senders.values() if each.time != NO_TIME]
        ahead = sum(each.events for each in timed if each.is_ahead)
        return ahead >= TRUSTED_EVENTS and 4 * ahead > 3 * sum(each.events for each in timed)

    def misled_by(self) -> int:
        """How far it has followed events into the future that most events now contradict."""
        ahead = self.newest - max(each.heard for each in self.senders.values())
        return ahead if ahead > CLOCK_SKEW and not self.has_own_calendar else 0

    def checked(self, sources: int) -> int:
        """All that the topic held at this moment has come; 0 if some sender has never said."""
        return min(self.senders[n].checked if n in self.senders else 0 for n in range(sources))

    def learnt_wait(self, longest: int) -> int:
        """Beyond `merge_wait`. Both together are at most `longest`."""
        wait = max(each.wait for each in self.senders.values())
        disorder = max(each.disorder for each in self.senders.values()) - wait
        return max(min(max(self.lateness.wait, disorder), longest - wait), 0)

    def limit(self, sources: int, bucket: int, longest: int = 0) -> int:
        """No more events are expected before this time. It may be less than an earlier answer."""
        senders = [self.senders[source] for source in range(sources) if source in self.senders]
        if len(senders) < sources or self.newest == NO_TIME:
            return NO_TIME
        bounds = ((each.checked, each.time - max(each.wait, bucket, longest)) for each in senders)
        limit = take_limit(self.pending, bounds)
        heard = max(each.heard for each in senders)
        quiet = min(each.checked - each.wait for each in senders) - heard
        # A stream that runs behind the wall clock, such as an old file, may also pause for a while.
        grace = min(abs(heard - self.newest), _GRACE_BUCKETS * bucket, _LONGEST_GRACE)
        self.passed = max(self.passed, self.newest + quiet if quiet > grace else limit)
        self.lateness.age(heard, bucket)
        return max(self.passed - self.learnt_wait(longest), NO_TIME)

    def _are_few_enough(self, events: int) -> bool:
        """A sender's few events count only in a topic whose partitions all have few."""
        counts = [each.events for each in self.senders.values()]
        return sum(counts) >= TRUSTED_EVENTS and 2 * events >= max(counts)
