"""A level's latest values, and its own unit: the reach.

A value further than the reach from what was expected counts as if it were just that far. The
reach is a multiple of the typical gap between values, about 3.7 standard deviations if they are
normal. All else is measured in reaches, so no result depends on the values' unit.
"""

import math

from shiftwatch._compile import Record
from shiftwatch._methods.auto.compiling import inlined, part

RECENT = 24
_GAPS_PER_REACH = 5.0
_REACH_MEMORY = 512
_LEAST_GAP = 1e-200


@inlined
def recent(state: Record, index: int, ago: int) -> float:
    return state.recent[(index - ago) % RECENT]


@inlined
def within(value: float, centre: float, reach: float) -> float:
    return min(max(value, centre - reach), centre + reach)


@part
def update_reach(state: Record, gap: float) -> None:
    """Follow the geometric mean of the gaps, which neither a step nor an outlier moves much.

    Ties are left out, so that the reach of a series of mostly zeros does not shrink to nothing.
    """
    if gap > _LEAST_GAP:
        state.gaps = min(state.gaps + 1.0, _REACH_MEMORY)
        state.reach = state.reach or _GAPS_PER_REACH * gap
        ratio = min(max(_GAPS_PER_REACH * gap / state.reach, 0.05), 10.0)
        state.reach *= ratio ** (1 / state.gaps)


@part
def first_reach(state: Record, index: int) -> float:
    """From the median of the first few values' gaps that are not ties; 0 if all are."""
    median = math.inf
    for i in range(index):
        gap, not_above, count = abs(state.recent[i + 1] - state.recent[i]), 0, 0
        for j in range(index):
            other = abs(state.recent[j + 1] - state.recent[j])
            count += other > _LEAST_GAP
            not_above += _LEAST_GAP < other <= gap
        if gap > _LEAST_GAP and 2 * not_above >= count:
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
