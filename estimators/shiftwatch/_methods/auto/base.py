"""What the three kinds share: the options, and a test of recent windows against the segment."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from shiftwatch._compile import Record, kernel
from shiftwatch._method import CHANGE, QUIET, Method
from shiftwatch._options import Choice, Number

WINDOWS = 16
STATE = np.dtype([("events", "<f8"), ("square", "<f8"), ("last", "<f8"), ("age", "<f8", WINDOWS)])
CELL = np.dtype([("total", "<f8"), ("recent", "<f8", WINDOWS)])


class Auto(Method):
    name = "auto"
    options = {
        "false_alarm_every": Number(1_000_000, low=1),
        "min_change": Number(0, low=0),
        "direction": Choice("both", ("both", "up", "down")),
    }
    reporting_options = frozenset(options)
    state, cell = STATE, CELL

    def settings(self) -> Mapping[str, Any]:
        return {
            **self.chosen,
            "direction": {"both": 0, "up": 1, "down": -1}[self.chosen["direction"]],
        }

    def cell_count(self) -> int:
        return 1


@kernel(allocates=False)
def _deviance(events: float, share: float, expected: float) -> float:
    share = min(max(share, 1e-12), 1 - 1e-12)
    return events * (
        share * math.log(share / expected) + (1 - share) * math.log((1 - share) / (1 - expected))
    )


@kernel(allocates=False)
def look(
    state: Record, cells: Record, settings: Record, index: int, report: Record, variance: float
) -> int:
    """Ends an event. `variance` is a level's, and negative for shares."""
    state.events += 1
    best, at, needed = 0.0, 0, math.log(settings.false_alarm_every * len(cells)) + 2
    for i in range(WINDOWS):
        state.age[i] += 1
        late, early = state.age[i], state.events - state.age[i]
        if late < 4 or early < 10 or index % 4 != 3:
            continue
        for cell in cells:
            was, now = (cell.total - cell.recent[i]) / early, cell.recent[i] / late
            mean = cell.total / state.events
            if variance >= 0:
                evidence = (now - was) ** 2 * late * early / state.events / (3 * variance + 1e-300)
            elif 0 < mean < 1:
                evidence = _deviance(late, now, mean) + _deviance(early, was, mean)
            else:
                evidence = 0.0
            if evidence > best:
                best, at = evidence, i
    verdict = QUIET
    if best > needed:
        late, move = state.age[at], 0.0
        for c in range(len(cells)):
            report.before[c] = (cells[c].total - cells[c].recent[at]) / (state.events - late)
            report.after[c] = cells[c].recent[at] / late
            if abs(report.after[c] - report.before[c]) > abs(move):
                move = report.after[c] - report.before[c]
            cells[c].total = cells[c].recent[at]
        report.start, report.evidence, state.events = index + 1 - int(late), best, late
        if abs(move) >= settings.min_change and move * settings.direction >= 0:
            verdict = CHANGE
    for i in range(WINDOWS):
        if best > needed or (index + 1) % (8 << i) == 4 << i:
            state.age[i] = 0
            for cell in cells:
                cell.recent[i] = 0
    return verdict


@kernel(allocates=False)
def add(cell: Record, value: float) -> None:
    cell.total += value
    for i in range(WINDOWS):
        cell.recent[i] += value


@kernel(allocates=False)
def read_means(state: Record, cells: Record, settings: Record, events: int, out: Record) -> None:
    for c in range(len(cells)):
        out[c] = cells[c].total / state.events


@kernel(allocates=False)
def share_interval(
    state: Record, cells: Record, settings: Record, events: int, low: Record, high: Record
) -> None:
    for c in range(len(cells)):
        centre = (cells[c].total + 2) / (state.events + 4)
        half = 2 * math.sqrt(centre * (1 - centre) / (state.events + 4))
        low[c], high[c] = max(0.0, centre - half), min(1.0, centre + half)
