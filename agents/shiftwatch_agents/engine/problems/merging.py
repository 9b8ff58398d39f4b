"""Brings the findings of all workers into the order of event time.

A record of an incident waits until every reporter has had its say on that time:

| Reporter                        | Has had its say when                                          |
|---------------------------------|---------------------------------------------------------------|
| A monitor                       | it has judged that time, or has read all that it had a moment |
|                                 | after the record was made, and still cannot                   |
| A partition of calls or deploys | it has read all that it had when the record's events came     |

So a backlog gives the same problems however it is shared out, and an idle topic holds nothing up.
A record of the present waits only so long, since a page must not wait for another monitor's lag.
Clock readings travel in the findings, so whoever reads them again decides alike.
"""

import bisect
from collections.abc import Collection
from itertools import takewhile
from operator import attrgetter
from typing import NamedTuple

import msgspec

from shiftwatch_agents.engine.columns.times import NO_TIME, SECOND, time_of
from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.engine.problems.facts import Fact

_MOMENT = 2 * SECOND  # by which two topics may differ in closing one bucket
_PRESENT = 900 * SECOND  # how far a live monitor may be behind the wall clock


class Progress(NamedTuple):
    """How far a reporter has come, once the findings up to this one are counted."""

    checked: int = 0  # it has read all that its source held at this moment of the wall clock
    next_at: int = NO_TIME  # a monitor's next records are of this time or later
    partitions: int = 1  # of a topic of calls or deploys


class Findings(msgspec.Struct, frozen=True, omit_defaults=True):
    """A record of the findings topic. `sent` is by the wall clock."""

    sent: int
    incidents: list[IncidentRecord] = []
    facts: list[Fact] = []
    progress: dict[str, Progress] = {}  # by monitor, or by `reporter_of`


DECODER = msgspec.msgpack.Decoder(Findings)
_SILENT, _AT = Progress(), attrgetter("at")


def reporter_of(topic: str, partition: int) -> str:
    """No monitor can have this name."""
    return f"{topic}/{partition}"


class Patience(NamedTuple):
    """Whom to wait for, and how long."""

    monitors: Collection[str]
    topics: Collection[str]  # of calls or deploys, but for those that the monitors read
    merge_wait: int  # the least time from an event to the record that it leads to
    longest: int


class _Held(NamedTuple):
    at: int
    sent: int
    record: IncidentRecord


class Merge(msgspec.Struct):
    """The records that wait, in time order, and how far each reporter has come."""

    held: list[_Held] = []
    progress: dict[str, Progress] = {}

    def take(self, findings: Findings, patience: Patience) -> list[IncidentRecord]:
        """Gives the records that need wait no longer. Those of one time go together."""
        self.progress |= findings.progress
        for record in findings.incidents:
            bisect.insort(self.held, _Held(time_of(record.at), findings.sent, record), key=_AT)
        live = takewhile(lambda each: each.sent - each.at < _PRESENT, reversed(self.held))
        overdue = [each for each in live if findings.sent - each.sent >= patience.longest]
        ready = takewhile(lambda each: self._have_all_spoken(each, patience), self.held)
        limit = max(map(_AT, [*ready, *overdue]), default=NO_TIME)
        cut = bisect.bisect(self.held, limit, key=_AT)
        due, self.held[:cut] = self.held[:cut], []
        return [each.record for each in due]

    def _have_all_spoken(self, held: _Held, patience: Patience) -> bool:
        judges = (self.progress.get(name, _SILENT) for name in patience.monitors)
        partitions = (
            self.progress.get(reporter_of(topic, number), _SILENT)
            for topic in patience.topics
            for number in range(self.progress.get(reporter_of(topic, 0), _SILENT).partitions)
        )
        return all(
            each.next_at > held.at or each.checked >= held.sent + _MOMENT for each in judges
        ) and all(each.checked >= held.sent - patience.merge_wait for each in partitions)
