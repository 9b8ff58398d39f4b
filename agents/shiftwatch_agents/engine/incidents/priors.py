"""What a series takes from wider scopes, and what cannot be known of it yet."""

import math

import numpy as np

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.incidents import tuning
from shiftwatch_agents.engine.incidents.cycles import (
    DAY,
    NOTHING,
)
from shiftwatch_agents.engine.incidents.state import (
    COUNT,
    FREE,
    GAUSSIAN,
    LONG,
    NONE,
    RECENT,
    ROOT,
    SHARE,
    SOLE,
    Arrays,
)
from shiftwatch_agents.engine.incidents.surprise import TINY

_HOUR = 3600.0


@kernel(allocates=False)
def borrow(state: Arrays, row: int, channel: int) -> tuple[float, int]:
    """Sets a series' shape from its parents'. Returns its own fields' effect, and their epoch."""
    series, root = state.series[row, channel], state.series[ROOT, channel]
    series.roughness = 1.0
    if row == ROOT:
        series.shape = series.low = series.high = 0.0
        return 0.0, 0
    effect, weights, shape, epoch = 0.0, TINY, 0.0, root.epoch
    series.low, series.high = root.low, root.high
    for parent in state.scopes[row].parents:
        if parent != NONE:
            other = state.series[parent, channel]
            effect += other.effect
            if parent != row:
                weight = other.distinct**2
                weights, shape = weights + weight, shape + weight * (other.shape - root.shape)
                series.low, series.high = min(series.low, other.low), max(series.high, other.high)
                epoch += other.is_mature
    series.shape = root.shape + shape / weights
    return effect, epoch


@kernel(allocates=False)
def prior_of(state: Arrays, row: int, channel: int, own_effect: float) -> tuple[float, float]:
    """The level of a series that has had no events, and the variance of that guess."""
    rules, long = state.rules[0], state.views[row, channel, LONG]
    if row == ROOT or rules.is_volume:
        if rules.family == SHARE:
            return 0.5, 2.0 * state.series[row, channel].noise
        series = state.series[row, channel]
        now = series.x[SOLE] / max(state.scopes[row].n[SOLE], TINY)
        if rules.family == COUNT:  # half an event more than it has had
            return 1e100 if long.base_b > 0 else max(now, 0.0) + series.noise / 2, 2.0
        return now if long.base_b == 0 else 0.0, 1e200
    level = state.views[ROOT, channel, LONG].level
    spread = state.tiers[state.scopes[row].tier].spread
    if rules.family == GAUSSIAN:
        return level + own_effect, spread
    return min(level * math.exp(own_effect), 1.0), spread


@kernel(allocates=False)
def doubt_of(rules: Record, series: Record, long: Record, n: float, spread: float) -> float:
    """Variance for what cannot be known yet: a first day's cycle, a newcomer's level."""
    if rules.family != GAUSSIAN:
        doubt = tuning.COUNT_DOUBT**2
    elif rules.is_lone or rules.is_volume:
        doubt = (tuning.LEVEL_DOUBT * long.level) ** 2
    else:
        doubt = (tuning.LEVEL_DOUBT + 0.1 * series.irregularity) ** 2
    if series.epoch:  # wander from day to day takes days to show
        doubt *= (not rules.is_lone) / (1 + series.age / DAY) ** 2
    if rules.is_volume:  # an incident's usual share of this scope is only an estimate
        size = abs(long.level) if rules.family == GAUSSIAN else 1.0
        return doubt + (0.3 * size * (1 - n) / n) ** 2
    return doubt + spread / (2 + series.count) ** 2


@kernel(allocates=False)
def doubt_first_night(series: Record, local: float) -> None:
    """Traffic that began this morning may keep office hours."""
    hour = local % DAY / _HOUR
    if series.count == 0:
        series.first_hour = int(hour)
    is_night = hour >= 16 or series.age > 10 * _HOUR
    if 6 <= series.first_hour <= 10 and is_night and not series.is_mature:
        series.low = NOTHING


@kernel(allocates=False)
def learn_effects(state: Arrays, touched: np.ndarray) -> None:
    """One Newton step on each field value's and each key's effect, against the whole bucket."""
    rules, whole = state.rules[0], state.scopes[ROOT]
    if whole.n[FREE] <= 0 or rules.is_lone:
        return
    is_added, sharers = rules.family == GAUSSIAN, rules.fields + 1
    for channel in range(0 if rules.quantile > 0 else rules.channels):
        root, level = state.series[ROOT, channel], state.views[ROOT, channel, RECENT].level
        if root.ignored_for > 0:
            continue
        if is_added:
            found = root.x[FREE] - root.makeup[FREE]
            base = (found + 3 * (level + root.shape)) / (whole.n[FREE] + 3)
        else:
            base = (root.x[FREE] + 3) / (root.makeup[FREE] + 3 / (level * math.exp(root.shape)))
        for row in touched:
            scope, series = state.scopes[row], state.series[row, channel]
            n = scope.n[FREE]
            if series.suspect_for > 0 and series.count < 200:
                continue
            if scope.parents[0] != row or n <= 0 or state.tiers[scope.tier].size < 2:
                continue
            e = series.makeup[FREE] + n * base if is_added else series.makeup[FREE] * base
            weight = n if is_added else min(e, n)
            series.effect_weight = series.effect_weight * (1 - 0.4 / rules.memory) + weight
            total = series.effect_weight + (sharers - 1) * weight + (1.0 if is_added else 3.0)
            step = (series.x[FREE] - (e if is_added else weight)) / total
            series.effect += step if is_added else math.log1p(step)
