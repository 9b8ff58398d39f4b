"""Judges one bucket of one series in each view, and learns from it."""

import math

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.incidents import tuning
from shiftwatch_agents.engine.incidents.levels import (
    expect,
    learn_level,
    plausible,
    set_recent_level,
)
from shiftwatch_agents.engine.incidents.state import (
    COUNT,
    GAUSSIAN,
    JUMP,
    LONG,
    RECENT,
    SETTLED,
    SHARE,
    VIEWS,
    WINDOWS,
)
from shiftwatch_agents.engine.incidents.surprise import TINY, departure, matters
from shiftwatch_agents.engine.incidents.thresholds import learn_extremes, score_of
from shiftwatch_agents.engine.incidents.tuning import WARM_UP
from shiftwatch_agents.engine.incidents.variances import learn_variance

_LONGEST_PAUSE = 30  # buckets without learning, while evidence gathers
_NEWCOMER = 200  # buckets, before which a few odd ones would move its level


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
    family, long = rules.family, views[LONG]
    usual = long.level * n if family == COUNT else 0.0
    e_long = expect(rules, long, long.level, n, shape)
    low, high = plausible(rules, series, n, e_long)
    is_sure, edge, jump = low == high, min(max(x, low), high), 0.0
    # Early buckets fade fast, since they were judged without cycles.
    gain = max(3 / (series.count + 4), 1 / rules.variance_memory)
    size, chance = departure(family, x, n, edge, usual, known)
    z_long = size / math.sqrt(series.noise * chance + long.wander + doubt + TINY)
    tamed, z_own = x, size / math.sqrt(series.noise * chance + views[RECENT].wander + TINY)
    is_paused = 0 < series.suspect_for <= _LONGEST_PAUSE and not (is_young or series.relearning)
    reach = tuning.SHARE_LEVEL_LIMIT if family == SHARE else tuning.LEVEL_LIMIT
    if abs(z_long) > reach and series.count > WARM_UP and not series.relearning:
        tamed = edge + (x - edge) * reach / abs(z_long)
    is_covered = rules.is_lone and series.covered_for > 0
    # A departure in the direction that is not wanted is no incident, but it is not usual either.
    unwanted = rules.direction * (1 if rules.is_flipped else -1)
    is_unwanted = (
        min(unwanted * views[SETTLED].z, 2 * unwanted * z_long) > 4 or unwanted * z_long > 5
    )
    series.ignored_for = series.ignored_for + 1 if is_unwanted else 0.0
    is_ignored = (
        0 < series.ignored_for < rules.memory / 3 and not is_young and not series.relearning
    )
    for index in range(VIEWS):
        view, rests_on, e = views[index], known, e_long
        if index < LONG:
            rests_on = set_recent_level(rules, series, view, long, known, doubt)
            e = expect(rules, long, view.level, n, shape)
        view.last_expected, view.level = e / n, view.level if index < LONG else long.level
        least, most = (e, e) if is_sure else (min(e, low), max(e, high))
        if index == JUMP and view.base_n > 0 and family != GAUSSIAN:
            flat = expect(rules, long, view.level, n, view.base_b / view.base_n)
            least, most = min(least, flat), max(most, flat)
        keep = 1 - 1 / min(WINDOWS[index], rules.memory / 4)
        if index == RECENT and not rules.is_lone:  # a run of odd buckets is added up
            keep = 1.0 * (abs(view.z) > 2 and z_own * view.z > 1.5 * abs(view.z))
            keep *= (x - e) * view.z > 0 and view.n2 < 8 * n
        view.x, view.n, view.n2 = view.x * keep + x, view.n * keep + n, view.n2 * keep * keep + n
        view.e, view.low = view.e * keep + e, view.low * keep + least
        view.high = view.high * keep + most
        view.above = view.above * keep + series.above
        view.trials = view.trials * keep + series.trials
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
        extra = doubt if index >= LONG else doubt * tuning.SHORT_DOUBT * index
        spread = math.sqrt(series.noise * chance + view.wander + extra + TINY)
        view.z = z = size / spread
        jump = z if index == JUMP else jump
        scores[index] = score = score_of(rules, series, view, index, z, spread, floor)
        if abs(score) > 1:
            is_return = index < LONG and z * z_long < -abs(z)  # toward the long-run level
            if is_return or not matters(rules, view.x / view.n, view.e / view.n):
                scores[index] = 0.0
        if is_ignored:
            continue
        # Too small a wander makes cycles look doubtful, so it must be able to grow meanwhile.
        is_usable = is_sure or (z != 0 and index > JUMP and not rules.is_lone)
        is_usable = (
            is_usable and series.count > (0 if index == JUMP else 3) and not series.relearning
        )
        is_usable = is_usable and not is_paused and (index != RECENT or keep == 0)
        if is_usable and (abs(score) <= 1 or rules.is_lone or is_young):
            # A fault that has just begun must not raise its own threshold.
            limit = tuning.LONE_VARIANCE_LIMIT if rules.is_lone else tuning.VARIANCE_LIMIT
            limit = 100.0 if is_young else limit
            pace = gain if is_young or rules.is_lone or abs(z) < 4 else gain / 4
            if not rules.is_lone:  # or doubt would stand in for wander, and then fade
                z = size / math.sqrt(series.noise * chance + view.wander + TINY)
            learn_variance(rules, series, view, index, z, worth, rests_on, pace, limit)
        is_needed = series.count < WARM_UP or series.relearning > 0
        if is_paused and index > JUMP and series.count < _NEWCOMER:
            continue
        if index == JUMP or (index <= LONG and (is_sure or is_needed) and not is_covered):
            learn_level(rules, view, index, x if index == JUMP else tamed, n, shape)
        elif index < LONG and not is_covered:
            learn_level(rules, view, index, 0.0, 0.0, shape)
    series.count += 1
    series.in_block += is_sure or rules.is_lone or z_long != 0  # within a range, nothing is extreme
    lasting = max(abs(views[RECENT].z), abs(views[SETTLED].z), abs(views[LONG].z))
    series.suspect_for = series.suspect_for + 1 if lasting > 3 and not rules.is_lone else 0.0
    if series.in_block >= min(rules.block, 6 + series.count / 3) and not is_paused:
        learn_extremes(rules, series, views)
    return tamed, jump
