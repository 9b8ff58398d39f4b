"""Sums the events of one source partition."""

import hashlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import NO_TIME
from shiftwatch_agents.engine.extract import Extracted
from shiftwatch_agents.engine.incidents.examples import Quoter
from shiftwatch_agents.engine.incidents.sums.cells import Cells
from shiftwatch_agents.engine.incidents.sums.counters import as_readings
from shiftwatch_agents.engine.incidents.sums.measure import Measure, split_keys
from shiftwatch_agents.engine.incidents.sums.names import Names, mixed
from shiftwatch_agents.engine.incidents.sums.open_buckets import Crowds, OpenBuckets
from shiftwatch_agents.engine.monitor import FINGERPRINT_SIZE, Monitor

LONGEST_VALUE = 256  # bytes of a `by` field that count
_LAYOUT = 2  # the first had only the cells
_LARGEST_PART = 780_000
_WORTH_A_PART = 2000  # readings of running totals


class Contents(NamedTuple):
    """What a part holds."""

    cells: Cells
    fields: list[str] | None = None  # of its leaves, unless it has the first layout
    quoted: Sequence[str] = ()  # with these, the cells are quotes


class Summer:
    """Turns events into sums that an `IncidentTracker` can take in any order."""

    def __init__(self, monitor: Monitor, crowds: Crowds | None = None) -> None:
        self._measure, self._by = Measure(monitor), monitor.by
        self._open = OpenBuckets(not self._measure.is_counter, crowds or Crowds())
        self._parts: list[bytes] = []
        self._quoter = Quoter(self._measure)

    def add(self, found: Extracted) -> None:
        """Takes the next events. Those without a time are in no bucket."""
        cells, events = self._rows_of(found), found.events
        if found.quoted and len(cells):
            with np.errstate(invalid="ignore"):
                values = events.values if events.totals is None else events.values / events.totals
            rows = np.flatnonzero(events.times != NO_TIME)
            quoted = [each.take(rows).shortened(LONGEST_VALUE) for each in found.quoted]
            self._quoter.add(cells, np.nan_to_num(values[rows]), quoted)
        if self._measure.is_counter and len(cells) >= _WORTH_A_PART:  # there is nothing to add up
            self._parts += encoded(Contents(cells, self._measure.fields))
        elif len(cells):
            self._pack_before(cells.bucket.min())  # those are most likely complete
            self._open.add(cells)

    def take(self) -> list[bytes]:
        """The sums of all that was added since the last call, in parts of under 800 kB."""
        self._pack_before(math.inf)
        parts, self._parts, measure = self._parts, [], self._measure
        if quotes := self._quoter.take():
            parts += encoded(Contents(quotes, measure.fields, measure.settings.examples))
        return parts

    def cells(self, found: Extracted) -> Cells:
        """The sums of `found` alone. Running totals cannot be added up: each keeps its row."""
        cells = self._rows_of(found)
        return (cells if self._measure.is_counter else cells.merged()).compacted()

    def _pack_before(self, end: float) -> None:
        for cells in self._open.take_piles(end):
            self._parts += encoded(Contents(cells, self._measure.fields))

    def _rows_of(self, found: Extracted) -> Cells:
        events, measure = found.events, self._measure
        count = len(events)
        columns = dict(zip(self._by, found.by, strict=True))
        if len(measure.key_fields) > 1:
            parts = split_keys(events.keys, len(measure.key_fields))
            columns |= zip(measure.key_fields, parts, strict=True)
        rows = np.arange(count)
        leaf = Names.of([columns[name].shortened(LONGEST_VALUE) for name in measure.fields], rows)
        key, category = Names.of([events.keys], rows), Names.of([], rows)
        if measure.kind.has_categories:
            category = Names.of([StringColumn.of(events.categories)], events.values)
        zeros = np.zeros(count, np.int64)
        if measure.is_counter:
            out_of = zeros if events.totals is None else events.totals.view(np.int64)
            numbers = events.times, np.asarray(events.values, np.float64).view(np.int64), out_of
        else:
            numbers = measure.integers(events.values, events.totals)
        bins, totals, out_of = numbers
        hashes = mixed(events.times, key.ids, leaf.ids if leaf.parts else zeros)
        buckets = measure.settings.calendar.buckets_of(events.times)
        priority = (hashes >> 48).view(np.int64)
        cells = Cells(
            buckets, zeros, bins, zeros + 1, totals, out_of, priority, leaf, key, category
        )
        if measure.is_weighed:
            cells = as_readings(cells, events)
        if (events.times == NO_TIME).any():
            cells = cells.take(events.times != NO_TIME)
        return cells


def fingerprint_of(monitor: Monitor, by: Sequence[str] = ()) -> bytes:
    """Changes when sums, or what was learnt from them, would mean something else.

    Both name their fields. Those of the first layouts did not, so theirs includes `by`.
    """
    settings = Measure(monitor).settings
    parts = [by, settings.bucket, settings.quantile]
    digest = hashlib.sha256(monitor.events_fingerprint + msgspec.json.encode(parts))
    return digest.digest()[:FINGERPRINT_SIZE]


def fingerprints_of(monitor: Monitor) -> set[bytes]:
    """All under which its sums and its state may be stored."""
    return {fingerprint_of(monitor), fingerprint_of(monitor, monitor.by)}


def decoded(part: bytes) -> Cells:
    """The sums in one of the parts that `Summer.take` gave. A part with quotes has none."""
    cells, _, quoted = contents_of(part)
    return cells.take(slice(0)) if quoted else cells


def contents_of(part: bytes) -> Contents:
    """All that is in it."""
    layout, columns, *names = msgspec.msgpack.decode(part)
    if layout > _LAYOUT:
        raise InvalidInput(f"These sums have layout {layout}, which a newer Shiftwatch wrote.")
    return Contents(Cells.unpacked(columns), *names)


def first_bucket(part: bytes, fields: list[str]) -> int | None:
    """Without unpacking it. None unless it has plain sums with these fields."""
    layout, ((_, first, *_), *_), *names = msgspec.msgpack.decode(part)
    return first if [layout, *names] == [_LAYOUT, fields, []] else None


def encoded(contents: Contents) -> list[bytes]:
    """In parts that each fit in a Kafka record."""
    cells, *names = contents
    count = -(-len(cells) // 30_000)  # a guess that spares most second tries
    if count == 1:
        data = msgspec.msgpack.encode((_LAYOUT, cells.packed(), *names))
        if len(data) <= _LARGEST_PART:
            return [data]
        count = len(data) // _LARGEST_PART + 1
    size = -(-len(cells) // count)
    pieces = (cells.take(slice(start, start + size)) for start in range(0, len(cells), size))
    return [data for piece in pieces for data in encoded(contents._replace(cells=piece))]
