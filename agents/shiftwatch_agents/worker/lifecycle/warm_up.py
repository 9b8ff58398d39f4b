"""Compiles the kernels before the worker joins its group, which would not wait that long."""

import logging
from dataclasses import replace
from itertools import chain

import numpy as np
from aiokafka import TopicPartition
from numba.core import event

from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.bucketing.receiver import SumsReceiver
from shiftwatch_agents.engine.bucketing.sender import SumsSender
from shiftwatch_agents.engine.bucketing.watching import bucket_of
from shiftwatch_agents.engine.columns import point_growth
from shiftwatch_agents.engine.columns.events import Events
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.extract import Extracted, extract
from shiftwatch_agents.engine.incidents.likelihood import linked
from shiftwatch_agents.engine.incidents.rules import RULES
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.problems.reading import FactReader
from shiftwatch_agents.engine.tracking.inter_arrival import (
    INTER_ARRIVAL,
    add_arrivals,
    longest_usual_gap,
)
from shiftwatch_agents.engine.tracking.key_index import KeyIndex
from shiftwatch_agents.engine.tracking.trackers import Trackers
from shiftwatch_agents.inputs.decoding import RecordDecoder
from shiftwatch_agents.inputs.warm_up import warm_up_reading
from shiftwatch_agents.kafka.records import read_records
from shiftwatch_agents.web import history
from shiftwatch_agents.worker.state import checkpoint
from shiftwatch_agents.worker.state.changelog import Recovery

log = logging.getLogger(__name__)

_BUCKETS, _BAD_BUCKETS, _EVENTS = 100, 10, 100  # enough to be past learning, and to see a fault


class _Notice(event.Listener):
    is_given = False

    def on_start(self, _: event.Event) -> None:
        if not self.is_given:
            log.info("Compiling the trackers. Later starts are quick, if the code can be kept.")
        self.is_given = True

    def on_end(self, _: event.Event) -> None:
        """Numba demands this method."""


def warm_up(config: Config) -> None:
    """Runs a made-up event through each monitor, and says so if that needs the compiler."""
    with event.install_listener("numba:compile", _Notice()):
        _try_all(config)


def _try_all(config: Config) -> None:
    checkpoint.compile_kernels()
    Recovery(TopicPartition("", 0), {}).read(read_records(b"", 0))
    warm_up_reading(config.monitors, config.schema_registry is not None)
    judged = {_shape(monitor): monitor for monitor in config.monitors if monitor.incidents}
    for monitor in config.monitors:
        _try_out(monitor, with_incidents=monitor in judged.values())
    for reader in config.problems.readers if config.problems else ():
        warm_up_reading([reader], config.schema_registry is not None)
        FactReader(reader).read(_extract_one(reader))


def _shape(monitor: Monitor) -> tuple[object, ...]:
    """Monitors that are alike in this run the same kernels for their incidents."""
    assert monitor.incidents
    config, keys = monitor.config, monitor.key_fields
    counts = bool(config.value), bool(config.out_of), config.counter, monitor.is_weighed
    return config.kind, *counts, len(monitor.by), len(keys or ()), monitor.incidents.quantile


def _extract_one(monitor: Monitor) -> Extracted:
    record = StringColumn.of(["key"]), StringColumn.of(["{}"]), np.ones(1, np.int64)
    return extract(monitor, RecordDecoder(None).read([monitor], *record))


def _try_out(monitor: Monitor, with_incidents: bool) -> None:
    keys, times = StringColumn.of(["key"]), np.ones(1, np.int64)
    _extract_one(monitor)
    if monitor.kind.has_categories:
        events = Events(keys, np.zeros(1, np.int64), times, ["usual", "other"])
    else:
        events = Events(keys, np.clip(np.zeros(1), *monitor.method.value_range()), times)
    if monitor.config.out_of:
        events = replace(events, totals=np.ones(1))
    if monitor.has_changes:
        _try_changes(monitor, events)
    if with_incidents:
        _try_incidents(monitor, events)


def _try_incidents(monitor: Monitor, one: Events) -> None:
    """With a fault in one of two scopes, since some kernels run only for an incident."""
    sender, receiver = SumsSender(0, [monitor], 0), SumsReceiver([monitor])
    one = replace(one, keys=StringColumn.of(["|".join("key" for _ in monitor.key_fields or ())]))
    buckets, places = np.divmod(np.arange(_BUCKETS * _EVENTS), _EVENTS)
    is_bad = (buckets >= _BUCKETS - _BAD_BUCKETS) & (places % 2 == 1)
    rows = np.flatnonzero(~is_bad | (not monitor.kind.is_total))
    times, values = buckets[rows] * bucket_of(monitor), is_bad[rows].astype(one.values.dtype)
    events = one.take(np.zeros(len(rows), np.int64))
    events = replace(events, times=times, values=values + monitor.kind.is_total)
    by = [StringColumn.of(["good", "bad"]).take(places[rows] % 2)] * len(monitor.by)
    # Ahead of their arrival, as from a wrong clock.
    sender.add({monitor.name: Extracted(events, rows, [], times, by)}, 1)
    for _, record in chain.from_iterable(sender.report(1, 2 * int(times[-1]))):
        list(receiver.receive(record))
    list(receiver.restore(b"".join(chain.from_iterable(receiver.save()))))
    linked(np.zeros(1, RULES)[0], 0.5)  # for a level that becomes the new normal
    if monitor.point_reading:
        point_growth.spread(np.zeros(0, point_growth.PACE), 1, 0, 1)


def _try_changes(monitor: Monitor, events: Events) -> None:
    trackers = Trackers(monitor, recorder := history.observe(monitor))
    trackers.apply(events.take(np.zeros(_EVENTS, np.int64)))  # so many that it is read in between
    recorder.watch(trackers, 0)
    index = KeyIndex()
    index.rows(StringColumn.of([str(n) for n in range(index.capacity + 1)]), index.capacity + 1)
    trackers.sweep(1)
    trackers.estimates(trackers.index.all_rows())
    trackers.remove(trackers.index.all_rows())
    if monitor.config.silence:
        gaps = np.zeros(1, INTER_ARRIVAL)
        add_arrivals(gaps, events.times)
        longest_usual_gap(gaps[0])
