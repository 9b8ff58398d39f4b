"""One monitor's trackers for a set of keys: those of a partition, or of a file."""

from collections.abc import Callable

import numpy as np

from shiftwatch.internal import Detection, StateStore, as_bytes, as_counts, grown
from shiftwatch_agents.engine.columns.events import Events
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import NEVER, rfc3339_all
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.tracking.expiry import KeyExpiry
from shiftwatch_agents.engine.tracking.key_index import NO_ROW, KeyIndex
from shiftwatch_agents.engine.tracking.observer import Observer
from shiftwatch_agents.engine.tracking.outputs import (
    EstimateRecord,
    Output,
    change_record,
    pause_record,
)
from shiftwatch_agents.engine.tracking.timeline import TIMELINE, latest_times, note_times


class Trackers:
    """Finds each event's key, tracks it, and remembers which keys a checkpoint must save."""

    def __init__(
        self, monitor: Monitor, observer: Observer | None = None, store: StateStore | None = None
    ) -> None:
        self.monitor, self.observer = monitor, observer
        self.index, self.store = KeyIndex(), store or StateStore(monitor.method)
        self.timelines = np.zeros(0, TIMELINE)
        self.expiry = KeyExpiry(monitor) if monitor.needs_time else None
        self.max_keys = monitor.config.max_keys
        self.tracked = self.over_cap = 0  # events
        self.expected_alarms = 0.0  # what chance alone may give, by the budget
        self.unsaved = np.zeros(0, np.bool_)
        self._expired: set[bytes] = set()
        # Told of rows just before they change, so that a checkpoint under way can save them first.
        self.before_change: Callable[[np.ndarray], None] | None = None

    def apply(self, events: Events, horizon: int = NEVER, now: int = NEVER) -> list[Output]:
        """Track events in order. For silence and expiry, a time past `horizon` counts as `now`."""
        rows = self.admit(events.keys, self.max_keys)
        positions = np.flatnonzero(rows != NO_ROW)
        self.tracked += len(positions)
        if len(positions) < len(rows):
            self.over_cap += len(rows) - len(positions)
            events, rows = events.take(positions), rows[positions]
        if self.before_change:
            self.before_change(rows)
        self.unsaved[rows] = True
        budgets = np.empty(len(rows) if self.monitor.budget_span else 0)
        if not self.expiry:
            return self._advance(events, rows, budgets, positions)
        outputs, start = list[Output](), 0
        times = np.where(events.times > horizon, now, events.times)
        while start < len(rows):
            rest = slice(start, None)
            stretch = self.expiry.follow(rows[rest], times[rest], self.store.events, budgets[rest])
            outputs += self._pause_outputs(stretch.pauses, times[rest], positions[rest])
            self._reset(stretch.reborn)
            part = slice(start, start + stretch.stop)
            outputs += self._advance(events.take(part), rows[part], budgets[part], positions[part])
            start = part.stop
        return sorted(outputs, key=lambda output: output.position)

    def sweep(self, clock: int) -> list[Output]:
        """Report the keys that are overdue at `clock`, and drop those that have expired."""
        if not self.expiry or not self.monitor.watches_clock:
            return []
        if self.before_change:
            self.before_change(self.expiry.due_rows(clock))
        pauses, expired = self.expiry.sweep(clock, self.store.events)
        outputs = self._pause_outputs(pauses, np.zeros(0), np.zeros(0))
        self.unsaved[pauses["row"]] = True
        self._expired.update(self.index.keys(expired).to_bytes())
        self.remove(expired)
        return sorted(outputs, key=lambda output: (output.detected, output.record.key))

    def admit(self, keys: StringColumn, limit: int) -> np.ndarray:
        """Each key's row; new keys get one while there are fewer than `limit`."""
        rows = self.index.rows(keys, limit)
        if (capacity := self.index.capacity) > len(self.unsaved):
            self.store.reserve(capacity)
            self.timelines = grown(self.timelines, capacity)
            self.unsaved = grown(self.unsaved, capacity)
            if self.expiry:
                self.expiry.reserve(capacity)
        return rows

    def remove(self, rows: np.ndarray) -> None:
        """Drops the keys in `rows`."""
        if len(rows):
            self.index.remove(rows)
            self._reset(rows)
            self.unsaved[rows] = False
            if self.expiry:
                self.expiry.clear(rows)

    def take_unsaved(self) -> tuple[np.ndarray, list[bytes]]:
        """The rows that changed, and the keys that expired, since the last call."""
        rows, expired = np.flatnonzero(self.unsaved), sorted(self._expired)
        self.unsaved[rows], self._expired = False, set()
        return rows, expired

    def estimates(self, rows: np.ndarray) -> list[EstimateRecord]:
        """The current estimates of `rows`, as they are published."""
        names, events = [self.monitor.name] * len(rows), self.store.events[rows]
        keys = self.index.keys(rows).to_strings()
        times = rfc3339_all(latest_times(self.timelines, rows))
        warming_up = (events < self.monitor.method.warm_up()).tolist()
        readings = self.store.read_lists(rows)
        return list(map(EstimateRecord, names, keys, *readings, events.tolist(), times, warming_up))

    def _reset(self, rows: np.ndarray) -> None:
        if len(rows):
            self.store.clear(rows)
            as_bytes(self.timelines)[rows] = 0
            if self.observer:
                self.observer.forget(rows)

    def _advance(
        self, events: Events, rows: np.ndarray, budgets: np.ndarray, positions: np.ndarray
    ) -> list[Output]:
        store, values = self.store, events.values
        if budget := self.monitor.method.chosen.get("false_alarm_every"):
            self.expected_alarms += float(np.sum(1 / budgets)) or len(rows) / budget
        if store.is_mix:
            values = store.place(rows, values, events.categories)
        elif store.method.takes_counts:
            values = as_counts(values, 1.0 if events.totals is None else events.totals)
        detections = self._track(rows, values, events.times, budgets)
        if not self.monitor.config.warnings:
            detections = [detection for detection in detections if not detection.is_warning]
        at = np.array([detection.position for detection in detections], np.int64)
        ago = np.array([change.index - change.start for _, change, _ in detections], np.int64)
        starts = np.empty(len(detections), np.int64)
        note_times(self.timelines, rows, events.times, at, ago, starts)
        if not detections:
            return []
        return [
            Output(
                position, start, end, change_record(self.monitor, key, change, warns, start, end)
            )
            for (_, change, warns), key, position, start, end in zip(
                detections,
                events.keys.take(at).to_strings(),
                positions[at].tolist(),
                starts.tolist(),
                events.times[at].tolist(),
                strict=True,
            )
        ]

    def _track(
        self, rows: np.ndarray, values: np.ndarray, times: np.ndarray, budgets: np.ndarray
    ) -> list[Detection]:
        store, detections = self.store, []
        if not self.observer:
            return store.advance(rows, values, budgets=budgets)
        for part, samples in self.observer.rounds(rows, store.events):
            if part is None:
                found = store.advance(rows, values, budgets=budgets)
            else:
                allowed = budgets[part] if len(budgets) else budgets
                found = store.advance(rows[part], values[part], budgets=allowed)
                found = [each._replace(position=int(part[each.position])) for each in found]
            self.observer.look(store, rows, times, samples, found)
            detections += found
        return sorted(detections, key=lambda detection: detection.position)

    def _pause_outputs(
        self, pauses: np.ndarray, times: np.ndarray, positions: np.ndarray
    ) -> list[Output]:
        outputs: list[Output] = []
        if not len(pauses):
            return outputs
        keys = self.index.keys(pauses["row"]).to_strings()
        for key, pause in zip(keys, pauses.tolist(), strict=True):
            at, _, events, since, deadline, usual_gap, is_news, returns = pause
            position = int(positions[at]) if at >= 0 else -1
            if is_news:
                record = pause_record(self.monitor, key, False, events, since, deadline, usual_gap)
                outputs.append(Output(position, since, deadline, record))
            if returns:
                now = int(times[at])
                record = pause_record(self.monitor, key, True, events + 1, since, now, usual_gap)
                outputs.append(Output(position, since, now, record))
        return outputs
