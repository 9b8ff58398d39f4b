"""Sums the events of one source partition."""

import hashlib

import msgspec
import numpy as np

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import NO_TIME
from shiftwatch_agents.engine.extract import Extracted
from shiftwatch_agents.engine.incidents.sums.adding import mark
from shiftwatch_agents.engine.incidents.sums.cells import Cells
from shiftwatch_agents.engine.incidents.sums.measure import Measure, split_keys
from shiftwatch_agents.engine.incidents.sums.names import Names, mixed
from shiftwatch_agents.engine.incidents.sums.open_buckets import CROWDED, summed
from shiftwatch_agents.engine.monitor import FINGERPRINT_SIZE, Monitor

LONGEST_VALUE = 256  # bytes of a `by` field that count
_LAYOUT = 1
_LARGEST_PART = 780_000
_RESTS = 15
_FEW_ROWS, _SEEN_BYTES = 500, 2**17
_MOST_ROWS, _MOST_BYTES = 60_000, 2**23  # the bytes are those of names


class Summer:
    """Turns events into sums that an `IncidentTracker` can take in any order."""

    def __init__(self, monitor: Monitor) -> None:
        self._measure, self._by = Measure(monitor), monitor.by
        self._parts: list[Cells] = []
        self._crowded = np.zeros(0, np.int64)  # buckets; forgetting them changes no result
        self._rows = self._bytes = 0  # that wait to be added up
        self._rests = 0  # times to leave the adding to the receiver, since it gained little
        self._counted_bucket: int | None = None
        self._distinct, self._seen = 0, np.zeros(0, np.uint8)  # of that bucket's cells

    def add(self, found: Extracted) -> None:
        """Takes the next events. Those without a time are in no bucket."""
        if len(cells := self._rows_of(found)):
            if not self._measure.is_counter:
                self._note_crowds(cells)
            self._parts.append(cells)
            self._rows += len(cells)
            self._bytes += sum(len(each.data) for each in [*cells.key.parts, *cells.leaf.parts])
            if self._rows > _MOST_ROWS or self._bytes > _MOST_BYTES:
                self._add_up()

    def take(self) -> list[bytes]:
        """The sums of all that was added since the last call, in parts of under 800 kB."""
        self._add_up()
        parts, self._parts = self._parts, []
        return [data for cells in parts for data in _encoded(cells)]

    def cells(self, found: Extracted) -> Cells:
        """The sums of `found` alone. Running totals cannot be added up: each keeps its row."""
        cells = self._rows_of(found)
        return cells if self._measure.is_counter else cells.merged()

    def _note_crowds(self, cells: Cells) -> None:
        """A count from below finds a crowded bucket before it is added up in vain."""
        first, last = cells.bucket[[0, -1]].tolist()
        if len(cells) < _FEW_ROWS or not 0 <= last - first <= 1:
            return
        buckets = [each for each in range(first, last + 1) if each not in self._crowded]
        if not buckets:
            return
        ids = mixed(cells.bin, cells.leaf.row_ids, cells.key.row_ids)
        for bucket in buckets:
            if bucket != self._counted_bucket:
                self._counted_bucket, self._distinct = bucket, 0
                self._seen = np.zeros(_SEEN_BYTES, np.uint8)
            self._distinct += mark(ids[cells.bucket == bucket], self._seen)
            if self._distinct > CROWDED:
                self._crowded = np.union1d(self._crowded, [bucket])

    def _add_up(self) -> None:
        if self._rows:
            cells, self._rows, self._bytes = Cells.concatenate(self._parts), 0, 0
            crowded, size = self._crowded[self._crowded >= cells.bucket.min()], len(cells)
            self._rests -= 1
            if not self._measure.is_counter and (self._rests < 0 or size > CROWDED or len(crowded)):
                cells, self._crowded = summed(cells, crowded)
                self._rests = _RESTS if len(cells) > 0.8 * size else 0
            self._parts = [cells]

    def _rows_of(self, found: Extracted) -> Cells:
        events, measure = found.events, self._measure
        count = len(events)
        columns = dict(zip(self._by, found.by, strict=True))
        if len(measure.key_fields) > 1:
            parts = split_keys(events.keys, len(measure.key_fields))
            columns |= zip(measure.key_fields, parts, strict=True)
        leaf = Names.of_rows([_shortened(columns[name]) for name in measure.fields], count)
        key, category = Names.of_rows([events.keys], count), Names.of_rows([], count)
        if measure.kind.has_categories:
            category = Names.of([StringColumn.of(events.categories)], events.values)
        zeros = np.zeros(count, np.int64)
        if measure.is_counter:
            out_of = zeros if events.totals is None else events.totals.view(np.int64)
            numbers = events.times, np.asarray(events.values, np.float64).view(np.int64), out_of
        else:
            numbers = measure.integers(events.values, events.totals)
        bins, totals, out_of = numbers
        priority = (mixed(events.times, key.row_ids, leaf.row_ids) >> np.uint64(48)).astype(
            np.int64
        )
        buckets = events.times // measure.settings.bucket
        cells = Cells(
            buckets, zeros, bins, zeros + 1, totals, out_of, priority, leaf, key, category
        )
        if (events.times == NO_TIME).any():
            cells = cells.take(events.times != NO_TIME)
        return cells


def fingerprint_of(monitor: Monitor) -> bytes:
    """Changes when sums, or what was learnt from them, would mean something else."""
    settings = Measure(monitor).settings
    parts = [monitor.by, settings.bucket, settings.quantile]
    digest = hashlib.sha256(monitor.events_fingerprint + msgspec.json.encode(parts))
    return digest.digest()[:FINGERPRINT_SIZE]


def decoded(sums: bytes) -> Cells:
    """The cells in one of the parts that `Summer.take` gave."""
    layout, columns = msgspec.msgpack.decode(sums)
    if layout != _LAYOUT:
        raise InvalidInput(f"These sums have layout {layout}, which a newer Shiftwatch wrote.")
    return Cells.unpacked(columns)


def _encoded(cells: Cells) -> list[bytes]:
    count = -(-len(cells) // 30_000)  # a guess that spares most second tries
    if count == 1:
        data = msgspec.msgpack.encode((_LAYOUT, cells.packed()))
        if len(data) <= _LARGEST_PART:
            return [data]
        count = len(data) // _LARGEST_PART + 1
    size = -(-len(cells) // count)
    pieces = (cells.take(slice(start, start + size)) for start in range(0, len(cells), size))
    return [data for piece in pieces for data in _encoded(piece)]


def _shortened(texts: StringColumn) -> StringColumn:
    if texts.lengths.max(initial=0) <= LONGEST_VALUE:
        return texts
    ends = np.minimum(texts.ends, texts.starts + LONGEST_VALUE)
    return StringColumn(texts.data, texts.starts, ends, texts.types)
