"""A level's latest values, and its own unit: the reach.

A value further than the reach from what was expected counts as if it were just that far. The
reach is a multiple of the typical gap between values, about 3.7 standard deviations if they are
normal. All else is measured in reaches, so no result depends on the values' unit.
"""

import math

import numpy as np

from shiftwatch._compile import Record
from shiftwatch._methods.auto.compiling import inlined, part

RECENT = 24
_GAPS_PER_REACH = 5.0
_REACH_MEMORY = 1e7  # a wavering reach would move the mean of skewed values
_LEAST_GAP = 1e-200


@inlined
def recent(state: Record, index: int, ago: int) -> float:
    return state.recent[(index - ago) % RECENT]


@inlined
def gap_at(state: Record, index: int, lag: int) -> float:
    return abs(state.recent[index % RECENT] - state.recent[(index - lag) % RECENT])


@inlined
def within(value: float, centre: float, reach: float) -> float:
    return min(max(value, centre - reach), centre + reach)


@part
def update_reach(state: Record, gap: float) -> None:
    """Follow the geometric mean of the gaps, which neither a step nor an outlier moves much.

    Ties are left out, so that the reach of a series of mostly zeros does not shrink to nothing.
    """
    if gap > _LEAST_GAP:
        # A constant series takes its reach from the first gap, which may have been an outlier's.
        if not state.reach or (state.gaps <= 4 and gap < state.reach / 100):
            state.reach = _GAPS_PER_REACH * gap
        state.gaps = min(state.gaps + 1.0, _REACH_MEMORY)
        ratio = min(max(_GAPS_PER_REACH * gap / state.reach, 0.05), 10.0)
        state.reach *= ratio ** (1 / state.gaps)


@part
def recent_reach(state: Record, index: int, count: int, least_gaps: np.int64) -> float:
    """From the median gap between the latest `count` values; 0 if too many are ties."""
    median = math.inf
    for i in range(count - 1):
        gap, not_above, gaps = gap_at(state, index - i, 1), 0, 0
        for j in range(count - 1):
            other = gap_at(state, index - j, 1)
            gaps += other > _LEAST_GAP
            not_above += _LEAST_GAP < other <= gap
        if gap > _LEAST_GAP and 2 * not_above >= gaps >= least_gaps:
            median = min(median, gap)
    return _GAPS_PER_REACH * median if median < math.inf else 0.0


@part
def recent_level(state: Record, index: int, count: int) -> float:
    """The mean of the latest `count` values, each within reach of their median."""
    median, total = math.inf, 0.0
    for i in range(count):
        value, not_above = recent(state, index, i), 0
        for j in range(count):
            not_above += recent(state, index, j) <= value
        if 2 * not_above >= count:
            median = min(median, value)
    for i in range(count):
        total += within(recent(state, index, i) - median, 0.0, state.reach)
    return median + total / count
