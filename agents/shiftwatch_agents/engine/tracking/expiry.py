"""Each key's silences and its expiry, by event time.

A silence is found either when the clock passes its deadline or at the key's next event, whichever
comes first. What is reported is the same both ways, so it does not depend on how often one looks.
"""

from typing import NamedTuple

import numpy as np

from shiftwatch.internal import Record, as_bytes, grown, kernel
from shiftwatch_agents.engine.columns.times import NEVER
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.tracking.inter_arrival import (
    INTER_ARRIVAL,
    add_arrival,
    longest_usual_gap,
)

_FEWEST_EVENTS_PER_ALARM, _MOST_EVENTS_PER_ALARM = 10.0, 1e12

PAUSE = np.dtype(
    [
        ("position", "<i8"),  # of the event that ended it, or -1
        ("row", "<i8"),
        ("events", "<i8"),  # of the key before it
        ("since", "<i8"),
        ("deadline", "<i8"),
        ("usual_gap", "<f8"),
        ("is_news", "?"),  # the silence has not been reported yet
        ("returns", "?"),
    ],
    align=True,
)


class Stretch(NamedTuple):
    """Events up to `stop` can go to the trackers in one call, once `reborn` rows are cleared."""

    stop: int
    reborn: np.ndarray
    pauses: np.ndarray


class KeyExpiry:
    """Each row's inter-arrival statistics, and when it will be silent or expired."""

    def __init__(self, monitor: Monitor) -> None:
        self.all_gaps = np.zeros(0, INTER_ARRIVAL)
        self._due = np.zeros(0, np.int64)  # when a sweep must next look at the row
        self._in_stretch = np.zeros(0, np.int64)  # zero between calls
        self._rules = (monitor.config.silence, monitor.expire_after or NEVER // 2)
        self._budget_span = monitor.budget_span or 0

    def reserve(self, rows: int) -> None:
        """Makes room for this many rows."""
        self._due = np.concatenate([self._due, np.full(rows - len(self._due), NEVER)])
        self.all_gaps, self._in_stretch = grown(self.all_gaps, rows), grown(self._in_stretch, rows)

    def clear(self, rows: np.ndarray) -> None:
        """Makes `rows` as they were before their first event."""
        as_bytes(self.all_gaps)[rows] = 0
        self._due[rows] = NEVER

    def restore(self, rows: np.ndarray, saved: np.ndarray) -> None:
        """Fills `rows` from saved inter-arrival statistics."""
        as_bytes(self.all_gaps)[rows] = saved
        self._due[rows] = -NEVER  # the rules may have changed: let the next sweep work it out

    def follow(
        self, rows: np.ndarray, times: np.ndarray, counts: np.ndarray, budgets: np.ndarray
    ) -> Stretch:
        """Takes events until a key among them is reborn. Fills `budgets` if it is not empty."""
        reborn, pauses = np.empty(len(rows), np.int64), np.empty(len(rows), PAUSE)
        stop, births, paused = _follow(
            self.all_gaps, self._due, self._in_stretch, counts, *self._rules, self._budget_span,
            rows, times, budgets, reborn, pauses,
        )  # fmt: skip
        self._in_stretch[rows[:stop]] = 0
        return Stretch(stop, reborn[:births], pauses[:paused])

    def due_rows(self, clock: int) -> np.ndarray:
        """The rows that a sweep at `clock` may change."""
        return np.flatnonzero(self._due < clock)

    def sweep(self, clock: int, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pauses that have become silences by `clock`, and the rows that have expired."""
        rows = self.due_rows(clock)
        pauses, expired = np.empty(len(rows), PAUSE), np.zeros(len(rows), np.bool_)
        paused = _sweep(
            self.all_gaps, self._due, counts, *self._rules, clock, rows, pauses, expired
        )
        return pauses[:paused], rows[expired]


@kernel(allocates=False)
def _deadline(gaps: Record, reports_silence: bool, lifetime: int) -> int:
    """When a silence is to be reported; NEVER if it has been, or if the key expires first."""
    if not reports_silence or gaps.is_silent:
        return NEVER
    allowed = longest_usual_gap(gaps)
    return gaps.last + allowed if allowed <= lifetime else NEVER


@kernel(allocates=False)
def _describe(pause: Record, gaps: Record, row: int, events: int, deadline: int) -> None:
    pause.row, pause.events, pause.since, pause.deadline = row, events, gaps.last, deadline
    pause.usual_gap, pause.is_news = gaps.mean, not gaps.is_silent
    pause.position, pause.returns = -1, False


@kernel(allocates=False)
def _follow(
    all_gaps: Record,
    due: np.ndarray,
    in_stretch: np.ndarray,
    counts: np.ndarray,
    reports_silence: bool,
    lifetime: int,
    budget_span: int,
    rows: np.ndarray,
    times: np.ndarray,
    budgets: np.ndarray,
    reborn: np.ndarray,
    pauses: Record,
) -> tuple[int, int, int]:
    """`in_stretch[row]` counts the row's events so far; from -1 down if the row was reborn."""
    births = paused = 0
    for i in range(len(rows)):
        row, gaps = rows[i], all_gaps[rows[i]]
        has_expired = gaps.seen > 0 and times[i] - gaps.last > lifetime
        if has_expired and in_stretch[row]:
            return i, births, paused
        deadline = _deadline(gaps, reports_silence, lifetime)
        if times[i] > deadline or (reports_silence and gaps.is_silent and not has_expired):
            events = -in_stretch[row] if in_stretch[row] < 0 else counts[row] + in_stretch[row]
            _describe(pauses[paused], gaps, row, events, deadline)
            pauses[paused].position, pauses[paused].returns = i, not has_expired
            paused += 1
        in_stretch[row] += -1 if has_expired or in_stretch[row] < 0 else 1
        if has_expired:
            gaps.seen, gaps.mean, gaps.spread = 0, 0, 0
            gaps.longest, gaps.second_longest = 0, 0
            reborn[births] = row
            births += 1
        gaps.is_silent = False
        add_arrival(gaps, times[i])
        due[row] = min(_deadline(gaps, reports_silence, lifetime), gaps.last + lifetime)
        if len(budgets):
            events_per_span = budget_span / max(gaps.mean, 1e-9)
            budgets[i] = min(max(events_per_span, _FEWEST_EVENTS_PER_ALARM), _MOST_EVENTS_PER_ALARM)
    return len(rows), births, paused


@kernel(allocates=False)
def _sweep(
    all_gaps: Record,
    due: np.ndarray,
    counts: np.ndarray,
    reports_silence: bool,
    lifetime: int,
    clock: int,
    rows: np.ndarray,
    pauses: Record,
    expired: np.ndarray,
) -> int:
    paused = 0
    for i in range(len(rows)):
        row, gaps = rows[i], all_gaps[rows[i]]
        deadline = _deadline(gaps, reports_silence, lifetime)
        if clock > deadline:
            _describe(pauses[paused], gaps, row, counts[row], deadline)
            gaps.is_silent, deadline = True, NEVER
            paused += 1
        expired[i] = clock - gaps.last > lifetime
        due[row] = min(deadline, gaps.last + lifetime)
    return paused
