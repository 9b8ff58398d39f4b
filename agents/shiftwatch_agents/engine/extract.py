"""Turns a batch into one monitor's events, and says why the other records cannot be used."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shiftwatch_agents.engine.columns import strings as types
from shiftwatch_agents.engine.columns.events import Batch, Events, Rejection
from shiftwatch_agents.engine.columns.operations import emptied
from shiftwatch_agents.engine.columns.sieve import Sieve
from shiftwatch_agents.engine.columns.strings import StringColumn, join_fields
from shiftwatch_agents.engine.columns.times import EARLIEST, LATEST, NO_TIME
from shiftwatch_agents.engine.columns.written_times import read_written_times, time_rule
from shiftwatch_agents.engine.monitor import Monitor

MAX_KEY_LENGTH = 4096
_WORTH_NARROWING = 0.75  # if `where` leaves fewer of the rows, the others are not read at all
REASONS = (
    "not_json", "too_deep", "undecodable", "missing_field", "wrong_type", "not_finite",
    "out_of_range", "no_key", "too_long", "bad_time",
)  # fmt: skip


class Extracted(NamedTuple):
    """What one monitor makes of a batch."""

    events: Events
    positions: np.ndarray  # of each event's record in the batch
    rejections: list[Rejection]  # at most one for each record
    clock: np.ndarray  # the time of every record that has one, used or not
    by: list[StringColumn]  # for each event, the fields under `incidents.by`; empty if not TEXT
    row_times: np.ndarray = np.empty(0, np.int64)  # by position in the batch; NO_TIME for none
    quoted: Sequence[StringColumn] = ()  # as `by`, those under `incidents.examples`


class _Times(NamedTuple):
    by_row: np.ndarray
    known: np.ndarray
    by_record: np.ndarray  # the latest of its rows


def extract(monitor: Monitor, batch: Batch) -> Extracted:
    """Filters the batch by `where`, and reads each record's value, key and time."""
    view = batch.view(monitor.name)
    times = _shared_times(monitor, view, batch.size)
    sieve = Sieve(monitor.name, view, monitor.number_style)
    sieve.keep_where(monitor.where)
    if np.count_nonzero(sieve.usable) >= _WORTH_NARROWING * view.size:
        events, positions, by = _read(monitor, sieve, times.by_row)
        rejections = sieve.rejections
    else:
        rows, has_keys = np.flatnonzero(sieve.usable), monitor.key_fields is None
        narrow = Sieve(monitor.name, view.take(rows, has_keys), monitor.number_style)
        events, positions, by = _read(monitor, narrow, times.by_row.take(rows))
        positions, rejections = rows.take(positions), sieve.rejections
        rejections += [r._replace(position=int(rows[r.position])) for r in narrow.rejections]
    rejections.sort()
    if (records := view.records) is not None:
        firsts = {int(records[each.position]): each for each in reversed(rejections)}
        rejections = [each._replace(position=at) for at, each in reversed(firsts.items())]
        positions = records.take(positions)
    by, quoted = by[: len(monitor.by)], by[len(monitor.by) :]
    return Extracted(events, positions, rejections, times.known, by, times.by_record, quoted)


def _read(
    monitor: Monitor, sieve: Sieve, times: np.ndarray
) -> tuple[Events, np.ndarray, list[StringColumn]]:
    """The events of the rows that are still usable, their positions, `by` and quoted fields."""
    batch = sieve.batch
    if (needed := monitor.event_field) is not None:
        found = batch.fields[needed].types
        sieve.reject_by_type(needed, (found == types.MISSING) | (found >= types.NOT_JSON))
    kind, source = monitor.kind, monitor.value_source
    numbers = kind.read(source, sieve)
    keys = _keys(monitor, sieve)
    _require_times(monitor, sieve, times)
    if reading := monitor.point_reading:
        reading.sift(sieve)
    positions = np.flatnonzero(sieve.usable)
    positions, values, categories, totals = kind.select(source, batch, numbers, positions)
    values, points = reading.read(sieve, positions, values) if reading else (values, None)
    by = [batch.fields[name] for name in (*monitor.by, *monitor.quoted)]
    if not np.array_equal(positions, np.arange(batch.size)):
        keys, by = keys.take(positions), [each.take(positions) for each in by]
    events = Events(keys, values, times[positions], categories, totals, points)
    return events, positions, [emptied(c, c.types == types.NESTED, types.NESTED) for c in by]


def _keys(monitor: Monitor, sieve: Sieve) -> StringColumn:
    batch = sieve.batch
    if monitor.key_fields:
        parts = [sieve.required(name, absent="no_key") for name in monitor.key_fields]
        keys = parts[0] if len(parts) == 1 else join_fields(parts)
    elif monitor.key_fields is None and batch.keys is not None:
        keys = batch.keys
        advice = "the record has no key; name a field as `key`, or use `key: []` for one series"
        for position in sieve.failing(keys.lengths == 0):
            sieve.reject(position, "no_key", advice)
    else:
        return StringColumn.blank(batch.size)
    for position in sieve.failing(keys.lengths > MAX_KEY_LENGTH):
        sieve.reject(position, "too_long", f"the key is longer than {MAX_KEY_LENGTH} bytes")
    return keys


def times_of(monitor: Monitor, view: Batch) -> np.ndarray:
    """The time of each row, whether the monitor uses it or not. NO_TIME where there is none."""
    stamps = view.timestamps

    def is_second_pass(rows: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Of an hour that comes twice, the one nearer to the record's timestamp is meant."""
        return (
            np.zeros(len(rows), np.bool_)
            if stamps is None
            else stamps[rows] > (first + second) // 2
        )

    if name := monitor.config.time:
        if (times := view.times.get(name)) is None:
            times = read_written_times(view.fields[name], monitor.time_style, is_second_pass)
        return times
    if stamps is None:
        return np.full(view.size, NO_TIME)
    return np.where((stamps >= EARLIEST) & (stamps <= LATEST), stamps, NO_TIME)


def _shared_times(monitor: Monitor, view: Batch, records: int) -> _Times:
    if (key := (monitor.config.time, monitor.time_style)) not in view.shared:
        by_record = times = times_of(monitor, view)
        if view.records is not None:
            np.maximum.at(by_record := np.full(records, NO_TIME), view.records, times)
        view.shared[key] = _Times(times, times[times != NO_TIME], by_record)
    return view.shared[key]


def _require_times(monitor: Monitor, sieve: Sieve, times: np.ndarray) -> None:
    if name := monitor.config.time:
        style = monitor.time_style
        sieve.required(name)
        sieve.reject_values(name, times == NO_TIME, "bad_time", lambda text: time_rule(text, style))
    elif sieve.batch.timestamps is not None:
        advice = "the record has no timestamp; name a field as `time`"
        for position in sieve.failing(times == NO_TIME):
            sieve.reject(position, "bad_time", advice)
