"""Compiles the kernels before the worker joins its group, which would not wait that long."""

import numpy as np
from aiokafka import TopicPartition

from shiftwatch_agents import history
from shiftwatch_agents.config import Config
from shiftwatch_agents.decoding import RecordDecoder
from shiftwatch_agents.engine.events import Events
from shiftwatch_agents.engine.extract import extract
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.rhythm import RHYTHM, beat_all, longest_usual_gap
from shiftwatch_agents.engine.texts import Texts
from shiftwatch_agents.engine.trackers import Trackers
from shiftwatch_agents.kafka.records import read_records
from shiftwatch_agents.worker.changelog import Recovery


def warm_up(config: Config) -> None:
    Recovery(TopicPartition("", 0), {}).read(read_records(b"", 0))
    for monitor in config.monitors:
        _try_out(monitor)


def _try_out(monitor: Monitor) -> None:
    keys, times = Texts.of(["key"]), np.ones(1, np.int64)
    extract(monitor, RecordDecoder(None).batch(keys, Texts.of(["{}"]), times, monitor.fields))
    if monitor.kind == "mix":
        events = Events(keys, np.zeros(1, np.int64), times, ["category"])
    else:
        events = Events(keys, np.clip(np.zeros(1), *monitor.method.value_range()), times)
    trackers = Trackers(monitor, history.observe(monitor))
    trackers.apply(events)
    trackers.sweep(1)
    trackers.estimates(trackers.index.all_rows())
    trackers.remove(trackers.index.all_rows())
    if monitor.config.silence:
        rhythm = np.zeros(1, RHYTHM)
        beat_all(rhythm, times)
        longest_usual_gap(rhythm[0])
