"""A series' level over several spans, and what it lets us expect."""

import math

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.incidents.state import (
    BASELINES,
    COUNT,
    GAUSSIAN,
    LONG,
    SETTLED,
    SHARE,
    VIEWS,
    WINDOWS,
)
from shiftwatch_agents.engine.incidents.surprise import TINY

_NO_TRAFFIC = -2.5  # as a log ratio


@kernel(allocates=False)
def expect(rules: Record, long: Record, level: float, n: float, shape: float) -> float:
    """The sum that `n` events at `level` should have. For a count, `shape` is a factor."""
    if rules.family == GAUSSIAN:
        return n * (level + shape)
    if rules.family == COUNT:
        return n * level * shape
    others = (long.base_n - long.base_x + 0.5) / (long.base_n + 1)
    return n * min(level * shape, 1 - max(others, 1e-9) / 4)


@kernel(allocates=False)
def plausible(rules: Record, series: Record, n: float, e: float) -> tuple[float, float]:
    """The range of sums that the cycles leave open, around `e`."""
    if series.low == 0 and series.high == 0:
        return e, e
    if rules.family == GAUSSIAN:
        return e + n * series.low, e + n * series.high
    low = 0.0 if series.low < _NO_TRAFFIC else e * math.exp(series.low)
    high = e * math.exp(min(series.high, 30.0))
    return low, max(e, min(high, 0.999 * n)) if rules.family == SHARE else high


@kernel(allocates=False)
def set_level(rules: Record, series: Record, long: Record, prior: float, spread: float) -> float:
    """Shrinks the long-run level toward `prior`. Returns the count that it then rests on."""
    if rules.family == GAUSSIAN and long.base_b == 0:
        long.level = prior
        return series.noise / spread + 1e-9
    if rules.family == GAUSSIAN:
        weight = series.noise / spread
        long.level = prior + (long.base_x - prior * long.base_b) / (long.base_b + weight + TINY)
        return long.base_b + weight + 1e-9
    count = series.noise / spread
    long.level = (long.base_x + count) / (long.base_b + count / max(prior, TINY))
    return long.base_x + count


@kernel(allocates=False)
def set_recent_level(
    rules: Record, series: Record, view: Record, long: Record, known: float, doubt: float
) -> float:
    """Shrinks a view's level toward the long-run one, the more so the less the series wanders."""
    count = 1 / ((long.wander + doubt) / series.noise + 1 / known + 0.25 * long.chance)
    if rules.family == GAUSSIAN:
        view.level = long.level + (view.base_x - long.level * view.base_b) / (view.base_b + count)
        return view.base_b + count
    view.level = (view.base_x + count) / (view.base_b + count / max(long.level, TINY))
    return view.base_x + count


@kernel(allocates=False)
def learn_level(rules: Record, view: Record, index: int, x: float, n: float, shape: float) -> None:
    """Adds a bucket to the sums behind a view's level."""
    keep = 1 - 1 / min(BASELINES[index], rules.memory)
    is_added = rules.family == GAUSSIAN
    view.base_x = view.base_x * keep + (x - n * shape if is_added else x)
    view.base_b = view.base_b * keep + (n if is_added else n * shape)
    view.base_n = view.base_n * keep + n


@kernel(allocates=False)
def return_to_former(rules: Record, series: Record, views: Record) -> None:
    """Takes the level from before a new normal back, once the series is near it again."""
    long, window = views[LONG], views[SETTLED]
    if long.base_b > 0.9 * series.former_b:  # the new level is now as well known
        series.former_b = 0.0
    if series.former_b <= 0 or window.n < 1.5 * window.n2 or window.e == 0:
        return
    former = series.former_x / series.former_b
    if rules.family == GAUSSIAN:
        now = window.level + (window.x - window.e) / window.n
    else:
        now = window.level * window.x / window.e
    is_toward = long.z * (former - long.level) > 2 * abs(former - long.level)
    if is_toward and 4 * abs(now - former) < abs(long.level - former):
        long.base_x, long.base_b, long.base_n = series.former_x, series.former_b, series.former_n
        series.effect, series.former_b = series.former_effect, 0.0
        fade_recent(views, 1e9)


@kernel(allocates=False)
def fade_recent(views: Record, missed: float) -> None:
    """After a gap of `missed` buckets, recent levels and windows say less."""
    fade_windows(views, missed)
    for index in range(LONG):
        view, keep = views[index], math.exp(-10 * missed / BASELINES[index])
        view.base_x, view.base_b = view.base_x * keep, view.base_b * keep
        view.base_n *= keep


@kernel(allocates=False)
def fade_windows(views: Record, missed: float) -> None:
    """As if `missed` buckets had passed."""
    for index in range(VIEWS):
        view, keep = views[index], math.exp(-missed / WINDOWS[index])
        view.x, view.n, view.n2 = view.x * keep, view.n * keep, view.n2 * keep * keep
        view.above, view.trials = view.above * keep, view.trials * keep
        view.e, view.low, view.high = view.e * keep, view.low * keep, view.high * keep
