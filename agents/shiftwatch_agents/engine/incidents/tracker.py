"""One monitor's incidents, from the sums of all its partitions."""

import msgspec
import numpy as np

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.columns.times import EARLIEST, LATEST, rfc3339
from shiftwatch_agents.engine.incidents.judge import Judge
from shiftwatch_agents.engine.incidents.records import (
    IncidentDetail,
    IncidentRecord,
    IncidentStatus,
)
from shiftwatch_agents.engine.incidents.records.reports import detail_of
from shiftwatch_agents.engine.incidents.sums.cells import KEY_ONLY, Cells
from shiftwatch_agents.engine.incidents.sums.counters import Counters
from shiftwatch_agents.engine.incidents.sums.measure import Measure
from shiftwatch_agents.engine.incidents.sums.open_buckets import OpenBuckets
from shiftwatch_agents.engine.incidents.sums.summer import decoded, fingerprint_of
from shiftwatch_agents.engine.incidents.upgrade import upgrade
from shiftwatch_agents.engine.monitor import Monitor

LAYOUT = 2


class IncidentTracker:
    """Its records depend only on the events of each bucket, not on how or when they came."""

    def __init__(self, monitor: Monitor) -> None:
        self.fingerprint = fingerprint_of(monitor)
        self.late = self.over_cap = 0  # events, since the caller last set these to 0
        self.capped_fields: list[str] = []
        self._measure = Measure(monitor)
        self._waiting = OpenBuckets(can_merge=not self._measure.is_counter)
        self._counters, self._judge = Counters(self._measure), Judge(self._measure)
        self._closed: int | None = None  # all earlier buckets are

    def receive(self, sums: bytes) -> None:
        """Takes a part that `Summer.take` gave."""
        cells = decoded(sums)
        if self._closed is not None and (is_late := cells.bucket < self._closed).any():
            self.late += int(cells.events[is_late & (cells.role != KEY_ONLY)].sum())
            cells = cells.take(~is_late)
        self._waiting.add(cells)
        self.over_cap += self._waiting.drop_excess()

    def close(self, until: int) -> list[IncidentRecord]:
        """Judges every bucket that ends at or before `until`, in order."""
        first, end = self._closed, self._measure.settings.calendar.bucket_of(min(until, LATEST))
        if until < EARLIEST or (first is not None and end <= first):
            return []
        records = []
        for stop in self._waiting.stops(end):
            cells = self._waiting.take_before(stop)
            if self._measure.is_counter:
                cells = self._counters.growth(cells, -(2**62) if first is None else first, stop)
            records += self._judge.advance(cells, stop)
            first = self._closed = stop
        if model := self._judge.model:
            over = model.arrays.tiers["over_cap"][1 : 1 + len(self._measure.by)]
            self.over_cap += int(over.max(initial=0))
            capped = [self._measure.by[place] for place in np.flatnonzero(over)]
            self.capped_fields = list(dict.fromkeys([*self.capped_fields, *capped]))
            model.arrays.tiers["over_cap"] = 0
        return records

    def status(self) -> IncidentStatus:
        """How the monitor stands."""
        closed, calendar = self._closed, self._measure.settings.calendar
        return IncidentStatus(
            monitor=self._measure.name,
            is_learning=self._judge.is_learning,
            judged_until=None if closed is None else rfc3339(calendar.start_of(closed)),
            open=[each.record for each in self._judge.told if each.record],
        )

    def details(self) -> list[IncidentDetail]:
        """The latest resolved incidents, then the open ones."""
        model, book = self._judge.model, self._judge.book
        return [*book.resolved, *(detail_of(model, each) for each in self._judge.told if model)]

    def save(self) -> bytes:
        """The whole state, with the buckets that are still open."""
        waiting = self._waiting.all()
        parts = [self._closed, self.capped_fields, None if waiting is None else waiting.packed()]
        return msgspec.msgpack.encode([LAYOUT, *parts, self._counters.saved(), self._judge.saved()])

    def restore(self, saved: bytes) -> None:
        """Goes on from what `save` gave for a monitor with the same fingerprint."""
        layout, *parts = msgspec.msgpack.decode(saved)
        if layout > LAYOUT:
            raise InvalidInput(
                f"The saved incidents of {self._measure.name} have layout {layout}, which a newer"
                " Shiftwatch wrote. Run that version again."
            )
        self._closed, self.capped_fields, waiting, counters, judge = parts
        self._waiting = OpenBuckets(can_merge=not self._measure.is_counter)
        if waiting is not None:
            self._waiting.add(Cells.unpacked(waiting))
        self._counters.restore(counters)
        self._judge = Judge(self._measure)
        (Judge.restore if layout == LAYOUT else upgrade)(self._judge, judge)
