"""Keeps the largest changes as they go by, so that neither memory nor the file grows with rows."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.tracking.outputs import ChangeRecord, Output
from shiftwatch_agents.engine.tracking.sizes import in_turns, size_of
from shiftwatch_agents.engine.tracking.trackers import Trackers
from shiftwatch_agents.web.charts import write_report
from shiftwatch_agents.web.history import History, Recorder
from shiftwatch_agents.web.report.brief import brief_change, brief_key

_HERE = Path(__file__).parent
_MOST_KEPT = 5000  # changes of one monitor
_MOST_LISTED, _MOST_CHARTS, _MOST_MARKED = 200, 24, 100
_ROOM = 2048  # the first half as many keys have a history from their first event
_FINE_KEYS = 8  # in a small file, each of their events is a point


class Report:
    def __init__(self, title: str) -> None:
        self._title = title
        self._kept = defaultdict[str, list[tuple[float, int, ChangeRecord]]](list)
        self._counts = defaultdict[str, Counter[str]](Counter)

    def observe(self, monitor: Monitor) -> Recorder:
        """The observer for `Pipeline`."""
        history = History(_ROOM, lambda change: size_of(change.before, change.after), _FINE_KEYS)
        return history.observe(monitor)

    def add(self, outputs: Iterable[Output]) -> None:
        for output in outputs:
            record = output.record
            kept, counts = self._kept[record.monitor], self._counts[record.monitor]
            counts[record.type] += 1
            size = size_of(record.before, record.after) if record.type == "change" else 0.0
            if len(kept) < _MOST_KEPT:
                heapq.heappush(kept, (size, -counts.total(), record))
            elif size > kept[0][0]:
                heapq.heapreplace(kept, (size, -counts.total(), record))

    def write(
        self, path: Path | str, trackers: Mapping[str, Trackers], warnings: Sequence[str] = ()
    ) -> None:
        data = self._data(trackers) | {"warnings": warnings}
        write_report(path, self._title, _HERE / "report.html", data)

    def _data(self, trackers: Mapping[str, Trackers]) -> dict[str, Any]:
        ranked = {
            name: [record for *_, record in sorted(self._kept[name], reverse=True)]
            for name in trackers
        }
        keys = in_turns(_charted(trackers[name], ranked[name]) for name in trackers)
        return {
            "monitors": [self._summary(each) for each in trackers.values()],
            "changes": [brief_change(each) for each in in_turns(ranked.values())[:_MOST_LISTED]],
            "charts": [
                _chart(trackers[name], key, ranked[name]) for name, key in keys[:_MOST_CHARTS]
            ],
        }

    def _summary(self, trackers: Trackers) -> dict[str, Any]:
        monitor, events = trackers.monitor, trackers.store.events
        return {
            "name": monitor.name,
            "kind": monitor.kind.name,
            "keys": len(trackers.index),
            "warming_up": int(((events > 0) & (events < monitor.method.warm_up())).sum()),
            "events": trackers.tracked,
            "counts": self._counts[monitor.name],
        }


def _charted(trackers: Trackers, ranked: list[ChangeRecord]) -> list[tuple[str, str]]:
    """The keys of the largest changes, then the busiest of those that have a whole history."""
    rows = trackers.index.all_rows()
    rows = rows[rows < _ROOM // (8 if trackers.store.is_mix else 2)]
    busiest = rows[np.argsort(-trackers.store.events[rows], kind="stable")[:_MOST_CHARTS]]
    keys = [record.key for record in ranked] + trackers.index.keys(busiest).to_strings()
    return [(trackers.monitor.name, key) for key in dict.fromkeys(keys)]


def _chart(trackers: Trackers, key: str, ranked: list[ChangeRecord]) -> dict[str, Any]:
    changes = [record for record in ranked if record.key == key][:_MOST_MARKED]
    return brief_key(trackers, key, changes) | {"kind": trackers.monitor.kind.name}
