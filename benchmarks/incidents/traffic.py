"""Events as arrays, and what the engine makes of them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import msgspec
import numpy as np

from shiftwatch_agents.engine.columns.events import Events
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.engine.extract import Extracted
from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.engine.incidents.sums.summer import Summer
from shiftwatch_agents.engine.incidents.tracker import IncidentTracker
from shiftwatch_agents.engine.monitor import Monitor, MonitorConfig

MINUTE, HOUR, DAY = 60, 3600, 86_400
MONDAY = 1_740_960_000  # 3 March 2025, in seconds
_BATCH = 1 << 17


def monitor_of(kind: str, incidents: dict[str, Any], **others: Any) -> Monitor:
    given = {"kind": kind, "value": "v", "key": [], "incidents": incidents, **others}
    return Monitor("m", msgspec.convert(given, MonitorConfig))


@dataclass
class Traffic:
    """In time order. The columns hold anything that can be shown as text."""

    seconds: np.ndarray
    values: np.ndarray
    by: dict[str, np.ndarray] = field(default_factory=dict)
    keys: np.ndarray | None = None
    out_of: np.ndarray | None = None

    def extracted(self, monitor: Monitor, rows: slice | np.ndarray) -> Extracted:
        times, values = np.rint(self.seconds[rows] * SECOND).astype(np.int64), self.values[rows]
        keys = StringColumn.blank(len(times)) if self.keys is None else _texts(self.keys[rows])
        categories: list[str] = []
        if monitor.kind.has_categories:
            values, categories = _texts(values).distinct()
        else:
            values = values.astype(float)
        totals = None if self.out_of is None else self.out_of[rows].astype(float)
        by = [_texts(self.by[name][rows]) for name in monitor.by]
        events = Events(keys, values, times, categories, totals)
        return Extracted(events, np.arange(len(times)), [], times, by)

    def sums(self, monitor: Monitor) -> Iterator[tuple[list[bytes], int]]:
        """Batch by batch, each with its last time."""
        summer = Summer(monitor)
        for start in range(0, len(self.seconds), _BATCH):
            found = self.extracted(monitor, slice(start, start + _BATCH))
            summer.add(found)
            yield summer.take(), int(found.events.times[-1])

    def run(self, monitor: Monitor, tracker: IncidentTracker | None = None) -> list[IncidentRecord]:
        """All records, up to the end of the last event's bucket."""
        assert monitor.incidents
        tracker, records, last = tracker or IncidentTracker(monitor), [], 0
        for parts, last in self.sums(monitor):
            for part in parts:
                tracker.receive(part)
            records += tracker.close(last)
        return records + tracker.close(last + monitor.incidents.bucket)


def _texts(column: np.ndarray) -> StringColumn:
    distinct, codes = np.unique(column, return_inverse=True)
    return StringColumn.of(map(str, distinct.tolist())).take(codes)


def seconds_of(time: str | None) -> int:
    return int(np.datetime64((time or "").removesuffix("Z"), "s").astype(np.int64))


def openings(records: list[IncidentRecord]) -> list[IncidentRecord]:
    return [record for record in records if record.state == "opened"]


def histories(records: list[IncidentRecord]) -> list[list[IncidentRecord]]:
    """The records of each incident."""
    found: dict[str, list[IncidentRecord]] = {}
    for record in records:
        found.setdefault(record.id, []).append(record)
    return list(found.values())
