"""A fixed window with flushing.

The paper's X, the reference, is kept as `reference` and `reference_squares`. Its Y is the latest
`size` of the `count` events since the last flush. The cells are two sliding sums for Y: of the
distances from `origin`, its first value, and of their squares.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from shiftwatch._compile import Record, kernel
from shiftwatch._method import CHANGE, QUIET, Method
from shiftwatch._methods.memory.sliding_sum import slide
from shiftwatch._methods.readers import read_mean
from shiftwatch._methods.windows.cuts import (
    CUT_OPTIONS,
    EXTREMES,
    OPTIONAL_RANGE,
    cut_settings,
    cut_terms,
    exceeds,
    note_extremes,
)
from shiftwatch._options import Number, declared_range

_NUMBERS = ("mean", "origin", "lap_sum", "lap_squares", "reference", "reference_squares", "moved")


@kernel(allocates=False)
def _step(
    state: Record, cells: Record, settings: Record, value: float, index: int, report: Record
) -> int:
    size = len(cells) // 2
    if not state.count:
        state.origin = value
    note_extremes(state, value, index)
    distance = value - state.origin
    state.lap_sum, total = slide(cells[:size], state.count, state.lap_sum, distance)
    state.lap_squares, squares = slide(cells[size:], state.count, state.lap_squares, distance**2)
    state.count += 1
    state.mean = state.origin + total / min(state.count, size)
    if state.count < size:
        return QUIET

    squares, gap = max(0.0, squares - total * total / size), state.mean - state.reference
    variance = (squares + state.reference_squares) / (2 * size) + gap * gap / 4
    span = settings.span or state.highest - state.lowest
    slack, spread = cut_terms(settings.hoeffding, settings.delta, 2 * size, variance, span)
    differs = index >= size and span > 0 and exceeds(gap * size / 2, size / 2, slack, spread)
    # The window that revealed a change also held older events. The first full window after it
    # replaces it as the reference, and to have moved further the same way is no news.
    is_first = state.count == size
    is_news = differs and not (is_first and gap * state.moved > 0)
    if is_news:
        report.before[0], report.after[0] = state.reference, state.mean
        report.start, report.evidence = index + 1 - size, abs(gap) * np.sqrt(size / 2 / variance)
        state.count, state.moved = 0, gap
    if is_news or is_first:
        state.reference, state.reference_squares = state.mean, squares
        state.lowest = max(state.lowest, state.mean - np.sqrt(squares))
        state.highest = min(state.highest, state.mean + np.sqrt(squares))
    return CHANGE if is_news else QUIET


class Flushing(Method):
    """The mean of a fixed window, emptied when it differs from the first since the last change.

    It knows only that a change lies within the window, so `start` is the window's first event and
    `after` still holds some of the old rate.

    Options:
        size: The length of both windows. More finds smaller changes, and large ones later.
        delta, cut: As for `adwin`.

    >>> import numpy as np, shiftwatch
    >>> events = np.random.default_rng(1).random(2000) < np.repeat([0.8, 0.4], 1000)
    >>> trace = shiftwatch.tracker("rate", "flushing").run(events)
    >>> [(change.index, change.direction) for change in trace.changes]
    [(1101, 'down')]

    Kifer, Ben-David and Gehrke (2004), as given in Section 3 of Bifet and Gavaldà (2007),
    "Learning from Time-Changing Data with Adaptive Windowing".
    """

    name = "flushing"
    options = {"size": Number(128, 2, 100_000, whole=True), **CUT_OPTIONS}
    reporting_options = frozenset(CUT_OPTIONS)
    state = np.dtype([("count", "<i8"), *((name, "<f8") for name in _NUMBERS), *EXTREMES])
    step, read = _step, read_mean

    def settings(self) -> Mapping[str, Any]:
        return cut_settings(self.kind, self.chosen)

    def cell_count(self) -> int:
        return 2 * int(self.chosen["size"])

    def warm_up(self) -> int:
        return int(self.chosen["size"])


class LevelFlushing(Flushing):
    """The same for a level, with `low` and `high` as for `adwin`.

    >>> import numpy as np, shiftwatch
    >>> millis = np.random.default_rng(1).normal(np.repeat([200, 230], 500), 20)
    >>> trace = shiftwatch.tracker("level", "flushing").run(millis)
    >>> [(change.index, change.direction) for change in trace.changes]
    [(601, 'up')]
    """

    options = {**Flushing.options, **OPTIONAL_RANGE}
    reporting_options = Flushing.reporting_options | {"low", "high"}

    def value_range(self) -> tuple[float, float]:
        return declared_range(self.chosen) or super().value_range()
