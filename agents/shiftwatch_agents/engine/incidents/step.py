"""Takes one series through one bucket."""

import math

import numpy as np

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.incidents import tuning
from shiftwatch_agents.engine.incidents.cycles import (
    DAY,
    follow_cycles,
    learn_cycles,
    learn_roughness,
    note_oddity,
)
from shiftwatch_agents.engine.incidents.levels import (
    expect,
    fade_recent,
    fade_windows,
    plausible,
    return_to_former,
    set_level,
)
from shiftwatch_agents.engine.incidents.priors import (
    borrow,
    doubt_first_night,
    doubt_of,
    prior_of,
)
from shiftwatch_agents.engine.incidents.series import judge
from shiftwatch_agents.engine.incidents.state import (
    COUNT,
    DAILY,
    DOWN,
    FREE,
    GAUSSIAN,
    LONG,
    NONE,
    RECENT,
    ROOT,
    SHARE,
    SOLE,
    UP,
    VIEWS,
    Arrays,
)
from shiftwatch_agents.engine.incidents.strays import without_huge_amounts, without_stray_value
from shiftwatch_agents.engine.incidents.surprise import NEAR_ZERO, TINY, departure
from shiftwatch_agents.engine.incidents.thresholds import agreement
from shiftwatch_agents.engine.incidents.tuning import WARM_UP


@kernel(allocates=False)
def step(state: Arrays, row: int, channel: int, local: float, scores: np.ndarray) -> None:
    """Forecasts the bucket, judges the cells outside incidents, and learns from them."""
    rules, progress, scope = state.rules[0], state.progress[0], state.scopes[row]
    series, views, tier = (
        state.series[row, channel],
        state.views[row, channel],
        state.tiers[scope.tier],
    )
    long, family, bucket = views[LONG], rules.family, progress.bucket
    own_effect, epoch = borrow(state, row, channel)
    prior, spread = prior_of(state, row, channel, own_effect)
    known = set_level(rules, series, long, prior, spread)
    elapsed = (bucket - series.seen) * rules.bucket_seconds if series.count > 2 else 0.0
    series.age += min(elapsed, max(0.7 * DAY, rules.bucket_seconds))
    series.seen = bucket
    if scope.profile != NONE:
        cycles = state.cycles[scope.profile, channel]
        follow_cycles(rules, series, views, cycles, state.bins[scope.profile, channel], local)
    if row == ROOT and family == COUNT:
        doubt_first_night(series, local)
    if epoch + series.is_mature != series.epoch:
        series.epoch = epoch + series.is_mature
        fade_recent(views, 1e9)
    if scope.n[SOLE] <= 0:
        return
    x, n, shift = _sums(rules, scope, series, SOLE, own_effect)
    shape = series.shape + shift if family == GAUSSIAN else math.exp(series.shape + shift)
    series.expected = expect(rules, long, long.level, n, shape)
    series.expected_low, series.expected_high = plausible(rules, series, n, series.expected)
    is_covered = scope.n[FREE] < 0.5 * scope.n[SOLE]
    series.covered_for = series.covered_for + elapsed if is_covered else 0.0
    if scope.profile != NONE and series.count > WARM_UP:
        usual = long.level * n if family == COUNT else 0.0
        size, chance = departure(family, x, n, series.expected, usual, known)
        wander = max(long.wander, views[RECENT].wander)
        z = size / math.sqrt(series.noise * chance + wander + TINY)
        z /= series.roughness * max(views[RECENT].usual[UP if z > 0 else DOWN] / 3, 1.0)
        if rules.quantile > 0 and scope.n[FREE] == scope.n[SOLE]:
            z = math.copysign(min(abs(z), agreement(series, series.above, scope.n[FREE], z)), z)
        note_oddity(series, state.cycles[scope.profile, channel], size, z, progress.places)
    series.observed, series.weight, series.shift = x, n, shift
    if rules.is_lone and 0 < series.covered_for <= tuning.BURST_BUCKETS * rules.bucket_seconds:
        # A lone series has no others to show what bursts are like, so it learns their size.
        judge(rules, series, views, x, n, shape, known, 0.0, tier.floor, False, scores)
    if family == COUNT and scope.profile != NONE and state.scopes[ROOT].n[FREE] <= 0.1:
        # At a time never seen before, a swing of all traffic may be its cycle. A stop is not.
        cycles, whole = state.cycles[scope.profile, channel], state.series[ROOT, channel]
        is_new = not state.bins[scope.profile, channel, cycles[DAILY].bin].visits
        if is_new and whole.observed > NEAR_ZERO * whole.expected:
            learn_cycles(rules, series, cycles, x, n, shift, long.level)
    if scope.n[FREE] > (0.1 if rules.is_volume else 0.0):
        x, n, shift = _sums(rules, scope, series, FREE, own_effect)
        shape = series.shape + shift if family == GAUSSIAN else math.exp(series.shape + shift)
        gap = bucket - series.last if series.count else 1
        if gap > 3 * series.gap + 1:
            fade_recent(views, gap / max(series.gap, 1.0))
        events = scope.counted[FREE] if rules.is_volume else scope.n[FREE]
        _note_arrivals(rules, series, bucket, gap, x / n, events)
        if family == COUNT and events > 0:
            x = without_huge_amounts(series, x, events)
        elif not (family == SHARE or rules.is_volume or rules.is_lone or rules.quantile > 0):
            x = without_stray_value(series, x, long.level + shape, long.wander)
        doubt = doubt_of(rules, series, long, n, spread if row != ROOT else 0.0)
        youth = (tuning.LONE_YOUTH if rules.is_lone else tuning.YOUTH) / (progress.judged + 4)
        floor = tier.floor * (1 + youth + (row != ROOT) / (series.count + 4))
        is_young = (progress.judged if family == SHARE else series.count) <= WARM_UP
        if rules.quantile > 0:
            _note_share_above(rules, series, events)
        tamed, jump = judge(
            rules, series, views, x, n, shape, known, doubt, floor, is_young, scores
        )
        if scope.profile != NONE and not series.relearning:
            cycles = state.cycles[scope.profile, channel]
            learn_cycles(rules, series, cycles, tamed, n, shift, long.level)
            if series.count > WARM_UP:
                learn_roughness(rules, state.bins[scope.profile, channel], local, jump)
        if series.relearning:
            series.relearning -= 1
            fade_windows(views, 1e9)
        elif series.count > WARM_UP or (row != ROOT and not rules.is_volume):
            _report(state, row, channel, scores)
        if series.former_b > 0 and not series.relearning and progress.score <= 1:
            return_to_former(rules, series, views)


