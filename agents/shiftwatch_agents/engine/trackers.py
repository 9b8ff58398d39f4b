"""One monitor's trackers for a set of keys: those of a partition, or of a file."""

from typing import Protocol

import numpy as np

from shiftwatch._bank import Bank, Finding
from shiftwatch._pool import as_bytes, grown
from shiftwatch_agents.engine.events import Events
from shiftwatch_agents.engine.key_index import NO_ROW, KeyIndex
from shiftwatch_agents.engine.lives import Lives
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.outputs import EstimateRecord, Notice, change_record, pause_record
from shiftwatch_agents.engine.texts import Texts
from shiftwatch_agents.engine.timeline import TIMELINE, latest_times, note_times
from shiftwatch_agents.engine.times import NEVER, rfc3339_all


class Observer(Protocol):
    """Looks on, to draw charts. It may not change any result."""

    def advance(
        self,
        trackers: "Trackers",
        rows: np.ndarray,
        values: np.ndarray,
        times: np.ndarray,
        budgets: np.ndarray,
    ) -> list[Finding]:
        """Does what `trackers.bank.advance` would, in whatever pieces let it read estimates."""

    def forget(self, rows: np.ndarray) -> None:
        """These rows start afresh, perhaps with other keys."""


class Trackers:
    def __init__(self, monitor: Monitor, observer: Observer | None = None) -> None:
        self.monitor, self.observer = monitor, observer
        self.index, self.bank = KeyIndex(), Bank(monitor.method)
        self.timelines = np.zeros(0, TIMELINE)
        self.lives = Lives(monitor) if monitor.needs_time else None
        self.max_keys = monitor.config.max_keys
        self.tracked = self.over_cap = 0  # events
        self.expected_alarms = 0.0  # what chance alone may give, by the budget
        self.unsaved = np.zeros(0, np.bool_)
        self._expired: set[bytes] = set()

    def apply(self, events: Events, horizon: int = NEVER, now: int = NEVER) -> list[Notice]:
        """Track events in order. For silence and expiry, a time past `horizon` counts as `now`."""
        rows = self.admit(events.keys, self.max_keys)
        positions = np.flatnonzero(rows != NO_ROW)
        self.tracked += len(positions)
        if len(positions) < len(rows):
            self.over_cap += len(rows) - len(positions)
            events, rows = events.take(positions), rows[positions]
        self.unsaved[rows] = True
        budgets = np.empty(len(rows) if self.monitor.budget_span else 0)
        if not self.lives:
            return self._advance(events, rows, budgets, positions)
        notices, start = list[Notice](), 0
        times = np.where(events.times > horizon, now, events.times)
        while start < len(rows):
            rest = slice(start, None)
            stretch = self.lives.follow(rows[rest], times[rest], self.bank.events, budgets[rest])
            notices += self._pause_notices(stretch.pauses, times[rest], positions[rest])
            self._reset(stretch.reborn)
            part = slice(start, start + stretch.stop)
            notices += self._advance(events.take(part), rows[part], budgets[part], positions[part])
            start = part.stop
        return sorted(notices, key=lambda notice: notice.position)

    def sweep(self, clock: int) -> list[Notice]:
        """Report the keys that are overdue at `clock`, and drop those that have expired."""
        if not self.lives or not self.monitor.watches_clock:
            return []
        pauses, expired = self.lives.sweep(clock, self.bank.events)
        notices = self._pause_notices(pauses, np.zeros(0), np.zeros(0))
        self.unsaved[pauses["row"]] = True
        self._expired.update(self.index.keys(expired).to_bytes())
        self.remove(expired)
        return sorted(notices, key=lambda notice: (notice.detected, notice.record.key))

    def admit(self, keys: Texts, limit: int) -> np.ndarray:
        """Each key's row; new keys get one while there are fewer than `limit`."""
        rows = self.index.rows(keys, limit)
        if (capacity := self.index.capacity) > len(self.unsaved):
            self.bank.reserve(capacity)
            self.timelines = grown(self.timelines, capacity)
            self.unsaved = grown(self.unsaved, capacity)
            if self.lives:
                self.lives.reserve(capacity)
        return rows

    def remove(self, rows: np.ndarray) -> None:
        if len(rows):
            self.index.remove(rows)
            self._reset(rows)
            self.unsaved[rows] = False
            if self.lives:
                self.lives.clear(rows)

    def take_unsaved(self) -> tuple[np.ndarray, list[bytes]]:
        """The rows that changed, and the keys that expired, since the last call."""
        rows, expired = np.flatnonzero(self.unsaved), sorted(self._expired)
        self.unsaved[rows], self._expired = False, set()
        return rows, expired

    def estimates(self, rows: np.ndarray) -> list[EstimateRecord]:
        names, events = [self.monitor.name] * len(rows), self.bank.events[rows]
        keys = self.index.keys(rows).to_strings()
        times = rfc3339_all(latest_times(self.timelines, rows))
        warming_up = (events < self.monitor.method.warm_up()).tolist()
        readings = self.bank.read_lists(rows)
        return list(map(EstimateRecord, names, keys, *readings, events.tolist(), times, warming_up))

    def _reset(self, rows: np.ndarray) -> None:
        if len(rows):
            self.bank.clear(rows)
            as_bytes(self.timelines)[rows] = 0
            if self.observer:
                self.observer.forget(rows)

    def _advance(
        self, events: Events, rows: np.ndarray, budgets: np.ndarray, positions: np.ndarray
    ) -> list[Notice]:
        bank, values = self.bank, events.values
        if budget := self.monitor.method.chosen.get("false_alarm_every"):
            self.expected_alarms += float(np.sum(1 / budgets)) or len(rows) / budget
        if bank.is_mix:
            values = bank.place(rows, values, events.categories)
        if self.observer:
            findings = self.observer.advance(self, rows, values, events.times, budgets)
        else:
            findings = bank.advance(rows, values, budgets=budgets)
        if not self.monitor.config.warnings:
            findings = [finding for finding in findings if not finding.is_warning]
        at = np.array([finding.position for finding in findings], np.int64)
        ago = np.array([change.index - change.start for _, change, _ in findings], np.int64)
        starts = np.empty(len(findings), np.int64)
        note_times(self.timelines, rows, events.times, at, ago, starts)
        if not findings:
            return []
        return [
            Notice(
                position, start, end, change_record(self.monitor, key, change, warns, start, end)
            )
            for (_, change, warns), key, position, start, end in zip(
                findings,
                events.keys.take(at).to_strings(),
                positions[at].tolist(),
                starts.tolist(),
                events.times[at].tolist(),
                strict=True,
            )
        ]

    def _pause_notices(
        self, pauses: np.ndarray, times: np.ndarray, positions: np.ndarray
    ) -> list[Notice]:
        notices: list[Notice] = []
        if not len(pauses):
            return notices
        keys = self.index.keys(pauses["row"]).to_strings()
        for key, pause in zip(keys, pauses.tolist(), strict=True):
            at, _, events, since, deadline, usual_gap, is_news, returns = pause
            position = int(positions[at]) if at >= 0 else -1
            if is_news:
                record = pause_record(self.monitor, key, False, events, since, deadline, usual_gap)
                notices.append(Notice(position, since, deadline, record))
            if returns:
                now = int(times[at])
                record = pause_record(self.monitor, key, True, events + 1, since, now, usual_gap)
                notices.append(Notice(position, since, now, record))
        return notices
