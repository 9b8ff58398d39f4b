"""The gauges, read from the worker at each scrape."""

import time
from collections import Counter
from collections.abc import Iterator
from typing import Any, Protocol, get_args

from aiokafka import TopicPartition
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.bucketing.snapshot import Snapshot
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.engine.tracking.trackers import Trackers
from shiftwatch_agents.kafka.obstacles import Aim, Obstacles
from shiftwatch_agents.web.verdict import Doubt, Verdict, verdict_of
from shiftwatch_agents.worker.status.metrics import Metrics
from shiftwatch_agents.worker.status.watchdog import LASTING_SECONDS, WHOLE_TOPIC
from shiftwatch_agents.worker.task import Task

_LONGEST_LABEL = 100


class _Worker(Protocol):
    config: Config
    metrics: Metrics
    tasks: dict[TopicPartition, Task]
    standbys: dict[TopicPartition, Task]
    obstacles: Obstacles

    def trackers(self, monitor: str) -> list[Trackers]: ...

    def keys_held(self, monitor: str) -> int: ...

    def incidents(self) -> dict[str, Snapshot]: ...

    def doubts(self) -> list[Doubt]: ...


class Gauges(Collector):
    """The metrics that say how things stand now."""

    def __init__(self, worker: _Worker) -> None:
        self._worker = worker

    def collect(self) -> Iterator[GaugeMetricFamily]:
        worker, tasks = self._worker, self._worker.tasks.values()
        monitors, states = worker.config.monitors, Counter(task.health for task in tasks)
        keys = {(m.name,): worker.keys_held(m.name) for m in monitors}
        yield self._gauge("keys", "Keys that this worker holds.", ["monitor"], keys)
        caps = {(m.name,): m.config.max_keys for m in monitors}
        yield self._gauge("max_keys", "The most keys that this worker may hold.", ["monitor"], caps)
        lags = {tuple(map(str, task.partition)): task.lag for task in tasks}
        yield self._gauge(
            "consumer_lag_records", "Records still to be read.", ["topic", "partition"], lags
        )
        lags = {tuple(map(str, at)): task.unread for at, task in worker.standbys.items()}
        description = "Changelog records that a standby has yet to read."
        yield self._gauge("standby_lag_records", description, ["topic", "partition"], lags)
        lasting = worker.obstacles.lasting(LASTING_SECONDS)
        waits = {_labels(aim): obstacle.seconds for aim, obstacle in lasting.items()}
        description = "For how long something outside the worker has been in its way."
        yield self._gauge("blocked_seconds", description, ["topic", "partition", "action"], waits)
        states["stalled"] += states["blocked"]
        counts = {(state,): states[state] for state in ("recovering", "running", "stalled")}
        yield self._gauge("partitions", "Partitions that this worker holds.", ["state"], counts)
        estimates = {
            (monitor, key[:_LONGEST_LABEL]): estimate
            for monitor, recent in worker.metrics.recent_keys.by_monitor.items()
            for key, category in recent.items()
            if (estimate := self._estimate(monitor, key, category)) is not None
        }
        description = (
            "Estimates of the keys that changed last; for a mix, the share that moved most."
        )
        yield self._gauge("recent_estimate", description, ["monitor", "key"], estimates)
        yield from self._sight()

    def _sight(self) -> Iterator[GaugeMetricFamily]:
        views, now = self._worker.incidents(), time.time()
        verdict = verdict_of(self._worker.doubts(), (each.status() for each in views.values()))
        flags = {(each,): each == verdict for each in get_args(Verdict)}
        description = "1 for the verdict on this worker's part of the app."
        yield self._gauge("verdict", description, ["verdict"], flags)
        lags = {(name,): now - v.checked / SECOND for name, v in views.items() if v.checked}
        description = "The age of the latest moment of which all records have been judged."
        yield self._gauge("judging_lag_seconds", description, ["monitor"], lags)
        waits = {(name,): view.wait / SECOND for name, view in views.items() if view.wait}
        description = "How long a bucket now waits for late events."
        yield self._gauge("bucket_wait_seconds", description, ["monitor"], waits)

    def _estimate(self, monitor: str, key: str, category: str | None) -> float | None:
        for trackers in self._worker.trackers(monitor):
            rows = trackers.index.rows(StringColumn.of([key]))
            if rows[0] >= 0:
                estimate: Any = trackers.store.read(rows)[0].estimate
                return estimate.get(category) if isinstance(estimate, dict) else estimate
        return None

    def _gauge(
        self, name: str, description: str, labels: list[str], values: dict[Any, Any]
    ) -> GaugeMetricFamily:
        gauge = GaugeMetricFamily(f"shiftwatch_{name}", description, labels=["app", *labels])
        for each, value in values.items():
            gauge.add_metric([self._worker.config.app, *each], value)
        return gauge


def _labels(aim: Aim) -> tuple[str, str, str]:
    topic, number = aim.partition or ("", WHOLE_TOPIC)
    return topic, "" if number == WHOLE_TOPIC else str(number), aim.action
