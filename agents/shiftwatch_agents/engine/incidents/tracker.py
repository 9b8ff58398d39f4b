"""One monitor's incidents, from the sums of all its partitions."""

from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.columns.times import EARLIEST, LATEST, rfc3339
from shiftwatch_agents.engine.incidents.examples import Examples
from shiftwatch_agents.engine.incidents.judge import Judge
from shiftwatch_agents.engine.incidents.records import (
    IncidentDetail,
    IncidentRecord,
    IncidentStatus,
    Mark,
)
from shiftwatch_agents.engine.incidents.regroup import (
    NewFields,
    regroup,
    regrouped,
    regrouped_readings,
    with_fields,
)
from shiftwatch_agents.engine.incidents.score.state import TRAIL
from shiftwatch_agents.engine.incidents.sums.cells import KEY_ONLY, Cells
from shiftwatch_agents.engine.incidents.sums.counters import Counters
from shiftwatch_agents.engine.incidents.sums.measure import Measure
from shiftwatch_agents.engine.incidents.sums.open_buckets import OpenBuckets
from shiftwatch_agents.engine.incidents.sums.summer import (
    Contents,
    contents_of,
    encoded,
    first_bucket,
)
from shiftwatch_agents.engine.incidents.upgrade import upgrade
from shiftwatch_agents.engine.monitor import Monitor

LAYOUT = 2
_BEFORE_ALL = -(2**62)
# On a backlog many buckets are open. A large part takes a tenth of the room until it is unpacked.
_LEAST_SHELVED, _MOST_SHELVED = 50_000, 200  # bytes; parts
_RELINKING = 3  # buckets: that of a counter's last reading, its stand-in, and the next one's start


class _Later(msgspec.Struct):
    """What is saved after the parts that layout 1 had."""

    fields: list[str]
    new_fields: NewFields | None = None
    inherited: int = _BEFORE_ALL
    quoted: list[str] = []
    examples: dict[str, list[dict[str, str]]] = {}
    quotes: Any = None
    shelved: list[bytes] = []


