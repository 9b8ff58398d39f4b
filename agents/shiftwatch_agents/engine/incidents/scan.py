"""Judges bucket after bucket, until something needs a closer look."""

import math
from typing import NamedTuple

import numpy as np

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.incidents import gather as gathering
from shiftwatch_agents.engine.incidents.cells import BOTH, KEY_SLOTS
from shiftwatch_agents.engine.incidents.cycles import (
    DAY,
    NOTHING,
    follow_cycles,
    learn_cycles,
    learn_roughness,
    note_oddity,
)
from shiftwatch_agents.engine.incidents.gather import Lookup
from shiftwatch_agents.engine.incidents.series import (
    WARM_UP,
    expect,
    fade_recent,
    fade_windows,
    judge,
    plausible,
    set_level,
)
from shiftwatch_agents.engine.incidents.state import (
    COUNT,
    DOWN,
    FREE,
    GAUSSIAN,
    HISTORY,
    LONG,
    NONE,
    RECENT,
    ROOT,
    SHARE,
    SOLE,
    UP,
    VIEWS,
)
from shiftwatch_agents.engine.incidents.surprise import TINY, departure

DONE, NEWCOMERS, ALARM = range(3)
_HOUR = 3600.0


class Arrays(NamedTuple):
    """All that is learnt."""

    rules: np.ndarray
    progress: np.ndarray
    tiers: np.ndarray
    candidates: np.ndarray
    scopes: np.ndarray
    series: np.ndarray  # by scope and channel
    views: np.ndarray  # by scope, channel and view
    cycles: np.ndarray  # by profile, channel and cycle
    bins: np.ndarray  # by profile, channel and bin


@kernel(allocates=False)
def scan(
    state: Arrays,
    cells: Record,
    lookup: Lookup,
    nominees: np.ndarray,
    touched: np.ndarray,
    scores: np.ndarray,
    end: int,
    utc_offset: float,
) -> int:
    """Goes on from `progress.bucket` to before `end`, or to just after an alarm.

    It stops before a bucket with scopes or categories that should be watched from then on.
    """
    rules, progress, scopes = state.rules[0], state.progress[0], state.scopes
    while progress.bucket < end:
        bucket, first = progress.bucket, progress.cell
        last = first
        while last < len(cells) and cells[last].bucket == bucket:
            last += 1
        own = cells[first:last]
        if progress.admitted != bucket:
            progress.admitted = bucket
            progress.nominees = gathering.nominate(
                own, lookup.members, lookup.codes, state.tiers, state.candidates, nominees
            )
            if progress.nominees or _has_new_category(rules, own, lookup):
                return NEWCOMERS
        count = gathering.gather(rules, own, lookup, state.tiers, scopes, state.series, touched)
        if rules.quantile > 0:
            gathering.gather_quantiles(rules, own, lookup, scopes, state.series, state.views)
        if rules.is_volume:
            count = _touch_all(state, bucket, touched)
        # In a crowded bucket a key shares its sums with others, so only the busiest are judged.
        is_crowded = last > first and cells[first].role != BOTH
        thinnest = 10 * scopes[ROOT].traffic / KEY_SLOTS if is_crowded else 0.0
        local = (bucket + 0.5) * rules.bucket_seconds + utc_offset
        progress.score = 0.0
        for depth in range(3):  # a scope borrows its cycles from wider ones
            for row in touched[:count]:
                tier = scopes[row].tier
                is_key = tier == len(state.tiers) - 1
                if depth != (0 if row == ROOT else 1 if tier <= rules.fields or is_key else 2):
                    continue
                if is_key and scopes[row].traffic < thinnest:
                    scopes[row].touched = NONE
                    continue
                for channel in range(rules.channels):
                    _step(state, row, channel, local, scores)
        if count > 2 and not rules.is_volume:
            _learn_effects(state, touched[:count])
        progress.root_shapes[bucket % HISTORY] = state.series[ROOT, 0].shape
        progress.bucket, progress.cell = bucket + 1, last
        progress.judged += count > 0
        if progress.score > 1 and progress.judged > WARM_UP:
            return ALARM
        if not rules.is_volume:
            progress.bucket = min(cells[last].bucket, end) if last < len(cells) else end
    return DONE


@kernel(allocates=False)
def _has_new_category(rules: Record, cells: Record, lookup: Lookup) -> bool:
    found = False
    if rules.has_room_for_category:
        for cell in cells:
            found |= lookup.channels[cell.category] == NONE
    return found


@kernel(allocates=False)
def _touch_all(state: Arrays, bucket: int, touched: np.ndarray) -> int:
    """For a volume, no events is a value too."""
    count = 0
    for row in range(len(state.scopes)):
        scope = state.scopes[row]
        if scope.tier != NONE and (scope.born < bucket or state.progress[0].judged == 0):
            if scope.touched != bucket:
                gathering.clear(scope, state.series[row], bucket)
            scope.counted[FREE] = scope.n[FREE]
            scope.n[FREE], scope.n[SOLE] = scope.exposure[FREE], scope.exposure[SOLE]
            touched[count] = row
            count += 1
    return count


