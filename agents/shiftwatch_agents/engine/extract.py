"""Turns a batch into one monitor's events, and says why the other records cannot be used."""

from typing import NamedTuple

import numpy as np

from shiftwatch_agents.engine.columns import strings as types
from shiftwatch_agents.engine.columns.events import Batch, Events, Rejection
from shiftwatch_agents.engine.columns.sieve import Sieve
from shiftwatch_agents.engine.columns.strings import StringColumn, join_fields
from shiftwatch_agents.engine.columns.times import EARLIEST, LATEST, NO_TIME, read_times
from shiftwatch_agents.engine.monitor import Monitor

MAX_KEY_LENGTH = 4096
REASONS = (
    "not_json", "too_deep", "undecodable", "missing_field", "wrong_type", "not_finite",
    "out_of_range", "no_key", "too_long", "bad_time",
)  # fmt: skip


class Extracted(NamedTuple):
    """What one monitor makes of a batch."""

    events: Events
    positions: np.ndarray  # of each event's record in the batch
    rejections: list[Rejection]
    clock: np.ndarray  # the time of every record that has one, used or not
    by: list[StringColumn]  # for each event, the fields under `incidents.by`; empty if not TEXT


def extract(monitor: Monitor, batch: Batch) -> Extracted:
    """Filters the batch by `where`, and reads each record's value, key and time."""
    sieve = Sieve(monitor.name, batch)
    for name, condition in monitor.where.items():
        sieve.reject_by_type(name, batch.fields[name].types >= types.NOT_JSON)
        sieve.usable &= condition.test(batch.fields[name]) == 1
    kind, source = monitor.kind, monitor.value_source
    numbers = kind.read(source, sieve)
    keys = _keys(monitor, sieve)
    times = _times(monitor, sieve)
    positions = np.flatnonzero(sieve.usable)
    positions, values, categories, totals = kind.select(source, batch, numbers, positions)
    events = Events(keys.take(positions), values, times[positions], categories, totals)
    by = [batch.fields[name].take(positions) for name in monitor.by]
    return Extracted(events, positions, sorted(sieve.rejections), times[times != NO_TIME], by)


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


def _times(monitor: Monitor, sieve: Sieve) -> np.ndarray:
    batch = sieve.batch
    if name := monitor.config.time:
        times = read_times(sieve.required(name))
        rule = "a time is RFC 3339, or seconds, milliseconds or microseconds since 1970"
        sieve.reject_values(name, times == NO_TIME, "bad_time", rule)
        return times
    if batch.timestamps is None:
        return np.full(batch.size, NO_TIME)
    valid = (batch.timestamps >= EARLIEST) & (batch.timestamps <= LATEST)
    for position in sieve.failing(~valid):
        sieve.reject(position, "bad_time", "the record has no timestamp; name a field as `time`")
    return np.where(valid, batch.timestamps, NO_TIME)
