"""The observer that takes the samples, and the room that many observers share."""

import itertools
import weakref
from collections.abc import Callable
from typing import Any

import msgspec
import numpy as np

from shiftwatch import Change
from shiftwatch.internal import MAX_CATEGORIES, Detection, StateStore
from shiftwatch_agents.engine.columns.times import NO_TIME
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.tracking.observer import Round
from shiftwatch_agents.engine.tracking.timeline import latest_times
from shiftwatch_agents.engine.tracking.trackers import Trackers
from shiftwatch_agents.web.history import points, slots
from shiftwatch_agents.web.history.sampling import by_round, plan

# A key that someone looked at outlasts this many changes of other keys.
_RANK_FOR_A_LOOK = 100_000
_NO_CHANGES = np.empty((0, 0))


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
    def __init__(self, keys: int, length: int, curves: int, categories: int) -> None:
        self.tags, self.slots = np.zeros(keys, np.int64), np.zeros(keys, slots.SLOT)
        self.moments = np.zeros((keys, length), points.MOMENT)
        self.curves = np.zeros((keys, length, curves), points.CURVE)
        self.baselines = np.zeros((keys, categories))

    def vacate(self, base_tag: int) -> None:
        self.tags[self.tags >> slots.ROW_BITS == base_tag >> slots.ROW_BITS] = 0


class History:
    """Room for `keys` rates and levels, a power of two, and for a quarter as many mixes.

    When it is short of room, the keys stay whose changes `rank` highest: by default the latest.
    The first `fine_keys` of each observer get more points, which costs time.
    """

    def __init__(
        self, keys: int = 1024, rank: Callable[[Change], float] | None = None, fine_keys: int = 0
    ) -> None:
        self.fine_keys = fine_keys
        self._numbers = _Shelf(keys, 512, 1, 1)
        self._mixes = _Shelf(keys // 4, 256, 6, MAX_CATEGORIES)
        self._recorders, self.ticks = itertools.count(1), itertools.count(1)
        self.rank = rank or (lambda change: next(self.ticks))

    def observe(self, monitor: Monitor) -> "Recorder":
        shelf = self._mixes if monitor.kind.has_categories else self._numbers
        return Recorder(self, shelf, next(self._recorders) << slots.ROW_BITS)


class Recorder:
    def __init__(self, history: History, shelf: _Shelf, base_tag: int) -> None:
        self._history, self._shelf, self._base_tag = history, shelf, base_tag
        self._place = (shelf.tags, shelf.slots, base_tag)
        weakref.finalize(self, shelf.vacate, base_tag)

    def rounds(self, rows: np.ndarray, counts: np.ndarray) -> list[Round]:
        rounds, samples, count = plan(*self._place, self._history.fine_keys, rows, counts)
        if count == 1:
            return [Round(None, samples)]
        parts = zip(_split(rounds, count), _split(rounds[samples], count), strict=True)
        return [Round(part, samples[due]) for part, due in parts]

    def look(
        self,
        store: StateStore,
        rows: np.ndarray,
        times: np.ndarray,
        samples: np.ndarray,
        detections: list[Detection],
    ) -> None:
        if detections:
            self._note_changes(detections, rows, times)
        if len(samples):
            due = rows[samples]
            self._append(due, store.events[due], times[samples], store.read_columns(due))

    def forget(self, rows: np.ndarray) -> None:
        slots.release(self._shelf.tags, self._base_tag, rows)

    def watch(self, trackers: Trackers, row: int) -> None:
        """Someone is looking at this key: keep its history from now on."""
        rows, rank = np.array([row]), float(next(self._history.ticks) + _RANK_FOR_A_LOOK)
        slots.admit_notable(*self._place, rows, trackers.store.events[rows], np.array([rank]))

    def series(self, trackers: Trackers, row: int) -> Series | None:
        """The key's points up to its latest event, if it has a history."""
        shelf, store, rows = self._shelf, trackers.store, np.array([row])
        held = np.flatnonzero(shelf.tags == self._base_tag + row)
        if not len(held) or not store.events[row]:
            return None
        now = latest_times(trackers.timelines, rows)
        self._append(rows, store.events[rows], now, store.read_columns(rows))
        used = held[0], slice(shelf.slots["size"][held[0]])
        moments, curves = shelf.moments[used], shelf.curves[used]
        names: list[Any] = store.categories(row) or [None]
        shown = np.unique(curves["category"][curves["category"] != points.UNUSED]).tolist()
        times = moments["time"]
        return Series(
            moments["events"].tolist(),
            None if (times == NO_TIME).any() else (times // 1000).tolist(),
            [_line(curves, category, names[category]) for category in shown],
        )

    def _note_changes(self, found: list[Detection], rows: np.ndarray, times: np.ndarray) -> None:
        """Each change is a point, so that no spike can fall between two samples."""
        found = [detection for detection in found if not detection.is_warning]
        at = np.array([detection.position for detection in found], np.int64)
        changes = [detection.change for detection in found]
        events = np.array([change.index + 1 for change in changes], np.int64)
        ranks = np.array([self._history.rank(change) for change in changes], np.float64)
        befores = np.nan_to_num(_table([change.before for change in changes]))
        afters = _table([change.after for change in changes])
        columns = np.full((3, *afters.shape), np.nan)
        columns[0] = afters
        slots.admit_notable(*self._place, rows[at], events, ranks)
        self._append(rows[at], events, times[at], columns, befores)

    def _append(
        self,
        rows: np.ndarray,
        events: np.ndarray,
        times: np.ndarray,
        columns: np.ndarray,
        befores: np.ndarray = _NO_CHANGES,
    ) -> None:
        shelf = self._shelf
        points.append(
            shelf.tags, shelf.slots, shelf.moments, shelf.curves, shelf.baselines, self._base_tag,
            rows, events, times, columns, befores,
        )  # fmt: skip


def _split(rounds: np.ndarray, count: int) -> list[np.ndarray]:
    """For each round, the positions that belong to it, in order."""
    order, ends = by_round(rounds, count)
    return [order[start:end] for start, end in itertools.pairwise([0, *ends.tolist()])]


def _table(estimates: list[Any]) -> np.ndarray:
    """A row for each number or mix. NaN where a mix has fewer categories than another."""
    rows = [list(each.values()) if isinstance(each, dict) else [each] for each in estimates]
    table = np.full((len(rows), max(map(len, rows), default=1)), np.nan)
    for cells, row in zip(table, rows, strict=True):
        cells[: len(row)] = row
    return table


def _line(curves: np.ndarray, category: int, name: str | None) -> Line:
    at, curve = np.nonzero(curves["category"] == category)
    columns = np.full((3, len(curves)), np.nan)
    columns[:, at] = [curves[part][at, curve] for part in ("estimate", "low", "high")]
    return Line(name, *columns.tolist())
