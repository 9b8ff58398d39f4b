"""The counters and histograms. They move when a transaction commits, so nothing counts twice."""

import logging
import time
from itertools import product
from typing import Any

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)

from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.engine.extract import REASONS
from shiftwatch_agents.engine.tracking.outputs import Output
from shiftwatch_agents.worker import topology
from shiftwatch_agents.worker.outputs.outbox import Outbox
from shiftwatch_agents.worker.status.recent_keys import RecentKeys

log = logging.getLogger(__name__)

_COUNTERS = {
    "records": ("Records read from a source topic.", "topic"),
    "events": ("Events tracked.", "monitor"),
    "changes": ("Changes published.", "monitor", "direction"),
    "notices": ("Warnings, silences and returns published.", "monitor", "type"),
    "expected_false_alarms": ("Changes that the false-alarm budget allows by chance.", "monitor"),
    "rejected_records": ("Records sent to the rejected topic.", "topic", "reason"),
    "tombstones": ("Records without a value, which are skipped.", "topic"),
    "missed_records": ("Records that aged out before they were read.", "topic"),
    "lost_offsets": ("Offsets that Kafka lost after they were read or written.", "topic"),
    "task_restarts": ("Recoveries of a partition after a failure.", "topic"),
    "late_events": ("Events used after later ones, since the merge had moved on.", "monitor"),
    "over_cap_events": ("Events of new keys that max_keys left no room for.", "monitor"),
    "incidents": ("Incidents opened.", "monitor"),
    "critical_incidents": ("Incidents that opened as critical, or rose to it.", "monitor"),
    "problems": ("Problems opened.",),
    "critical_problems": ("Problems that opened as critical, or rose to it.",),
    "problem_inputs_skipped": ("Deploys and calls that problems cannot use.", "cause"),
    "incident_late_events": ("Events left out of a bucket that had closed.", "monitor"),
    "misdated_events": ("Events dated over five minutes in the future.", "monitor"),
    "incident_over_cap_events": ("Events with a `by` value that there was no room for.", "monitor"),
    "checkpoint_bytes": ("Bytes written to changelogs, compressed.",),
}
_SHORT = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 3600)
_LONG = (1, 5, 15, 60, 300, 900, 3600, 3 * 3600, 6 * 3600, 86_400, 7 * 86_400, 30 * 86_400)


class Metrics:
    """One worker's Prometheus registry."""

    def __init__(self, config: Config) -> None:
        disable_created_metrics()
        self.registry, self.recent_keys = CollectorRegistry(), RecentKeys()
        ProcessCollector(registry=self.registry)
        self._config, self._capped = config, set[str]()
        self._counters = {
            name: self._make(Counter, f"{name}_total", description, *labels)
            for name, (description, *labels) in _COUNTERS.items()
        }
        self._latency = self._make(
            Histogram, "output_latency_seconds",
            "From the timestamp of a batch's oldest record until its outputs are committed.",
            buckets=_SHORT,
        ).labels(config.app)  # fmt: skip
        self.checkpoint_seconds = self._make(
            Histogram, "checkpoint_seconds", "Time to save a partition's state.", buckets=_SHORT
        ).labels(config.app)
        self.recovery_seconds = self._make(
            Gauge, "recovery_seconds", "Time that the latest recovery of a partition took."
        ).labels(config.app)
        self._delay = self._make(
            Histogram, "detection_delay_seconds", "From a change's started_at to its detected_at.",
            "monitor", buckets=_LONG,
        )  # fmt: skip
        self._start_at_zero()

    def count(self, amount: float, counter: str, *labels: str) -> None:
        """Adds to the counter `shiftwatch_<counter>_total`."""
        self._counters[counter].labels(self._config.app, *labels).inc(amount)

    def processed(self, oldest: float, outbox: Outbox) -> None:
        """Times a batch from its oldest record's timestamp: now, or once its outputs commit."""
        if oldest > 0 and outbox.records:
            outbox.timestamps.append(oldest)
        elif oldest > 0:
            self._time_since(oldest)

    def committed(self, outbox: Outbox) -> None:
        """Counts what a transaction has just published."""
        for output in outbox.outputs:
            self._count_output(output)
        for timestamp in outbox.timestamps:
            self._time_since(timestamp)
        for (counter, *labels), amount in outbox.counts.items():
            self.count(amount, counter, *labels)
            if counter == "over_cap_events" and labels[0] not in self._capped:
                self._capped.add(labels[0])
                log.warning(
                    "%s has reached max_keys, so events of further keys are not tracked."
                    " Check that its `key` is no id, or set `expire_after` or a higher `max_keys`.",
                    labels[0],
                )

    def _time_since(self, timestamp: float) -> None:
        self._latency.observe(max(time.time() - timestamp, 0))

    def _count_output(self, output: Output) -> None:
        record = output.record
        if record.type != "change":
            return self.count(1, "notices", record.monitor, record.type)
        self.count(1, "changes", record.monitor, record.direction or "shift")
        delay = (output.detected - output.started) / SECOND
        self._delay.labels(self._config.app, record.monitor).observe(delay)
        return self.recent_keys.note(record)

    def _make(self, kind: Any, name: str, description: str, *labels: str, **more: Any) -> Any:
        names = ("app", *labels)
        return kind(f"shiftwatch_{name}", description, names, registry=self.registry, **more)

    def _start_at_zero(self) -> None:
        """Prometheus cannot see a series rise to its first value."""
        for topic in topology.all_topics(self._config):
            self.count(0, "lost_offsets", topic)
        for topic in topology.inputs_of(self._config):
            self.count(0, "task_restarts", topic)
        for monitor in self._config.monitors:
            self._delay.labels(self._config.app, monitor.name)
            choices = {
                "topic": [monitor.config.topic],
                "monitor": [monitor.name],
                "direction": list(monitor.kind.directions),
                "type": ["warning", "silence", "return"],
                "reason": list(REASONS),
                "cause": ["bad_deploy", "unknown_service", "over_cap"],
            }
            for name, (_, *labels) in _COUNTERS.items():
                for values in product(*(choices[label] for label in labels)):
                    self.count(0, name, *values)
