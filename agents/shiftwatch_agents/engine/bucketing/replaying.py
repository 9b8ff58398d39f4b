"""Incidents from one stream that is read to its end, such as a file."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from shiftwatch_agents.engine.bucketing.counts import count_records
from shiftwatch_agents.engine.bucketing.event_clock import EventClock
from shiftwatch_agents.engine.bucketing.marks import MarkRecord
from shiftwatch_agents.engine.bucketing.watching import MonitorIncidents
from shiftwatch_agents.engine.columns.events import Batch, Rejection
from shiftwatch_agents.engine.columns.times import NO_TIME, time_of
from shiftwatch_agents.engine.extract import Extracted, extract
from shiftwatch_agents.engine.incidents.records import IncidentDetail, IncidentRecord
from shiftwatch_agents.engine.incidents.sums.summer import Summer
from shiftwatch_agents.engine.monitor import DEFAULT_MAX_WAIT, Monitor

_MOST_DETAILS = 1000


class IncidentReplay:
    """Runs batches through the same sums and trackers as a worker does."""

    def __init__(
        self,
        monitors: Sequence[Monitor],
        is_in_time_order: bool = True,
        keeps_details: bool = False,
        marks: Sequence[MarkRecord] = (),
    ) -> None:
        self.details: dict[str, IncidentDetail] = {}  # by id, since trackers keep only a few
        self._keeps_details = keeps_details
        self._marks = sorted(marks, key=lambda mark: time_of(mark.at))
        self._streams = [_Stream(each, is_in_time_order, self._marks) for each in monitors]
        self.incidents = {each.monitor.name: each.incidents for each in self._streams}
        self.events = dict.fromkeys(self.incidents, 0)

    def process(self, batch: Batch) -> list[Rejection]:
        """Adds the batch, and judges the buckets that it completes."""
        rejections = []
        for stream in self._streams:
            found = extract(stream.monitor, batch)
            stream.add(found)
            self.events[stream.monitor.name] += len(found.events)
            rejections += found.rejections
            if self._keeps_details and len(self.details) < _MOST_DETAILS:
                self.details |= {each.incident.id: each for each in stream.incidents.details()}
        return sorted(rejections)

    def finish(self) -> list[IncidentRecord]:
        """All records, in the order of their buckets."""
        records = [record for stream in self._streams for record in stream.finish()]
        return sorted(records, key=lambda record: record.at)

    @property
    def unused_marks(self) -> list[MarkRecord]:
        """Once it has finished, those whose incident no monitor knew at their time."""
        used = {mark for stream in self._streams for mark in stream.used}
        return [each for each in self._marks if each not in used]


class _Stream:
    def __init__(self, monitor: Monitor, is_in_time_order: bool, marks: list[MarkRecord]) -> None:
        self.used: list[MarkRecord] = []
        self._marks = deque(each for each in marks if each.monitor in ("", monitor.name))
        self.monitor, self.incidents = monitor, MonitorIncidents(monitor)
        self._summer, self._clock = Summer(monitor), EventClock(self.incidents.bucket)
        longest = max(self.incidents.bucket, monitor.max_wait or DEFAULT_MAX_WAIT)
        self._margin = 0 if is_in_time_order else longest
        self._records: list[IncidentRecord] = []
        self._latest, self._step = NO_TIME, 0

    def add(self, found: Extracted) -> None:
        self._summer.add(found)
        for part in self._summer.take():
            self.incidents.values.receive(part)
        self.incidents.count(count_records(found, self._clock.time, self.incidents.bucket))
        self._clock.see(found.clock)
        if (time := self._clock.last) > self._latest:
            before = int(np.max(found.clock, initial=self._latest, where=found.clock < time))
            self._latest, self._step = time, 0 if before == NO_TIME else time - before
        if self._clock.time > NO_TIME:
            self._close(self._clock.time - self._margin)

    def finish(self) -> list[IncidentRecord]:
        if self._latest == NO_TIME:
            return self._records
        bucket = self.incidents.bucket
        # A share or a level can be told from a part of a bucket. A part of a sum looks like a fall.
        ahead = bucket if self.monitor.has_changes else min(self._step, bucket)
        self._close(self._latest)
        self._close(self._latest + ahead, has_ended=True)
        while self._marks:
            self._mark(self._marks.popleft())
        return self._records

    def _close(self, until: int, has_ended: bool = False) -> None:
        while self._marks and (at := time_of(self._marks[0].at)) <= until:
            self._records += self.incidents.close(at, has_ended)
            self._mark(self._marks.popleft())
        self._records += self.incidents.close(until, has_ended)

    def _mark(self, mark: MarkRecord) -> None:
        if (records := self.incidents.mark(mark.id, mark.mark)) is not None:
            self._records += records
            self.used.append(mark)
