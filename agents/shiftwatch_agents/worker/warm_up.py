"""Compiles the kernels before the worker joins its group, which would not wait that long."""

from dataclasses import replace

import numpy as np
from aiokafka import TopicPartition

from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.bucketing.watching import MonitorIncidents, MonitorSums
from shiftwatch_agents.engine.columns.events import Events
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.extract import Extracted, extract
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.tracking.inter_arrival import (
    INTER_ARRIVAL,
    add_arrivals,
    longest_usual_gap,
)
from shiftwatch_agents.engine.tracking.trackers import Trackers
from shiftwatch_agents.inputs.decoding import RecordDecoder
from shiftwatch_agents.inputs.warm_up import warm_up_reading
from shiftwatch_agents.kafka.records import read_records
from shiftwatch_agents.web import history
from shiftwatch_agents.worker.changelog import Recovery

_BUCKETS = 100  # enough to be past learning


def warm_up(config: Config) -> None:
    """Runs a made-up event through each monitor."""
    Recovery(TopicPartition("", 0), {}).read(read_records(b"", 0))
    warm_up_reading(config.monitors, config.schema_registry is not None)
    for monitor in config.monitors:
        _try_out(monitor)


def _try_out(monitor: Monitor) -> None:
    keys, times = StringColumn.of(["key"]), np.ones(1, np.int64)
    batch = RecordDecoder(None).read([monitor], keys, StringColumn.of(["{}"]), times)
    nothing = extract(monitor, batch)
    if monitor.kind.has_categories:
        events = Events(keys, np.zeros(1, np.int64), times, ["category"])
    else:
        events = Events(keys, np.clip(np.zeros(1), *monitor.method.value_range()), times)
    if monitor.config.out_of:
        events = replace(events, totals=np.ones(1))
    if monitor.has_changes:
        _try_changes(monitor, events)
    if monitor.incidents:
        _try_incidents(monitor, nothing._replace(events=events, by=[keys] * len(monitor.by)))


def _try_incidents(monitor: Monitor, found: Extracted) -> None:
    sums, incidents = MonitorSums(monitor), MonitorIncidents(monitor)
    for bucket in range(_BUCKETS):
        events = replace(found.events, times=np.array([bucket * incidents.bucket]))
        sums.add(found._replace(events=events, rejections=[]), 0)
    for part in sums.take():
        incidents.receive(part)
    incidents.close(2 * _BUCKETS * incidents.bucket)
    incidents.restore(incidents.save())


def _try_changes(monitor: Monitor, events: Events) -> None:
    trackers = Trackers(monitor, history.observe(monitor))
    trackers.apply(events)
    trackers.sweep(1)
    trackers.estimates(trackers.index.all_rows())
    trackers.remove(trackers.index.all_rows())
    if monitor.config.silence:
        gaps = np.zeros(1, INTER_ARRIVAL)
        add_arrivals(gaps, events.times)
        longest_usual_gap(gaps[0])
