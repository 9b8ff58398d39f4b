"""From a sample to the whole: keys, memory, traffic and false alarms."""

import math
from typing import NamedTuple

import numpy as np

from shiftwatch.internal import MAX_CATEGORIES
from shiftwatch_agents.engine.columns.events import Events
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import DAY
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.tracking.trackers import Trackers

_FEWEST_REPEATS = 5  # to count unseen keys by
_TRIAL_KEYS = 4096
_LABEL_BYTES = 8  # beside each cell of a mix
_OUTLIERS = 0.01  # the share of times at each end that may be wrong


class KeyCount(NamedTuple):
    seen: int
    expected: int | None  # None if so few keys came twice that there may be any number


class Traffic(NamedTuple):
    per_day: float
    span: float  # of the sample, in microseconds


def count_keys(codes: np.ndarray, is_whole_topic: bool) -> KeyCount:
    """Chao's estimator, which counts unseen keys by those seen once and twice. It errs low."""
    counts = np.bincount(codes)
    seen, once, twice = len(counts), int(np.sum(counts == 1)), int(np.sum(counts == 2))
    if seen - once < _FEWEST_REPEATS and once > 100:
        return KeyCount(seen, None)
    unseen = 0 if is_whole_topic else round(once * (once - 1) / (2 * (twice + 1)))
    return KeyCount(seen, seen + unseen)


def bytes_per_key(monitor: Monitor, events: Events, codes: np.ndarray) -> float:
    """Measured on real trackers: how much their arrays grow for more keys."""
    trackers, sizes = Trackers(monitor), []
    for count in (_TRIAL_KEYS, 2 * _TRIAL_KEYS):
        trackers.admit(StringColumn.of(map(str, range(count))), count)
        sizes.append(_array_bytes(trackers))
    size = (sizes[1] - sizes[0]) / _TRIAL_KEYS + float(events.keys.lengths.mean())
    if monitor.kind.has_categories:
        # A key with few events in the sample will in time show the categories of a busy one.
        busiest = codes == np.bincount(codes).argmax()
        shown = len(np.unique(events.values[busiest]))
        categories = len(events.categories) if busiest.sum() < 10 * shown else shown
        room = 2 ** math.ceil(math.log2(min(max(categories, 4), MAX_CATEGORIES)))
        size += room * (monitor.method.cell.itemsize + _LABEL_BYTES)
    return size


def traffic(times: np.ndarray, partitions: np.ndarray) -> Traffic | None:
    """Each partition's sample reaches back to a time of its own, so each has its own rate."""
    end = np.quantile(times, 1 - _OUTLIERS, method="higher")
    per_day = span = 0.0
    for partition in np.unique(partitions):
        own = times[partitions == partition]
        start = np.quantile(own, _OUTLIERS, method="lower")
        if start < end:
            per_day += np.sum((own > start) & (own <= end)) * (DAY / float(end - start))
            span = max(span, float(end - start))
    return Traffic(per_day, span) if per_day else None


def false_alarms_a_day(monitor: Monitor, keys: int, flow: Traffic | None) -> float | None:
    """The budget that `false_alarm_every` comes to, if it can be told."""
    if monitor.budget_span:
        return keys * DAY / monitor.budget_span
    every = monitor.method.chosen.get("false_alarm_every")
    return flow.per_day / every if flow and every else None


def _array_bytes(holder: object) -> int:
    if isinstance(holder, np.ndarray):
        return holder.nbytes
    if isinstance(holder, Monitor | type):
        return 0
    return sum(map(_array_bytes, getattr(holder, "__dict__", {}).values()))
