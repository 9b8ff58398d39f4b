"""Judges one bucket of one series, and learns from it."""

import math

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.incidents.cycles import DAY
from shiftwatch_agents.engine.incidents.state import (
    BASELINES,
    COUNT,
    DOWN,
    GAUSSIAN,
    JUMP,
    LONG,
    RECENT,
    SETTLED,
    SHARE,
    UP,
    VIEWS,
    WINDOWS,
)
from shiftwatch_agents.engine.incidents.surprise import TINY, departure, matters

WARM_UP = 16  # buckets with events before anything is judged
_PRIOR_WEIGHT = 4.0  # of the noise as it stands, in buckets or events
_LONGEST_PAUSE = 30  # buckets without learning, while evidence gathers
_NEWCOMER = 200  # buckets, before which a few odd ones would move its level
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
    is_young: bool,
    scores: Record,
) -> tuple[float, float]:
    """Sets each view's signed score, of which 1 is an alarm.

    `doubt` is variance that is added to what was learnt, and `floor` the least threshold.
    Returns `x` without its extremes, and the z-score of its jump.
    """
    family, long, tune = rules.family, views[LONG], rules.tune
    usual = long.level * n if family == COUNT else 0.0
    e_long = expect(rules, long, long.level, n, shape)
    low, high = plausible(rules, series, n, e_long)
    is_sure, edge, jump = low == high, min(max(x, low), high), 0.0
    # Early buckets fade fast, since they were judged without cycles.
    gain = max(3 / (series.count + 4), 1 / rules.memory)
    size, chance = departure(family, x, n, edge, usual, known)
    z_long = size / math.sqrt(series.noise * chance + long.wander + doubt + TINY)
    tamed, z_own = x, size / math.sqrt(series.noise * chance + views[RECENT].wander + TINY)
    is_paused = 0 < series.suspect_for <= _LONGEST_PAUSE and not (is_young or series.relearning)
    if abs(z_long) > tune[1] and series.count > WARM_UP and not series.relearning:
        tamed = edge + (x - edge) * tune[1] / abs(z_long)
    is_covered = rules.is_plain and series.covered_for > 0
    for index in range(VIEWS):
        view, rests_on, e = views[index], known, e_long
        if index < LONG:
            rests_on = _set_recent_level(rules, series, view, long, known, doubt)
            e = expect(rules, long, view.level, n, shape)
        view.last_expected, view.level = e / n, view.level if index < LONG else long.level
        least, most = (e, e) if is_sure else (min(e, low), max(e, high))
        if index == JUMP and view.base_n > 0 and family != GAUSSIAN:
            flat = expect(rules, long, view.level, n, view.base_b / view.base_n)
            least, most = min(least, flat), max(most, flat)
        keep = 1 - 1 / min(WINDOWS[index], rules.memory / 4)
        if index == RECENT and tune[25] >= rules.is_plain:  # a run of odd buckets is added up
            keep = 1.0 * (abs(view.z) > 2.5 and z_own * view.z > 1.5 * abs(view.z))
            keep *= (x - e) * view.z > 0 and view.n2 < 8 * n
        view.x, view.n, view.n2 = view.x * keep + x, view.n * keep + n, view.n2 * keep * keep + n
        view.e, view.low = view.e * keep + e, view.low * keep + least
        view.high = view.high * keep + most
        nearest = min(max(view.x, view.low), view.high)
        worth = view.n / view.n2  # a fading window varies less than its sums suggest
        if family != GAUSSIAN and view.x > nearest:
            worth = min(worth, 1.4)  # but a burst in its last bucket has not faded
        size, chance = departure(
            family,
            worth * view.x,
            worth * view.n,
            worth * nearest,
            worth * view.n / n * usual,
            rests_on,
        )
        extra = doubt if index >= LONG else doubt * tune[3] * index
        spread = math.sqrt(series.noise * chance + view.wander + extra + TINY)
        view.z = z = size / spread
        jump = z if index == JUMP else jump
        scores[index] = score = _score(rules, series, view, index, z, spread, floor)
        if abs(score) > 1:
            is_return = index < LONG and z * z_long < tune[8] * abs(z)
            if is_return or not matters(rules, view.x / view.n, view.e / view.n):
                scores[index] = 0.0
        is_usable = is_sure and series.count > (0 if index == JUMP else 3) and not series.relearning
        is_usable = is_usable and not is_paused and (index != RECENT or keep == 0)
        if is_usable and (abs(score) <= 1 or rules.is_plain or is_young):
            # A fault that has just begun must not raise its own threshold.
            limit = 100.0 if is_young else tune[9] if rules.is_plain else 3.0
            pace = gain if is_young or rules.is_plain or abs(z) < 4 else gain / 4
            _learn_variance(rules, series, view, index, z, worth, rests_on, pace, limit)
        is_needed = series.count < WARM_UP or series.relearning > 0
        if is_paused and index > JUMP and series.count < _NEWCOMER:
            continue
        if index == JUMP or (index <= LONG and (is_sure or is_needed) and not is_covered):
            _learn_level(rules, view, index, x if index == JUMP else tamed, n, shape)
        elif index < LONG and not is_covered:
            _learn_level(rules, view, index, 0.0, 0.0, shape)
    series.count += 1
    series.in_block += 1
    lasting = max(abs(views[RECENT].z), abs(views[SETTLED].z), abs(views[LONG].z))
    series.suspect_for = series.suspect_for + 1 if lasting > 3 and not rules.is_plain else 0.0
    if series.in_block >= min(rules.block, 6 + series.count / 3) and not is_paused:
        _learn_extremes(rules, series, views)
    return tamed, jump


