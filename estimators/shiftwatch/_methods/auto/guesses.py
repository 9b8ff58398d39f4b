"""A fixed number of weighted guesses at when the latest change happened, the oldest first.

Exact inference would keep one for every past event. Here each new one takes the room freed by
merging the two neighbours that matter least, so guesses are densest where a change is likely.
"""

import numpy as np

from shiftwatch._compile import Record
from shiftwatch._methods.auto.compiling import part
from shiftwatch._methods.auto.layout import ALARM, ESTIMATE, GUESSES

NEWEST = GUESSES - 1
EVENTS_PER_GUESS = 4
_LEAST_WEIGHT = 1e-20


@part
def make_room(state: Record, cells: Record, row: np.int64) -> None:
    """Merge two guesses of `row`, and leave the newest place for the caller to fill.

    `row` is no plain int, since numba would compile a copy of this for each constant.
    """
    least, at = 1e308, 0
    for i in range(NEWEST):
        a, b = state.weight[row, i] + _LEAST_WEIGHT, state.weight[row, i + 1] + _LEAST_WEIGHT
        m, n = state.size[row, i], state.size[row, i + 1]
        distance = ((m - n) / (m + n + (4.0 if row == ALARM else 0.0))) ** 2
        # The alarm lives on guesses that are unlikely for now, so there age counts for more.
        cost = a * b / (a + b) * distance * (distance if row == ALARM else 1.0)
        if cost < least:
            least, at = cost, i
    a, b = state.weight[row, at] + _LEAST_WEIGHT, state.weight[row, at + 1] + _LEAST_WEIGHT
    newer = b / (a + b)
    state.weight[row, at] = a + b
    state.size[row, at] += newer * (state.size[row, at + 1] - state.size[row, at])
    for i in range(at + 1, NEWEST):
        state.weight[row, i], state.size[row, i] = state.weight[row, i + 1], state.size[row, i + 1]
    for cell in cells:
        cell.total[row, at] += newer * (cell.total[row, at + 1] - cell.total[row, at])
        for i in range(at + 1, NEWEST):
            cell.total[row, i] = cell.total[row, i + 1]
    if row == ESTIMATE:
        state.hazard[at] += newer * (state.hazard[at + 1] - state.hazard[at])
        for i in range(at + 1, NEWEST):
            state.hazard[i] = state.hazard[i + 1]
