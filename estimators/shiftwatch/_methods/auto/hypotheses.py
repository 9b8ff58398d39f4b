"""A fixed number of weighted hypotheses about the run length, the events since the latest change.

Exact inference would keep one for every past event. Here each new one takes the room freed by
merging the two neighbours that matter least, so they are densest where a change is likely.
"""

import numpy as np

from shiftwatch._compile import Record
from shiftwatch._methods.auto.compiling import inlined
from shiftwatch._methods.auto.constants import EVENTS_PER_HYPOTHESIS, HYPOTHESES
from shiftwatch._methods.auto.layout import ALARM, ESTIMATE

NEWEST = HYPOTHESES - 1
_LEAST_WEIGHT = 1e-20


@inlined
def make_room(state: Record, cells: Record, row: np.int64) -> None:
    """Merge two hypotheses of `row`, and leave the newest place for the caller to fill.

    `row` is no plain int, since numba would compile a copy of this for each constant.
    """
    least, at = 1e308, 0
    for i in range(NEWEST):
        a, b = state.weight[row, i] + _LEAST_WEIGHT, state.weight[row, i + 1] + _LEAST_WEIGHT
        m, n = state.size[row, i], state.size[row, i + 1]
        apart = np.float64(m - n) ** 2
        together = (m + n + (1.0 * EVENTS_PER_HYPOTHESIS if row == ALARM else 0.0)) ** 2
        # The alarm lives on hypotheses that are unlikely for now, so there age counts for more.
        if row == ALARM:
            apart, together = apart**2, together**2
        cost = a * b * apart / ((a + b) * together)
        at = i if cost < least else at
        least = min(least, cost)
    a, b = state.weight[row, at] + _LEAST_WEIGHT, state.weight[row, at + 1] + _LEAST_WEIGHT
    newer = b / (a + b)
    _merge(state.weight[row], at, newer)
    state.weight[row, at] = a + b
    _merge(state.size[row], at, newer)
    for cell in cells:
        _merge(cell.total[row], at, newer)
    if row == ESTIMATE:
        _merge(state.hazard, at, newer)


@inlined
def _merge(numbers: Record, at: int, newer: float) -> None:
    numbers[at] += newer * (numbers[at + 1] - numbers[at])
    for i in range(1, NEWEST):  # a loop that began at `at` would be mispredicted
        numbers[i] = numbers[np.uint64(i + (i > at))]