@kernel(allocates=False)
def _score(
    rules: Record, series: Record, view: Record, index: int, z: float, spread: float, floor: float
) -> float:
    """A view's z-score over its threshold. It also notes the extremes that thresholds follow."""
    tune, side, size = rules.tune, UP if z > 0 else DOWN, abs(z) * spread
    plain = abs(z) / (series.roughness if index < LONG else 1.0)
    if rules.family == GAUSSIAN and not rules.is_plain:  # one stray value is no incident
        freedom = 6 * view.n / max(series.irregularity, 0.03) * (4 if rules.quantile > 0 else 1)
        plain = math.sqrt(freedom * math.log1p(plain * plain / freedom))
    if rules.quantile > 0:  # a bucket's quantile is erratic, so the events beyond it must agree
        keep, share = 1 - 1 / WINDOWS[index], min(max(series.share_above, 1e-4), 1 - 1e-4)
        view.above, view.trials = (
            view.above * keep + series.above,
            view.trials * keep + series.trials,
        )
        odds, chance = departure(SHARE, view.above, view.trials, view.trials * share, 0.0, 1e6)
        plain = min(plain, max(math.copysign(1.0, z) * odds, 0.0) / math.sqrt(chance))
    usual = view.usual[side] + tune[4] * max(view.usual[1 - side] - view.usual[side], 0.0)
    margin = rules.margin * (tune[5] if index >= LONG else tune[6] if index == JUMP else 1.0)
    threshold = max(floor, margin * (usual - tune[0] * rules.chance_extreme))
    if rules.is_plain:  # nor is what is small beside the daily swing, or beside recent spikes
        swing = min(tune[14] * math.sqrt(series.distinct), tune[24] * abs(view.e / view.n))
        swing = swing / spread if index < LONG else 0.0
        faded = view.record[side] * (
            1 - rules.bucket_seconds / (tune[13] * DAY + rules.bucket_seconds)
        )
        view.record[side] = max(faded, min(size, 30 * threshold * spread) * (series.count > 4))
        threshold = max(math.hypot(threshold, swing), tune[7] * faded / spread)
    if series.count >= 4 and not series.relearning:
        view.top[side] = max(view.top[side], plain)
    return math.copysign(plain / threshold, z)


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
    limit: float,
) -> None:
    """The jump from bucket to bucket gives the noise. What other views show beyond it is wander."""
    if rules.family == GAUSSIAN:
        information, variance = view.n, view.n
    else:
        information = variance = max(view.e, TINY)
        if rules.family == SHARE:
            information = variance = max(view.e * (1 - view.e / view.n), TINY)
    square, chance = min(z * z, limit * limit), 1 / (worth * information) + 1 / known
    if rules.is_plain and index < SETTLED and abs(z) > limit:  # its spikes may be ordinary
        square = min(limit * (2 * abs(z) - limit), max(100.0, square))
    if index == JUMP:
        _learn_noise(rules, series, view, variance * (1 + information / known), square, gain)
        return
    # The mean of the precision, since near-empty buckets would swamp that of the variance.
    view.chance = chance if view.chance == 0 else 1 / ((1 - gain) / view.chance + gain / chance)
    total = series.noise * chance + view.wander
    weight = min(((series.noise * view.chance + view.wander) / total) ** 2, 2.0)
    if rules.family != GAUSSIAN:  # a thin bucket can say little about wander
        weight *= min(4 * (view.wander + 0.02) / total, 1.0)
    by_chance = 1.0 if rules.family == GAUSSIAN else 1 + 0.2 * series.noise * chance / total
    view.wander = max(view.wander + min(gain * weight, 0.5) * (square - by_chance) * total, 0.0)


@kernel(allocates=False)
def _learn_noise(
    rules: Record, series: Record, view: Record, variance: float, square: float, gain: float
) -> None:
    """`square` is the jump's squared z-score, with a limit. The sample is held to about that."""
    weight = 1.0 if rules.family == GAUSSIAN else variance / (variance + series.noise)
    sample = min((view.x - view.e) ** 2 / variance, series.noise * max(square, 1.0) / weight)
    series.noise_weight = series.noise_weight * (1 - gain) + weight
    series.noise += weight / (series.noise_weight + _PRIOR_WEIGHT) * (sample - series.noise)
    series.late_noise += max(1 / series.count, 0.25) * (sample - series.late_noise)
    is_steady = rules.family == GAUSSIAN or (rules.family == COUNT and series.irregularity < 0.3)
    if is_steady and 8 <= series.count < 64:  # the first guess may be far too high
        series.noise = min(series.noise, 10 * series.late_noise)
    size = abs(view.level)
    least = 1e-9 * size * rules.is_volume
    if rules.family == GAUSSIAN:  # values that move in steps are not known more finely
        least = (1e-6 * size) ** 2 + (0.4 * series.resolution * min(series.moves / 4, 1.0)) ** 2
    series.noise = max(series.noise, rules.least_noise, least)


@kernel(allocates=False)
def _learn_extremes(rules: Record, series: Record, views: Record) -> None:
    tune = rules.tune
    series.in_block = 0
    for view in views:
        view.blocks += 1
        gain = max(2 / (view.blocks + 1), 1 / tune[10])
        for side in range(2):
            top = min(view.top[side], tune[11] * max(view.usual[side], 2.0))
            view.usual[side] += gain * (top - view.usual[side])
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
        view.above, view.trials = view.above * keep, view.trials * keep
        view.e, view.low, view.high = view.e * keep, view.low * keep, view.high * keep
