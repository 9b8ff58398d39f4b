"""Turns readings of running totals into growth by bucket."""

from dataclasses import replace
from typing import Any

import numpy as np

from shiftwatch_agents.engine.columns import point_growth
from shiftwatch_agents.engine.columns.events import Events
from shiftwatch_agents.engine.columns.point_growth import Readings, Steps
from shiftwatch_agents.engine.columns.points import CUMULATIVE, Points, as_array, as_column, joined
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import MINUTE
from shiftwatch_agents.engine.incidents.sums.cells import Cells
from shiftwatch_agents.engine.incidents.sums.measure import Measure
from shiftwatch_agents.engine.incidents.sums.names import Names, group, mixed

_FORGOTTEN_AFTER = 64  # buckets without a reading
_LABEL = np.dtype([("lineage", "<u8"), ("flow", "u1")])
# What a cell's integers can hold. A quantile is the same if all of a bucket's counts are scaled.
_MOST_MEASURED, _MOST_COUNTED = 2**26, 2**44


class Counters:
    """Remembers the last readings of each key in each leaf.

    In a reading, `bin` is the time, and `total` and `out_of` are the bits of floats.
    """

    def __init__(self, measure: Measure) -> None:
        self._measure = measure
        self._kept: Cells | None = None
        self._points = _PointCounters(measure) if measure.is_weighed else None

    def growth(self, readings: Cells | None, first: int, end: int) -> Cells | None:
        """The cells of the buckets from `first` to before `end`, which `readings` are of."""
        if self._points:
            return self._points.growth(readings, first, end)
        parts = [each for each in (self._kept, readings) if each is not None and len(each)]
        if not parts:
            return None
        cells = Cells.concatenate(parts)
        ids = mixed(cells.key.row_ids, cells.leaf.row_ids)
        order = np.lexsort((cells.out_of, cells.total, cells.bin, ids))
        cells, ids = cells.take(order), ids[order]
        self._keep(cells, ids, end)
        # Steps from one reading to the next. One across a restart has an unknown size.
        amounts, trials = np.diff(cells.total.view(float)), np.diff(cells.out_of.view(float))
        is_step = (ids[1:] == ids[:-1]) & (np.diff(cells.bucket) <= _FORGOTTEN_AFTER)
        steps = np.flatnonzero(is_step & (amounts >= 0) & (trials >= 0))
        if not len(steps):
            return None
        owners, buckets = ids[steps + 1], cells.bucket[steps + 1]
        starts = np.flatnonzero(np.r_[True, (owners[1:] != owners[:-1]) | (np.diff(buckets) != 0)])
        amounts, trials, spans = (
            np.add.reduceat(each[steps], starts) for each in (amounts, trials, np.diff(cells.bin))
        )
        rows, owners, buckets = steps[starts] + 1, owners[starts], buckets[starts]
        if self._measure.is_volume:
            # As a pace, so that uneven readings do not matter. It also stands for the next bucket,
            # if that has none: one missed reading, or a restart, is no loss of traffic.
            amounts = amounts * self._measure.settings.bucket / np.maximum(spans, 1)
            is_followed = np.r_[(owners[1:] == owners[:-1]) & (np.diff(buckets) == 1), False]
            again = np.r_[np.flatnonzero(spans > 0), np.flatnonzero(~is_followed & (spans > 0))]
            buckets = buckets[again] + (np.arange(len(again)) >= np.count_nonzero(spans))
            rows, numbers = rows[again], self._measure.integers(amounts[again], None)
            is_due = (buckets >= first) & (buckets < end)
        else:
            numbers = self._measure.integers(np.minimum(amounts, trials), trials)
            is_due = (buckets >= first) & (trials > 0)
        grown = replace(
            cells.take(rows), bucket=buckets, bin=numbers[0], total=numbers[1], out_of=numbers[2]
        )
        return grown.take(is_due) if is_due.any() else None

    def _keep(self, cells: Cells, ids: np.ndarray, end: int) -> None:
        """The readings of the last closed bucket, and the one before those."""
        is_recent = cells.bucket >= end - 1
        is_last_before = np.r_[(ids[1:] != ids[:-1]) | is_recent[1:], True]
        is_kept = (is_recent | is_last_before) & (cells.bucket >= end - 1 - _FORGOTTEN_AFTER)
        self._kept = cells.take(is_kept).compacted()

    def saved(self) -> Any:
        """As values for MessagePack."""
        if self._points:
            return self._points.saved()
        return None if self._kept is None else self._kept.packed()

    def restore(self, saved: Any) -> None:
        """Undoes `saved`."""
        if self._points:
            self._points.restore(saved)
        else:
            self._kept = None if saved is None else Cells.unpacked(saved)


def as_readings(cells: Cells, events: Events) -> Cells:
    """The rows of a metric's data points, with all that their growth depends on.

    `total` has the bits of a point's count, `out_of` its start time, and `priority` its series.
    The category has three parts: its own text, a _LABEL, and the point's bins.
    """
    count = len(events)
    heads, bins = events.points or Points.single(events.values, np.ones(count))
    labels = np.empty(count, _LABEL)
    labels["lineage"], labels["flow"] = heads["lineage"], heads["flow"]
    own = [part.take(cells.category.codes) for part in cells.category.parts]
    parts = [*(own or [StringColumn.blank(count)]), as_column(labels), bins]
    return replace(
        cells,
        total=heads["count"].copy().view(np.int64),
        out_of=heads["start"].copy(),
        priority=heads["series"].astype(np.int64),
        category=Names.of(parts, np.arange(count)),
    )