class IncidentTracker:
    """Its records depend only on the events of each bucket, not on how or when they came."""

    def __init__(self, monitor: Monitor) -> None:
        self.late = self.over_cap = 0  # events, since the caller last set these to 0
        self.capped_fields: list[str] = []
        self._measure = Measure(monitor)
        self._waiting = OpenBuckets(can_merge=not self._measure.is_counter)
        self._counters, self._judge = Counters(self._measure), Judge(self._measure)
        self._closed: int | None = None  # all earlier buckets are
        self._examples = Examples(self._measure, {})
        self._new_fields: NewFields | None = None
        self._shelved: list[tuple[int, bytes]] = []  # parts, each after its first bucket
        self._inherited = _BEFORE_ALL  # earlier buckets came from another stream

    def receive(self, sums: bytes) -> None:
        """Takes a part that `Summer.take` gave."""
        if len(sums) > _LEAST_SHELVED and len(self._shelved) < _MOST_SHELVED:
            first = first_bucket(sums, self._measure.fields)
            if first is not None and self._closed is not None and 0 <= first - self._closed < TRAIL:
                return self._shelved.append((first, sums))
        cells, fields, quoted = contents_of(sums)
        if self._closed is not None and (is_late := cells.bucket < self._closed).any():
            is_lost = is_late & (cells.role != KEY_ONLY) & (cells.bucket >= self._inherited)
            self.late += 0 if quoted else int(cells.events[is_lost].sum())
            cells = cells.take(~is_late)
        self._add(Contents(cells, fields, quoted))

    def _unshelve(self, end: int) -> None:
        due = [part for first, part in self._shelved if first < end]
        self._shelved = [each for each in self._shelved if each[0] >= end]
        for part in due:
            self._add(contents_of(part))

    def _add(self, contents: Contents) -> None:
        (cells, fields, quoted), measure = contents, self._measure
        if fields is not None and fields != measure.fields:
            cells = regrouped(cells, fields, measure.fields)
            soon = (self._closed or 0) + TRAIL  # a later one is misdated
            self._allow_for(fields, int(cells.bucket.max(initial=0, where=cells.bucket < soon)))
        if not quoted:
            self._waiting.add(cells)
            self.over_cap += self._waiting.drop_excess()
        elif quoted == measure.settings.examples:
            self._examples.add(cells)

    def _allow_for(self, fields: list[str], bucket: int) -> None:
        """Sums with other fields, up to that bucket: workers take a new config one by one."""
        measure, lacking = self._measure, {*self._measure.fields} - {*fields}
        if self._new_fields and lacking.intersection(self._new_fields.names):
            self._new_fields.last_partial = max(self._new_fields.last_partial, bucket)
            lacking -= {*self._new_fields.names}
        if measure.is_volume and measure.is_counter:  # a total with another leaf is a second one
            self.skip_to(bucket + _RELINKING)
        elif measure.is_volume and lacking:  # that field's scopes would seem to fall
            self.skip_to(bucket + 1)

    def skip_to(self, bucket: int) -> None:
        """Nothing is known of the open buckets before it, so they are neither judged nor learnt."""
        if model := self._judge.model:
            model.progress["bucket"] = max(int(model.progress["bucket"]), bucket)

    def leave_stream(self) -> dict[int, list[bytes]]:
        """Gives up the open buckets' sums. What another stream has of closed ones is not late."""
        self._inherited = _BEFORE_ALL if self._closed is None else self._closed
        self._unshelve(-_BEFORE_ALL)
        if (cells := self._waiting.take_before(-_BEFORE_ALL)) is None:
            return {}
        return {
            bucket: encoded(Contents(cells.take(cells.bucket == bucket), self._measure.fields))
            for bucket in np.unique(cells.bucket).tolist()
        }

    def close(self, until: int) -> list[IncidentRecord]:
        """Judges every bucket that ends at or before `until`, in order."""
        first, end = self._closed, self._measure.settings.calendar.bucket_of(min(until, LATEST))
        if until < EARLIEST or (first is not None and end <= first):
            return []
        records, unknown = [], self._new_fields.names if self._new_fields else []
        for stop in self._stops(end):
            self._unshelve(stop)
            cells = self._waiting.take_before(stop)
            if self._measure.is_counter:
                cells = self._counters.growth(cells, _BEFORE_ALL if first is None else first, stop)
            if cells and self._new_fields:
                cells = self._new_fields.left_out(cells, self._measure.fields)
            records += self._judge.advance(cells, stop)
            first = self._closed = stop
        if model := self._judge.model:
            over = model.arrays.tiers["over_cap"][1 : 1 + len(self._measure.by)]
            over = over * [name not in unknown for name in self._measure.by]
            self.over_cap += int(over.max(initial=0))
            capped = [self._measure.by[place] for place in np.flatnonzero(over)]
            self.capped_fields = list(dict.fromkeys([*self.capped_fields, *capped]))
            model.arrays.tiers["over_cap"] = 0
        if self._measure.settings.examples:
            book = self._judge.book
            kept = {each.id for each in book.open} | {each.incident.id for each in book.resolved}
            records = self._examples.fill(records, end, kept)
        return records

    def _stops(self, end: int) -> Iterator[int]:
        while self._new_fields and self._closed is not None and self._closed < end:
            if self._new_fields.are_waiting(self._judge, self._closed):
                yield self._closed + 1
            else:
                self._new_fields = None
        if self._closed != end:
            shelved = [first + 1 for first, _ in self._shelved if first < end]
            yield from sorted({*shelved, *self._waiting.stops(end)})

    def mark(self, id_: str, mark: Mark) -> list[IncidentRecord]:
        """Takes a person's word on an open or lately resolved incident. Any other id is ignored."""
        return [*map(self._examples.as_given, self._judge.mark(id_, mark))]

    def unmark(self, id_: str) -> None:
        """Takes that back."""
        self._judge.unmark(id_)

    def status(self) -> IncidentStatus:
        """How the monitor stands."""
        closed, calendar = self._closed, self._measure.settings.calendar
        return IncidentStatus(
            monitor=self._measure.name,
            is_learning=self._judge.is_learning,
            judged_until=None if closed is None else rfc3339(calendar.start_of(closed)),
            open=[self._examples.as_given(e.record) for e in self._judge.told if e.record],
        )

    def details(self) -> list[IncidentDetail]:
        """The latest resolved incidents, then the open ones."""
        if not self._measure.settings.examples:
            return self._judge.details()
        given, latest = self._examples.as_given, self._examples.with_latest
        return [
            replace(each, incident=given(each.incident), latest=each.latest and latest(each.latest))
            for each in self._judge.details()
        ]

    def save(self) -> bytes:
        """The whole state, with the buckets that are still open."""
        measure, waiting = self._measure, self._waiting.all()
        later = _Later(
            measure.fields, self._new_fields, self._inherited, measure.settings.examples,
            *self._examples.saved(), [part for _, part in self._shelved],
        )  # fmt: skip
        parts = [self._closed, self.capped_fields, None if waiting is None else waiting.packed()]
        learnt = self._counters.saved(), self._judge.saved()
        return msgspec.msgpack.encode([LAYOUT, *parts, *learnt, later])

    def restore(self, saved: bytes) -> None:
        """Goes on from what `save` gave for a monitor with the same fingerprint."""
        measure, (layout, *parts) = self._measure, msgspec.msgpack.decode(saved)
        if layout > LAYOUT:
            raise InvalidInput(
                f"The saved incidents of {measure.name} have layout {layout}, which a newer"
                " Shiftwatch wrote. Run that version again."
            )
        self._closed, capped, waiting, counters, judge, *rest = parts
        later = msgspec.convert(rest[0], _Later) if rest else _Later(measure.fields)
        fields, self._new_fields, self._inherited = later.fields, later.new_fields, later.inherited
        self.capped_fields = [name for name in capped if name in measure.by]
        self._judge = Judge(with_fields(measure, fields))
        (Judge.restore if layout == LAYOUT else upgrade)(self._judge, judge)
        if fields != measure.fields or layout != LAYOUT:  # layout 1 watched every subset
            self._new_fields = regroup(self._judge, measure)
        if fields != measure.fields:
            counters = regrouped_readings(counters, fields, measure)
            self._allow_for(fields, (self._closed or 0) - 1)
        self._counters.restore(counters)
        self._waiting = OpenBuckets(can_merge=not measure.is_counter)
        self._examples = Examples(measure, later.examples)
        for packed, quoted in (waiting, []), (later.quotes, later.quoted):
            if packed is not None:
                self._add(Contents(Cells.unpacked(packed), fields, quoted))
        self._shelved = []
        for part in later.shelved:
            self.receive(part)


def saved_fields(saved: bytes) -> list[str]:
    """Those of the leaves in what `save` gave; none if it is too old to say."""
    rest = msgspec.msgpack.decode(saved, type=list[msgspec.Raw])[6:]
    return msgspec.msgpack.decode(rest[0], type=_Later).fields if rest else []
