"""How many records a monitor had in each second, and which were dated in the future.

Its judge needs them to learn how long to wait, and to tell when it is blind.
"""

from collections.abc import Iterator
from dataclasses import replace

import msgspec
import numpy as np

from shiftwatch_agents.engine.bucketing.event_clock import CLOCK_SKEW
from shiftwatch_agents.engine.clock import WRONG_DATE
from shiftwatch_agents.engine.columns.strings import readable
from shiftwatch_agents.engine.columns.times import NO_TIME, SECOND, describe_span
from shiftwatch_agents.engine.extract import Extracted
from shiftwatch_agents.engine.incidents.records import Scope
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.printable import printable

ROW = np.dtype([("time", "<i8"), ("records", "<i8"), ("rejects", "<i8")])
_MOST_ROWS = 30_000  # in one Kafka record
_LONGEST_NAME = 100


class Misdated(msgspec.Struct, frozen=True):
    """Events from further in the future than a fast clock explains."""

    events: int
    scope: Scope  # what all of them have in common

    def __add__(self, other: "Misdated | None") -> "Misdated":
        if other is None:
            return self
        return Misdated(self.events + other.events, dict(self.scope.items() & other.scope.items()))

    def describe(self, monitor: str) -> str:
        """In a sentence."""
        named = ", ".join(f"{field}={value}" for field, value in sorted(self.scope.items()))
        ahead, source = describe_span(CLOCK_SKEW), f", all from {printable(named)}" if named else ""
        return f"{self.events:,} events of {monitor} were dated over {ahead} ahead{source}."


def count_records(found: Extracted, time_before: int, bucket: int) -> np.ndarray:
    """Rows, in no order. A rejected record without a time gets that of the one before it."""
    step = np.gcd(bucket, SECOND)
    used, rejected = found.events.times // step, np.zeros(0, np.int64)
    if found.rejections:
        times = np.append(time_before, found.row_times)
        latest_timed = np.maximum.accumulate(np.arange(len(times)) * (times != NO_TIME))
        times = times[latest_timed[[each.position + 1 for each in found.rejections]]]
        rejected = times[times != NO_TIME] // step
    runs = np.flatnonzero(np.diff(used, prepend=NO_TIME) != 0)
    runs, lengths = runs[is_timed := used[runs] > NO_TIME // step], np.diff(runs, append=len(used))
    rows = np.ones(len(runs) + len(rejected), ROW)
    rows["time"] = np.concatenate([used[runs], rejected]) * step
    rows["records"][: len(runs)], rows["rejects"][: len(runs)] = lengths[is_timed], 0
    return rows


def added_up(parts: list[np.ndarray]) -> np.ndarray:
    """One row for each time, in order."""
    rows = np.concatenate(parts) if parts else np.zeros(0, ROW)
    times, places = np.unique(rows["time"], return_inverse=True)
    sums = np.empty(len(times), ROW)
    sums["time"] = times
    for name in ("records", "rejects"):
        sums[name] = np.bincount(places, rows[name], len(times))
    return sums


def in_pieces(rows: np.ndarray) -> Iterator[bytes]:
    """Each fits in a Kafka record."""
    return (rows[at : at + _MOST_ROWS].tobytes() for at in range(0, len(rows), _MOST_ROWS))


def find_misdated(monitor: Monitor, found: Extracted, arrived: int) -> Misdated | None:
    """Among events that were there at the moment `arrived`."""
    if not len(rows := np.flatnonzero(found.events.times > arrived + CLOCK_SKEW)):
        return None
    columns = dict(zip(monitor.by, found.by, strict=True))
    if monitor.key_fields != []:
        columns["|".join(monitor.key_fields or ["key"])] = found.events.keys
    scope = {}
    for name, column in columns.items():
        if (column := column.take(rows)).distinct_codes()[0].max() == 0:
            scope[name] = readable(column.item(0) or b"")[:_LONGEST_NAME]
    return Misdated(len(rows), scope)


def without_wrong_dates(found: Extracted, arrived: int) -> Extracted:
    """They would wait for their buckets for ever. Without a time, they are in none."""
    if not (is_wrong := found.events.times > arrived + WRONG_DATE).any():
        return found
    times = np.where(is_wrong, NO_TIME, found.events.times)
    return found._replace(events=replace(found.events, times=times))
