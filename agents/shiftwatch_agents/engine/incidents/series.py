"""Judges one bucket of one series, and learns from it."""

import math

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.incidents.state import (
    BASELINES,
    COUNT,
    DOWN,
    GAUSSIAN,
    JUMP,
    LONG,
    SHARE,
    UP,
    VIEWS,
    WINDOWS,
)
from shiftwatch_agents.engine.incidents.surprise import TINY, departure, matters

WARM_UP = 16  # buckets with events before anything is judged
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
def judge(
    rules: Record,
    series: Record,
    views: Record,
    x: float,
    n: float,
    shape: float,
    known: float,
    doubt: float,
    floor: float,
    scores: Record,
) -> float:
    """Sets each view's signed score, of which 1 is an alarm. Returns `x` without its extremes.

    `doubt` is variance that is added to what was learnt, and `floor` the least threshold.
    """
    family, long, tune = rules.family, views[LONG], rules.tune
    level, noise = long.level, series.noise
    usual = level * n if family == COUNT else 0.0
    e_long = expect(rules, long, level, n, shape)
    low, high = plausible(rules, series, n, e_long)
    is_sure = low == high
    # Early buckets fade fast, since they were judged without cycles.
    gain = max(3 / (series.count + 4), 1 / (tune[0] * rules.memory))
    size, chance = departure(family, x, n, min(max(x, low), high), usual, known)
    z_long = size / math.sqrt(noise * chance + long.wander + doubt + TINY)
    tamed = x
    if abs(z_long) > tune[1] and series.count > WARM_UP and not series.relearning:
        edge = min(max(x, low), high)
        tamed = edge + (x - edge) * tune[1] / abs(z_long)
    youth = 1 + tune[2] / (series.count + 4)
    for index in range(VIEWS):
        view, rests_on, e = views[index], known, e_long
        if index < LONG:
            rests_on = _set_recent_level(rules, series, view, long, known, doubt)
            e = expect(rules, long, view.level, n, shape)
        view.last_expected = e / n
        least, most = (e, e) if is_sure else (min(e, low), max(e, high))
        if index == JUMP and view.base_n > 0 and family != GAUSSIAN:
            flat = expect(rules, long, view.level, n, view.base_b / view.base_n)
            least, most = min(least, flat), max(most, flat)
        keep = 1 - 1 / min(WINDOWS[index], rules.memory / 4)
        view.x, view.n, view.n2 = view.x * keep + x, view.n * keep + n, view.n2 * keep * keep + n
        view.e, view.low = view.e * keep + e, view.low * keep + least
        view.high = view.high * keep + most
        nearest = min(max(view.x, view.low), view.high)
        worth = view.n / view.n2  # a fading window varies less than its sums suggest
        if family != GAUSSIAN and view.x > nearest:
            worth = min(worth, 1.4)  # but a burst in its last bucket has not faded
        scale = worth * view.n / n
        size, chance = departure(
            family, worth * view.x, worth * view.n, worth * nearest, scale * usual, rests_on
        )
        extra = doubt if index >= LONG else doubt * tune[3] * index
        z = size / math.sqrt(noise * chance + view.wander + extra + TINY)
        side = UP if z > 0 else DOWN
        own = view.usual[side] + tune[4] * max(view.usual[1 - side] - view.usual[side], 0.0)
        margin = rules.margin * (tune[5] if index >= LONG else tune[6] if index == JUMP else 1.0)
        threshold = max(floor * youth, margin * own, tune[7] * view.record[side])
        scores[index] = z / threshold
        if abs(z) > threshold:
            is_return = index < LONG and z * z_long < tune[8] * abs(z)
            if is_return or not matters(rules, view.x / view.n, view.e / view.n):
                scores[index] = 0.0
        if series.count >= 4 and not series.relearning:
            view.top[side] = max(view.top[side], abs(z))
        if is_sure and series.count > 0 and not series.relearning:
            _learn_variance(rules, series, view, index, z, worth, rests_on, gain)
        is_needed = series.count < WARM_UP or series.relearning > 0
        if index < LONG or (index == LONG and (is_sure or is_needed)):
            _learn_level(rules, view, index, x if index == JUMP else tamed, n, shape)
    series.count += 1
    series.in_block += 1
    if series.in_block >= min(rules.block, 8 + series.count / 3):
        _learn_extremes(rules, series, views, floor)
    return tamed


@kernel(allocates=False)
def _set_recent_level(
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
def _learn_level(rules: Record, view: Record, index: int, x: float, n: float, shape: float) -> None:
    keep = 1 - 1 / min(BASELINES[index], rules.memory)
    is_added = rules.family == GAUSSIAN
    view.base_x = view.base_x * keep + (x - n * shape if is_added else x)
    view.base_b = view.base_b * keep + (n if is_added else n * shape)
    view.base_n = view.base_n * keep + n


@kernel(allocates=False)
def _learn_variance(
    rules: Record,
    series: Record,
    view: Record,
    index: int,
    z: float,
    worth: float,
    known: float,
    gain: float,
) -> None:
    """The jump from bucket to bucket gives the noise. What other views show beyond it is wander."""
    if rules.family == GAUSSIAN:
        information, variance = view.n, view.n
    else:
        information = variance = max(view.e, TINY)
        if rules.family == SHARE:
            information = variance = max(view.e * (1 - view.e / view.n), TINY)
    limit = rules.tune[9] if series.count > WARM_UP else 100.0
    square = z * z if abs(z) < limit else limit * (2 * abs(z) - limit)
    chance = 1 / (worth * information) + 1 / known
    if index == JUMP:
        sample = (view.x - view.e) ** 2 / (variance * (1 + information / known))
        sample *= square / (z * z) if abs(z) > limit else 1.0
        weight = 1.0 if rules.family == GAUSSIAN else variance / (variance + series.noise)
        series.noise_weight = series.noise_weight * (1 - gain) + weight
        series.noise += weight / series.noise_weight * (sample - series.noise)
        size = abs(view.level)
        least = (1e-6 * size) ** 2 if rules.family == GAUSSIAN else 1e-6 * size * rules.is_volume
        series.noise = max(series.noise, rules.least_noise, least)
        return
    # The mean of the precision, since near-empty buckets would swamp that of the variance.
    view.chance = chance if view.chance == 0 else 1 / ((1 - gain) / view.chance + gain / chance)
    total = series.noise * chance + view.wander
    weight = min(((series.noise * view.chance + view.wander) / total) ** 2, 2.0)
    by_chance = 1.0 if rules.family == GAUSSIAN else 1 + 0.2 * series.noise * chance / total
    view.wander = max(view.wander + min(gain * weight, 0.5) * (square - by_chance) * total, 0.0)


@kernel(allocates=False)
def _learn_extremes(rules: Record, series: Record, views: Record, floor: float) -> None:
    tune = rules.tune
    series.in_block = 0
    for view in views:
        view.blocks += 1
        gain = max(2 / (view.blocks + 1), 1 / tune[10])
        for side in range(2):
            top = min(view.top[side], tune[11] * max(view.usual[side], 2.0))
            view.usual[side] += gain * (top - view.usual[side])
            faded = view.record[side] * (1 - 1 / tune[13])
            view.record[side] = max(faded, min(view.top[side], tune[14] * max(faded, floor)))
            view.top[side] = 0.0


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
        view.e, view.low, view.high = view.e * keep, view.low * keep, view.high * keep
