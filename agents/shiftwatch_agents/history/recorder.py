"""The observer that takes the samples, and the room that many observers share."""

import itertools
import weakref
from collections.abc import Callable
from typing import Any

import msgspec
import numpy as np

from shiftwatch import Change
from shiftwatch._bank import Finding
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.timeline import latest_times
from shiftwatch_agents.engine.times import NO_TIME
from shiftwatch_agents.engine.trackers import Trackers
from shiftwatch_agents.history import points, slots
from shiftwatch_agents.history.sampling import by_round, plan

# A key that someone looked at outlasts this many changes of other keys.
_WORTH_OF_A_LOOK = 100_000


class Line(msgspec.Struct):
    category: str | None
    estimate: list[float]  # NaN, which is null in JSON, where there is none
    low: list[float]
    high: list[float]


class Series(msgspec.Struct):
    """A key's points, oldest first. Times are milliseconds since 1970."""

    events: list[int]
    times: list[int] | None
    lines: list[Line]


class _Shelf:
    def __init__(self, keys: int, length: int, lanes: int) -> None:
        self.tags, self.slots = np.zeros(keys, np.int64), np.zeros(keys, slots.SLOT)
        self.moments = np.zeros((keys, length), points.MOMENT)
        self.lanes = np.zeros((keys, length, lanes), points.LANE)

    def vacate(self, owner: int) -> None:
        self.tags[self.tags >> slots.ROW_BITS == owner >> slots.ROW_BITS] = 0


class History:
    """Room for `keys` rates and levels, a power of two, and for a quarter as many mixes.

    When it is short of room, the keys stay whose changes `rank` highest: by default the latest.
    The first `fine_keys` of each observer get more points, which costs time.
    """

    def __init__(
        self, keys: int = 1024, rank: Callable[[Change], float] | None = None, fine_keys: int = 0
    ) -> None:
        self.fine_keys = fine_keys
        self._numbers, self._mixes = _Shelf(keys, 512, 1), _Shelf(keys // 4, 256, 6)
        self._owners, self.ticks = itertools.count(1), itertools.count(1)
        self.rank = rank or (lambda change: next(self.ticks))

    def observe(self, monitor: Monitor) -> "Recorder":
        shelf = self._mixes if monitor.kind == "mix" else self._numbers
        return Recorder(self, shelf, next(self._owners) << slots.ROW_BITS)


class Recorder:
    def __init__(self, history: History, shelf: _Shelf, owner: int) -> None:
        self._history, self._shelf, self._owner = history, shelf, owner
        self._place = (shelf.tags, shelf.slots, owner)
        weakref.finalize(self, shelf.vacate, owner)

    def advance(
        self,
        trackers: Trackers,
        rows: np.ndarray,
        values: np.ndarray,
        times: np.ndarray,
        budgets: np.ndarray,
    ) -> list[Finding]:
        bank = trackers.bank
        rounds, samples, count = plan(*self._place, self._history.fine_keys, rows, bank.events)

        def record(found: list[Finding], at: np.ndarray) -> None:
            if found:
                self._note_changes(found, rows, times)
            if len(at):
                due = rows[at]
                self._append(due, bank.events[due], times[at], bank.read_columns(due))

        if count == 1:
            findings = bank.advance(rows, values, budgets=budgets)
            record(findings, samples)
            return findings
        findings = []
        for part, due in zip(_split(rounds, count), _split(rounds[samples], count), strict=True):
            allowed = budgets[part] if len(budgets) else budgets
            found = bank.advance(rows[part], values[part], budgets=allowed)
            found = [finding._replace(position=int(part[finding.position])) for finding in found]
            record(found, samples[due])
            findings += found
        return sorted(findings, key=lambda finding: finding.position)

    def forget(self, rows: np.ndarray) -> None:
        slots.release(self._shelf.tags, self._owner, rows)

    def watch(self, trackers: Trackers, row: int) -> None:
        """Someone is looking at this key: keep its history from now on."""
        rows, rank = np.array([row]), float(next(self._history.ticks) + _WORTH_OF_A_LOOK)
        slots.admit_notable(*self._place, rows, trackers.bank.events[rows], np.array([rank]))

    def series(self, trackers: Trackers, row: int) -> Series | None:
        """The key's points up to its latest event, if it has a history."""
        shelf, bank, rows = self._shelf, trackers.bank, np.array([row])
        held = np.flatnonzero(shelf.tags == self._owner + row)
        if not len(held) or not bank.events[row]:
            return None
        now = latest_times(trackers.timelines, rows)
        self._append(rows, bank.events[rows], now, bank.read_columns(rows))
        used = held[0], slice(shelf.slots["size"][held[0]])
        moments, lanes = shelf.moments[used], shelf.lanes[used]
        names: list[Any] = bank.categories(row) or [None]
        shown = np.unique(lanes["category"][lanes["category"] != points.UNUSED]).tolist()
        times = moments["time"]
        return Series(
            moments["events"].tolist(),
            None if (times == NO_TIME).any() else (times // 1000).tolist(),
            [_line(lanes, category, names[category]) for category in shown],
        )

    def _note_changes(self, found: list[Finding], rows: np.ndarray, times: np.ndarray) -> None:
        """Each change is a point, so that no spike can fall between two samples."""
        found = [finding for finding in found if not finding.is_warning]
        at = np.array([finding.position for finding in found], np.int64)
        changes = [finding.change for finding in found]
        events = np.array([change.index + 1 for change in changes], np.int64)
        ranks = np.array([self._history.rank(change) for change in changes], np.float64)
        afters = [
            list(c.after.values()) if isinstance(c.after, dict) else [c.after] for c in changes
        ]
        columns = np.full((3, len(changes), max(map(len, afters), default=1)), np.nan)
        for estimates, after in zip(columns[0], afters, strict=True):
            estimates[: len(after)] = after
        slots.admit_notable(*self._place, rows[at], events, ranks)
        self._append(rows[at], events, times[at], columns)

    def _append(
        self, rows: np.ndarray, events: np.ndarray, times: np.ndarray, columns: np.ndarray
    ) -> None:
        shelf = self._shelf
        points.append(
            shelf.tags, shelf.slots, shelf.moments, shelf.lanes, self._owner,
            rows, events, times, columns,
        )  # fmt: skip


def _split(rounds: np.ndarray, count: int) -> list[np.ndarray]:
    """For each round, the positions that belong to it, in order."""
    order, ends = by_round(rounds, count)
    return [order[start:end] for start, end in itertools.pairwise([0, *ends.tolist()])]


def _line(lanes: np.ndarray, category: int, name: str | None) -> Line:
    at, lane = np.nonzero(lanes["category"] == category)
    columns = np.full((3, len(lanes)), np.nan)
    columns[:, at] = [lanes[part][at, lane] for part in ("estimate", "low", "high")]
    return Line(name, *columns.tolist())