@kernel(allocates=False)
def _step(state: Arrays, row: int, channel: int, local: float, scores: np.ndarray) -> None:
    rules, progress, scope = state.rules[0], state.progress[0], state.scopes[row]
    series, views, tier = (
        state.series[row, channel],
        state.views[row, channel],
        state.tiers[scope.tier],
    )
    long, family, bucket = views[LONG], rules.family, progress.bucket
    own_effect, epoch = _borrow(state, row, channel)
    prior, spread = _prior(state, row, channel, own_effect)
    known = set_level(rules, series, long, prior, spread)
    elapsed = (bucket - series.seen) * rules.bucket_seconds if series.count > 2 else 0.0
    series.age += min(elapsed, max(0.7 * DAY, rules.bucket_seconds))
    series.seen = bucket
    if scope.profile != NONE:
        cycles = state.cycles[scope.profile, channel]
        follow_cycles(rules, series, views, cycles, state.bins[scope.profile, channel], local)
    if row == ROOT and family == COUNT:
        _doubt_first_night(series, local)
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
        note_oddity(series, state.cycles[scope.profile, channel], size, z)
    series.observed, series.weight, series.shift = x, n, shift
    if rules.is_plain and 0 < series.covered_for <= rules.tune[23] * rules.bucket_seconds:
        # A lone series has no others to show what bursts are like, so it learns their size.
        judge(rules, series, views, x, n, shape, known, 0.0, tier.floor, False, scores)
    if scope.n[FREE] > (0.1 if rules.is_volume else 0.0):
        x, n, shift = _sums(rules, scope, series, FREE, own_effect)
        shape = series.shape + shift if family == GAUSSIAN else math.exp(series.shape + shift)
        gap = bucket - series.last if series.count else 1
        if gap > 3 * series.gap + 1:
            fade_recent(views, gap / max(series.gap, 1.0))
        events = scope.counted[FREE] if rules.is_volume else scope.n[FREE]
        _note_arrivals(rules, series, bucket, gap, x / n, events)
        if family == COUNT and series.irregularity > 0.3:  # one huge amount is no incident
            x = min(x, series.expected + 2 * series.noise * events + 2 * series.expected)
        doubt = _doubt(rules, series, long, n, spread if row != ROOT else 0.0)
        youth = (rules.tune[2] if rules.is_plain else 15) / (progress.judged + 4)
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
            _report(progress, row, channel, scores)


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
def _report(progress: Record, row: int, channel: int, scores: np.ndarray) -> None:
    for view in range(VIEWS):
        score = abs(scores[view])
        if row != ROOT:
            progress.top[view] = max(progress.top[view], score)
            score /= progress.caution[view]
        if score > progress.score:
            progress.score, progress.alarm_sign = score, 1 if scores[view] > 0 else -1
            progress.alarm_scope, progress.alarm_channel, progress.alarm_view = row, channel, view


@kernel(allocates=False)
def _borrow(state: Arrays, row: int, channel: int) -> tuple[float, int]:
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
def _prior(state: Arrays, row: int, channel: int, own_effect: float) -> tuple[float, float]:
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
    if rules.is_plain:
        return n * rules.unit * math.sinh(x / n), n, 0.0
    makeup = series.makeup[layer] / n
    return x, n, (makeup if rules.family == GAUSSIAN else math.log(makeup)) - own_effect


@kernel(allocates=False)
def _normal_score(share: float) -> float:
    return 4.91 * (share**0.14 - (1 - share) ** 0.14)


@kernel(allocates=False)
def _doubt(rules: Record, series: Record, long: Record, n: float, spread: float) -> float:
    """Variance for what cannot be known yet: a first day's cycle, a newcomer's level."""
    if rules.family != GAUSSIAN:
        doubt = rules.tune[16] ** 2
    elif rules.is_plain or rules.is_volume:
        doubt = (rules.tune[15] * long.level) ** 2
    else:
        doubt = (rules.tune[15] + 0.1 * series.irregularity) ** 2
    if series.epoch:  # wander from day to day takes days to show
        doubt *= (not rules.is_plain) / (1 + series.age / DAY) ** 2
    if rules.is_volume:  # an incident's usual share of this scope is only an estimate
        size = abs(long.level) if rules.family == GAUSSIAN else 1.0
        return doubt + (0.3 * size * (1 - n) / n) ** 2
    return doubt + spread / (2 + series.count) ** 2


@kernel(allocates=False)
def _doubt_first_night(series: Record, local: float) -> None:
    """Traffic that began this morning may keep office hours."""
    hour = local % DAY / _HOUR
    if series.count == 0:
        series.first_hour = int(hour)
    is_night = hour >= 16 or series.age > 10 * _HOUR
    if 6 <= series.first_hour <= 10 and is_night and not series.is_mature:
        series.low = NOTHING


@kernel(allocates=False)
def _learn_effects(state: Arrays, touched: np.ndarray) -> None:
    """One Newton step on each field value's and each key's effect, against the whole bucket."""
    rules, whole = state.rules[0], state.scopes[ROOT]
    if whole.n[FREE] <= 0 or rules.is_plain:
        return
    is_added, sharers = rules.family == GAUSSIAN, rules.fields + 1
    for channel in range(0 if rules.quantile > 0 else rules.channels):
        root, level = state.series[ROOT, channel], state.views[ROOT, channel, RECENT].level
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