class _PointCounters:
    """The same for data points. point_growth.py has the rules."""

    def __init__(self, measure: Measure) -> None:
        self._measure, self._bucket = measure, measure.settings.bucket
        self._last: Cells | None = None  # of each running total
        self._paces = np.empty(0, point_growth.PACE)
        self._named: Cells | None = None  # a row for each pace

    def growth(self, new: Cells | None, first: int, end: int) -> Cells | None:
        grown = None
        if new is not None and len(new):
            cells = new if self._last is None else Cells.concatenate([self._last, new])
            labels = as_array(cells.category.parts[1], _LABEL)
            rows, readings = _in_order(cells, labels["flow"].take(cells.category.codes))
            steps = point_growth.steps_of(readings, self._bucket)
            is_wanted = steps.is_known & (rows >= len(cells) - len(new))
            if self._measure.is_volume:
                paces = point_growth.paces_of(readings, steps, self._bucket)
                self._to_local_time(paces)
                paces["lineage"] = labels["lineage"].take(cells.category.codes.take(rows))
                wanted = np.flatnonzero(is_wanted)
                self._add(paces.take(wanted), _plain(cells, False).take(rows.take(wanted)))
            else:
                grown = self._measured(cells.take(rows), readings, steps, is_wanted)
            is_last = np.r_[readings.runs[1:] != readings.runs[:-1], True]
            self._last = cells.take(rows[is_last & (readings.flows >= CUMULATIVE)]).compacted()
        if self._last is not None:
            oldest = end * self._bucket - point_growth.memory_of(self._bucket)
            self._last = self._last.take(self._last.bin >= oldest)
        grown = grown if self._named is None else self._spread(self._named, first, end)
        return grown if grown is not None and len(grown) else None

    def _to_local_time(self, paces: np.ndarray) -> None:
        """Where buckets start at local midnight, only that time tells a bucket's number."""
        if (calendar := self._measure.settings.calendar).is_local:
            minutes, places = np.unique(paces["time"] // MINUTE, return_inverse=True)
            offsets = (calendar.local_time(each * MINUTE).utcoffset() for each in minutes.tolist())
            shifts = np.array(list(offsets), "m8[us]").view(np.int64)[places]
            for name in ("time", "begin", "due", "stop"):
                paces[name] += shifts

    def _add(self, paces: np.ndarray, named: Cells) -> None:
        paces = joined([self._paces, paces])
        named = named if self._named is None else Cells.concatenate([self._named, named])
        order = point_growth.grouped(group(paces["run"])[0], np.arange(len(paces)))
        self._paces, self._named = paces.take(order), named.take(order)
        point_growth.shorten(self._paces, self._bucket)

    def _spread(self, named: Cells, first: int, end: int) -> Cells:
        rows, buckets, amounts = point_growth.spread(self._paces, self._bucket, first, end)
        bins, totals, _ = self._measure.integers(amounts, None)
        pending = np.flatnonzero(point_growth.are_pending(self._paces, self._bucket, end))
        self._paces, self._named = self._paces.take(pending), named.take(pending).compacted()
        return replace(named.take(rows), bucket=buckets, bin=bins, total=totals).merged()

    def _measured(
        self, cells: Cells, readings: Readings, steps: Steps, is_wanted: np.ndarray
    ) -> Cells:
        bins = cells.category.parts[2].take(cells.category.codes)
        # A run's points in one bucket count as one, which is far less to add up.
        is_first = np.r_[True, (np.diff(readings.runs) != 0) | (np.diff(cells.bucket) != 0)]
        chances = (mixed(readings.runs, cells.bucket) >> np.uint64(44)) / 2**20
        rows, values, counts = point_growth.measurements(
            bins, steps.follows, is_wanted, is_first, chances
        )
        cells = _plain(cells, self._measure.kind.has_categories).take(rows)
        numbers, totals, _ = self._measure.integers(values, None)
        if self._measure.is_level and counts.sum() > _MOST_MEASURED:
            _, places = np.unique(cells.bucket, return_inverse=True)
            shares = np.minimum(_MOST_MEASURED / np.bincount(places, counts), 1)
            counts = np.ceil(counts * shares[places])
        events = np.minimum(counts, _MOST_COUNTED).astype(np.int64)
        return replace(cells, bin=numbers, events=events, total=totals * events).merged()

    def saved(self) -> Any:
        last, named = (each and each.packed() for each in (self._last, self._named))
        return [last or None, named or None, self._paces.tobytes()]

    def restore(self, saved: Any) -> None:
        self._last, self._named = (each and Cells.unpacked(each) for each in saved[:2])
        self._paces = np.frombuffer(saved[2], point_growth.PACE).copy()


def _in_order(cells: Cells, flows: np.ndarray) -> tuple[np.ndarray, Readings]:
    """Also gives each reading's row. The order in which they came has no part in it."""
    starts = cells.out_of * (flows >= CUMULATIVE)
    runs = mixed(cells.priority, cells.key.row_ids, cells.leaf.row_ids, starts, flows)
    columns = runs, cells.bin, cells.out_of, flows, cells.total.view(float)
    rows = point_growth.grouped(group(runs)[0], np.argsort(cells.bin, kind="stable"))
    readings = Readings(*(each.take(rows) for each in columns))
    if ((np.diff(readings.runs) == 0) & (np.diff(readings.times) == 0)).any():
        rows = np.lexsort((cells.category.row_ids, cells.total, cells.out_of, cells.bin, runs))
        rows = rows[~Readings(*(each.take(rows) for each in columns)).repeats()]
        readings = Readings(*(each.take(rows) for each in columns))
    return rows, readings


def _plain(readings: Cells, has_categories: bool) -> Cells:
    """Without what `as_readings` added."""
    zeros, category = np.zeros(len(readings), np.int64), readings.category
    category = Names.of(category.parts[:has_categories], category.codes)
    return replace(readings, out_of=zeros, priority=zeros, category=category)
