"""A level's latest values, and its own unit: the winsorising limit.

A value further than the limit from what was expected counts as if it were just that far. The limit
is a multiple of the typical gap between values. All else is measured in limits, so no result
depends on the values' unit.

A count is a level too: its share, with the noise of a binomial on top. `binomial` is the variance
of one trial; it is 0 for a plain level, whose values are one trial each.
"""

import math

import numpy as np

from shiftwatch._compile import Record
from shiftwatch._methods.auto.compiling import inlined, part
from shiftwatch._methods.auto.constants import (
    CHANCE_ERRORS,
    COUNT_LIMITS,
    DEVIATIONS_PER_LIMIT,
    GAPS_PER_LIMIT,
    MOST_GAP_RATIO,
    RECENT,
)

_LEAST_GAP = 1e-200
_LOG_STEPS = 1500  # so that the logarithm of any count fits in two bytes


@inlined
def _place(state: Record, ago: int) -> np.uint64:
    return np.uint64(state.seen - 1 - ago) % np.uint64(RECENT)


@inlined
def recent(state: Record, ago: int) -> float:
    return state.recent[_place(state, ago)]


@inlined
def trials_of(state: Record, ago: int) -> float:
    logarithm = state.log_trials[_place(state, ago)]
    return math.exp(logarithm / _LOG_STEPS) if logarithm else 1.0


@inlined
def append(state: Record, value: float, trials: float) -> None:
    state.seen += 1
    state.recent[_place(state, 0)] = value
    state.log_trials[_place(state, 0)] = math.log(trials) * _LOG_STEPS + 0.5 if trials > 1 else 0


@inlined
def within(value: float, centre: float, limit: float) -> float:
    return min(max(value, centre - limit), centre + limit)


@inlined
def median_of_three(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@inlined
def limit_for(state: Record, binomial: float, trials: float) -> float:
    """A count's limit is at least a few trials, or rare events would all be outliers."""
    if not binomial:
        return state.limit
    chance = (binomial + 1 / trials) / trials + binomial / state.baseline_size
    return math.sqrt(state.limit**2 + DEVIATIONS_PER_LIMIT**2 * chance)


@inlined
def score_limit(state: Record, binomial: float, trials: float) -> float:
    """The unit of scores. A count gets more room, since its estimate should be the true share."""
    return limit_for(state, binomial, trials) * (COUNT_LIMITS if binomial else 1.0)


@inlined
def chance_for(binomial: float, trials: float) -> float:
    """How far from the truth a count may well be, beyond the key's own noise; 0 for a level."""
    return CHANCE_ERRORS * math.sqrt(binomial / trials)


@inlined
def weight_for(state: Record, binomial: float, trials: float) -> float:
    """How many independent trials would be as precise: the effective sample size."""
    if not binomial:
        return 1.0
    return 1 / (1 / trials + (state.limit / DEVIATIONS_PER_LIMIT) ** 2 / binomial)


@part
def update_limit(state: Record, gap: float, limit: float) -> float:
    """Follow the geometric mean of the gaps, which neither a step nor an outlier moves much.

    `limit` is that of the values behind `gap`. Ties are left out, so that the limit of a series
    of mostly zeros does not shrink to nothing. Returns the factor by which it was adjusted.
    """
    if gap <= _LEAST_GAP:
        return 1.0
    ratio = GAPS_PER_LIMIT * gap / limit
    # A constant series takes its limit from the first gap, which may have been an outlier's.
    if not state.limit or (state.gaps < RECENT / 4 and ratio < 1 / MOST_GAP_RATIO**2):
        state.limit, state.gaps = GAPS_PER_LIMIT * gap, state.gaps + 1
        return 1.0
    worth = (state.limit / limit) ** 2  # a gap between small counts is mostly chance
    state.gaps += worth
    growth = min(max(ratio, 1 / MOST_GAP_RATIO), MOST_GAP_RATIO) ** (worth / state.gaps)
    state.limit *= growth
    return float(growth)


@part
def recent_trials(state: Record, count: int) -> float:
    """Their harmonic mean, which gives the mean variance of the latest `count` values."""
    total = 0.0
    for ago in range(count):
        total += 1 / trials_of(state, ago)
    return count / total


@part
def recent_noise(state: Record, count: int) -> tuple[float, float]:
    """The limit that the median gap between the latest `count` values gives, and their variance in
    squared limits. Both are 0 if the values are all the same."""
    median = math.inf
    for i in range(count - 1):
        gap, not_above, gaps = abs(recent(state, i) - recent(state, i + 1)), 0, 0
        for j in range(count - 1):
            other = abs(recent(state, j) - recent(state, j + 1))
            gaps += other > _LEAST_GAP
            not_above += _LEAST_GAP < other <= gap
        if gap > _LEAST_GAP and 2 * not_above >= gaps:
            median = min(median, gap)
    if median == math.inf:
        return 0.0, 0.0
    limit, squares = GAPS_PER_LIMIT * median, 0.0
    for i in range(count - 1):
        squares += min(abs(recent(state, i) - recent(state, i + 1)) / limit, 1.0) ** 2
    return limit, squares / (2 * (count - 1))


@part
def recent_level(state: Record, count: int, binomial: float) -> tuple[float, float]:
    """The mean of the latest `count` values, winsorised about their median; and their weight."""
    median, total, size = math.inf, 0.0, 0.0
    for i in range(count):
        balance = 0.0
        for j in range(count):
            weight = weight_for(state, binomial, trials_of(state, j))
            balance += weight if recent(state, j) <= recent(state, i) else -weight
        if balance >= 0:
            median = min(median, recent(state, i))
    for i in range(count):
        trials = trials_of(state, i)
        weight = weight_for(state, binomial, trials)
        total += weight * within(recent(state, i) - median, 0.0, limit_for(state, binomial, trials))
        size += weight
    return median + total / size, size