@kernel(allocates=False)
def _note_arrivals(
    rules: Record, series: Record, bucket: int, gap: int, value: float, events: float
) -> None:
    """Learns whether events come like clockwork, and the smallest step that values take."""
    gain, move = 1 / min(series.count + 1, 50), abs(value - series.last_x)
    is_odd = events != series.last_n or events == 0 or abs(gap - series.gap) > 0.5
    series.irregularity += gain * (is_odd - series.irregularity)
    series.gap += gain * (min(gap, 10 * series.gap + 10) - series.gap)
    series.moves *= 1 - 0.2 / rules.memory
    if series.count and move > 1e-7 * abs(value):
        series.resolution = min(series.resolution, move) if series.moves > 0.1 else move
        series.moves += 1
    series.last, series.last_x, series.last_n = bucket, value, events


@kernel(allocates=False)
def _note_share_above(rules: Record, series: Record, events: float) -> None:
    """In a thin series the expected quantile is rough, and so more events may be above it."""
    series.trials, nominal = events, 1 - rules.quantile
    share = series.share_above if series.count else nominal
    seen = min(series.above / events, 3 * share + 1 / events)
    series.share_above = max(share + (seen - share) / min(series.count + 20, 500), nominal / 2)


@kernel(allocates=False)
def _report(state: Arrays, row: int, channel: int, scores: np.ndarray) -> None:
    progress = state.progress[0]
    is_brief = state.series[row, channel].suspect_for <= tuning.BRIEF
    for view in range(VIEWS):
        score = abs(scores[view])
        caution = 1.0  # all traffic is one scope, and its own usual extremes say enough of it
        if row != ROOT:
            progress.top[view], caution = max(progress.top[view], score), progress.caution[view]
        score /= max(caution, progress.brief_caution * is_brief)
        if score > progress.score:
            progress.score, progress.alarm_sign = score, 1 if scores[view] > 0 else -1
            progress.alarm_scope, progress.alarm_channel, progress.alarm_view = row, channel, view


@kernel(allocates=False)
def _sums(
    rules: Record, scope: Record, series: Record, layer: int, own_effect: float
) -> tuple[float, float, float]:
    """A bucket's sum, its weight, and what the make-up of its events should add to its shape."""
    x, n = series.x[layer], scope.n[layer]
    if rules.is_volume:
        return max(x, 0.0) if rules.family == COUNT else x, n, 0.0
    if rules.quantile > 0:
        # Few events cannot reach a far quantile. Normal scores say by how much they fall short.
        reached = min(max(rules.quantile, 0.625 / (n + 0.25)), 1 - 0.625 / (n + 0.25))
        short = _normal_score(reached) - _normal_score(rules.quantile)
        return series.makeup[layer] - short * rules.event_spread, 1.0, 0.0
    if rules.is_lone:
        return n * rules.unit * math.sinh(x / n), n, 0.0
    makeup = series.makeup[layer] / n
    return x, n, (makeup if rules.family == GAUSSIAN else math.log(makeup)) - own_effect


@kernel(allocates=False)
def _normal_score(share: float) -> float:
    return 4.91 * (share**0.14 - (1 - share) ** 0.14)
