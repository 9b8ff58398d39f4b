"""Five views compare a window of the latest buckets with the forecast, moved by a baseline."""

import math

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.incidents.constants import (
    BASELINES,
    DOUBTS,
    JUMP,
    LONG,
    STEP,
    SUDDEN,
    VIEWS,
    WARM_UP,
    WINDOWS,
)
from shiftwatch_agents.engine.incidents.likelihood import chance, size_of, unit_variance
from shiftwatch_agents.engine.incidents.rules import COUNT, DAY, GAUSSIAN, SHARE, TINY

_KEPT = tuple(1 - 1 / each for each in WINDOWS)
_LEAST_LEFT = 0.01  # of a count; a deeper fall is no clearer
_PRIOR = 3.0  # rare events that say that a baseline is the forecast
_LEAST_PART = 0.2  # of the forecast, below which no baseline moves a count
_ROUNDING = 1e-4  # of a value, and its square of the unit: smaller moves are none
_FEW = (0.3, 10.0)  # events, or rare outcomes, in a bucket
_BUSIEST = 5  # times the level; beyond it, wander grows no more


@kernel(allocates=False, forceinline=True)
def wander_scale(rules: Record, own: Record, forecast: float) -> float:
    """Busy hours wander more."""
    busy = min(size_of(rules, forecast) / own.level, _BUSIEST) if own.level > 0 else 1.0
    steady = rules.steady_wander if own.noise == 0 else rules.steady_counts
    return steady + (1 - steady) * busy


@kernel(allocates=False, forceinline=True)
def _chance_scale(own: Record, busy: float) -> float:
    return math.sqrt(busy) if own.noise > 0 else 1.0


@kernel(allocates=False, forceinline=True)
def _baseline_scale(rules: Record, own: Record, forecast: float) -> float:
    if rules.family == GAUSSIAN:
        return wander_scale(rules, own, forecast)
    return size_of(rules, forecast) + TINY


@kernel(allocates=False, forceinline=True)
def _moved(rules: Record, own: Record, view: Record, forecast: float, scale: float) -> float:
    """A forecast, moved by a view's baseline."""
    if rules.family == GAUSSIAN:
        return forecast + scale * view.base_residual / (view.base_scale + TINY)
    prior = _PRIOR * own.noise + _ROUNDING * rules.unit
    moved = forecast + scale * view.base_residual / (view.base_scale + prior)
    if rules.family == SHARE:
        moved = min(moved, 1 - _LEAST_PART * (1 - forecast))
    return max(moved, _LEAST_PART * forecast) if forecast >= 0 else moved


@kernel(allocates=False, forceinline=True)
def _known(rules: Record, own: Record, view: Record, scale: float, weight: float) -> float:
    """The weight on which a view's expected value rests."""
    if rules.family == GAUSSIAN:
        return view.base_n + 1e-3
    return min((view.base_scale + _PRIOR * own.noise) / scale, weight) + TINY


@kernel(allocates=False, forceinline=True)
def _wander(rules: Record, own: Record, view: Record, expected: float, scale: float) -> float:
    rounding = _ROUNDING * (size_of(rules, expected) + _ROUNDING * rules.unit)
    wander = max(math.pi / 2 * view.size**2 - own.noise * view.by_chance, 0.0) * scale**2
    if rules.family == SHARE:
        wander = min(wander, (rules.most_wander * size_of(rules, expected)) ** 2)
    return wander + rounding**2


@kernel(allocates=False)
def expect(rules: Record, own: Record, views: Record, forecast: float) -> None:
    """Sets what each view expects of this one bucket, and the wander around that."""
    scale, own.forecast = _baseline_scale(rules, own, forecast), forecast
    for view in views:
        view.expected = _moved(rules, own, view, forecast, scale)
    sudden = views[SUDDEN]
    own.variance = _wander(rules, own, sudden, sudden.expected, wander_scale(rules, own, forecast))


@kernel(allocates=False)
def z_of(rules: Record, own: Record, value: float, usual: float, n: float) -> float:
    """Of a single bucket."""
    variance = own.noise * chance(rules, value, usual, n, 1e12, own.forecast) + own.variance
    return (value - usual) / math.sqrt(variance + TINY)


@kernel(allocates=False)
def is_striking(rules: Record, views: Record, z: float, floor: float) -> bool:
    """Whether a single bucket's z-score comes near to an alarm."""
    return abs(z) > rules.striking * max(floor, rules.margin * views[SUDDEN].usual[int(z > 0)])


@kernel(allocates=False)
def compare(
    rules: Record, own: Record, views: Record, forecast: float, made: Record, tier: Record, age: int
) -> None:
    """Adds the bucket to the windows, and sets the score. `made` is the forecast's record."""
    value, n, own.score = own.value, own.n, 0.0
    scale, busy = _baseline_scale(rules, own, forecast), wander_scale(rules, own, forecast)
    long, step = views[LONG].expected, views[STEP].expected
    away = value - min(max(value, min(long, step, forecast)), max(long, step, forecast))
    # Earlier days differ by chance too, and the usual size of an error has that in it.
    unit = unit_variance(rules, forecast)
    by_chance = own.noise * unit * rules.bins * rules.seconds / DAY
    doubt = math.sqrt(max(made.doubt**2 - by_chance / max(own.usual_n, n / 4), 0.0))
    fresh = abs(doubt - own.doubt)  # no baseline has taken that up yet
    own.doubt += (doubt - own.doubt) / BASELINES[JUMP]
    for index in range(VIEWS):
        view, kept = views[index], _KEPT[index]
        view.n, view.n2 = view.n * kept + n, view.n2 * kept * kept + n
        part = n / view.n
        view.x, view.forecast = _mixed(view.x, value, part), _mixed(view.forecast, forecast, part)
        view.scale, view.doubt = _mixed(view.scale, scale, part), _mixed(view.doubt, doubt, part)
        view.below = _mixed(view.below, own.below, part)
        view.above = _mixed(view.above, own.above, part)
        top = max(view.largest * (1 - part), part * (value - view.expected))
        view.largest = top if rules.is_volume else (rules.family == SHARE) / view.n
        usual, worth = _moved(rules, own, view, view.forecast, view.scale), view.n**2 / view.n2
        # A baseline may outlive the errors that it made up for, so a long view allows for both.
        plain = view.forecast if index >= LONG else usual
        nearest = min(max(view.x, min(usual, plain) - view.below), max(usual, plain) + view.above)
        view.departure, view.error = view.x - nearest, view.x - usual
        known = _known(rules, own, view, view.scale, made.weight)
        view.chance = unit * (known + worth * (index < LONG)) / (worth * known)
        wander = _wander(rules, own, view, usual, busy)
        unsure = wander + (rules.doubt * max(DOUBTS[index] * view.doubt, fresh)) ** 2
        variance = _variance(rules, own, view, nearest, worth, known, unsure)
        deviation = math.sqrt(variance)
        view.z = view.departure / deviation
        view.reach = _reach(rules, own, view, index, tier.floor, deviation, busy)
        # Chance is known from the start. Wander takes time to show.
        unknown = max(math.sqrt(wander / variance), rules.known_youth) if own.noise else 1.0
        youth = unknown * (rules.youth + rules.slow_youth * WINDOWS[index]) / age
        score = view.departure / view.reach / (1 + youth)
        if (
            rules.is_volume
            and own.noise > 0
            and 1 < score < tier.critical
            and own.run < 2
            and rules.lone_bucket
        ):
            others = score * (1 - view.largest / view.departure)
            score = min(score, max(others / rules.lone_bucket, 1.0))
        is_away = view.departure * away > rules.away * view.departure**2 or index >= LONG
        if is_away and age > WARM_UP and abs(score) > abs(own.score):
            own.score, own.clearest = score, index


@kernel(allocates=False, forceinline=True)
def is_suspect(rules: Record, view: Record) -> bool:
    """Whether it looks odd. One rare event always does, but must be learnt."""
    return view.z < -rules.odd or (view.z > rules.odd and view.departure > view.largest)


@kernel(allocates=False, forceinline=True)
def _mixed(mean: float, value: float, part: float) -> float:
    return mean * (1 - part) + value * part


@kernel(allocates=False, forceinline=True)
def _variance(
    rules: Record, own: Record, view: Record, usual: float, n: float, known: float, unsure: float
) -> float:
    """Of a view's departure. `unsure` is its wander and doubt."""
    by_chance = own.noise * view.chance
    if view.departure**2 > by_chance > 0:  # nearer, the deviance is about the same, and dearer
        by_chance = own.noise * chance(rules, view.x, usual, n, known, view.forecast)
    # A count wanders by factors, and no large order makes it fall. So a stop is clear.
    is_far = view.departure**2 > by_chance + unsure
    if (
        rules.falls
        and is_far
        and rules.family == COUNT
        and 0 <= view.x < usual
        and not own.is_signed
    ):
        left = max((view.x * n + own.noise) / (usual * n + own.noise), _LEAST_LEFT)
        unsure *= ((1 - left) / math.log(left)) ** 2 if left < 1 else 1.0
        by_chance *= (1 + view.x / usual) / 2 if rules.has_amounts else 1.0
    return by_chance + unsure + TINY


@kernel(allocates=False, forceinline=True)
def _reach(
    rules: Record,
    own: Record,
    view: Record,
    index: int,
    floor: float,
    deviation: float,
    busy: float,
) -> float:
    """The departure that would be an alarm."""
    side, margin = int(view.z > 0), rules.margin * (rules.jump_margin if index == JUMP else 1.0)
    small = min(rules.of_level * size_of(rules, view.x - view.error), rules.of_swing * own.swing)
    reach = max(floor, margin * view.usual[side]) * deviation
    of_record = rules.of_record + rules.of_frequent * own.bursty[side] ** 2
    return max(
        math.sqrt(reach**2 + (small**2 if BASELINES[index] else 0.0)),
        of_record * view.record[side] * _chance_scale(own, busy),
    )


@kernel(allocates=False)
def learn_spread(
    rules: Record, own: Record, views: Record, forecast: float, is_usual: bool, is_held: bool
) -> None:
    """Learns how large departures are. Those of an incident are set aside, as a burst."""
    gain = max(2 / (own.count + 3), 1 / rules.memory) * min(own.n / own.usual_n, 2.0)
    busy = wander_scale(rules, own, forecast)
    calm, steady = 1 / busy, 1 / _chance_scale(own, busy)
    for index in range(VIEWS):
        view = views[index]
        z, side, far = abs(view.z), int(view.z > 0), abs(view.departure) * steady
        size = abs(view.error) * calm
        if view.size > 0 and z > rules.clip:
            size *= rules.clip / z
        if is_usual:
            view.burst_size = view.burst_top[0] = view.burst_top[1] = 0.0
            view.burst_far[0] = view.burst_far[1] = 0.0
        if not is_usual:
            view.burst_size += gain * max(size - view.size, 0.0)
            view.burst_top[side] = max(view.burst_top[side], z)
            view.burst_far[side] = max(view.burst_far[side], far)
        elif not (is_held and index >= STEP):
            view.size += gain * (size - view.size)
            view.by_chance += gain * (view.chance * calm**2 - view.by_chance)
            view.top[side] = max(view.top[side], z)
            view.far[side] = max(view.far[side], far * (z > rules.odd))
    jump = views[JUMP]
    if is_usual and own.noise > 0 and rules.family == GAUSSIAN:
        ratio = min(jump.departure**2 / (own.noise * jump.chance), rules.stray**2)
        own.dispersion *= 1 + min(gain, 0.5) * (ratio - 1)
    own.in_block += 1
    if own.in_block >= min(rules.block, rules.least_block + own.count / 4) and is_usual:
        _finish_block(rules, own, views)


@kernel(allocates=False)
def learn_clumps(rules: Record, own: Record, root: Record, sudden: Record) -> None:
    """Counts and amounts come in clumps. Series that expect only a few show how, for all."""
    expected = own.n * size_of(rules, sudden.expected) / (own.amount or 1.0)
    if _FEW[0] < expected < _FEW[1] and own.count > WARM_UP and own.noise > 0:
        ratio = min(sudden.error**2 / (own.noise * sudden.chance), rules.clip**2)
        root.clumped += 1
        root.dispersion *= 1 + (ratio - 1) / min(root.clumped + 100, rules.clump_memory)
        root.dispersion = max(root.dispersion, 1.0 + rules.has_amounts)


@kernel(allocates=False)
def _finish_block(rules: Record, own: Record, views: Record) -> None:
    own.in_block, own.blocks = 0, own.blocks + 1
    gain = max(1 / own.blocks, 1 / rules.blocks)
    for side in range(2):
        has_burst = views[SUDDEN].far[side] > rules.near_record * views[SUDDEN].record[side] > 0
        own.bursty[side] += gain * ((has_burst and own.noise == 0) - own.bursty[side])
        for view in views:
            view.usual[side] += gain * (min(view.top[side], 2 * rules.clip) - view.usual[side])
            view.top[side] = 0.0
            kept, far = 1 - 1 / rules.record_blocks, view.far[side]
            view.record[side] = max(view.record[side] * kept, min(far, view.farthest[side]))
            view.farthest[side], view.far[side] = max(view.farthest[side] * kept, far), 0.0


@kernel(allocates=False)
def learn_baselines(
    rules: Record, own: Record, views: Record, forecast: float, tame: float
) -> None:
    """`tame` is the value with its departure clipped."""
    own.count += 1
    gain, size = max(2 / (own.count + 1), 1 / rules.memory), size_of(rules, forecast)
    own.level += gain * (size - own.level)
    own.swing += gain * (abs(size - own.level) - own.swing)
    own.usual_n += gain * (own.n - own.usual_n)
    for index in range(JUMP + 1, VIEWS):
        view = views[index]
        fading = 1 / BASELINES[index] if BASELINES[index] else (gain + 1 / rules.memory) / 2
        add_to_baseline(rules, own, view, forecast, tame, fading)


@kernel(allocates=False, forceinline=True)
def add_to_baseline(
    rules: Record, own: Record, view: Record, forecast: float, value: float, fading: float
) -> None:
    """A baseline is the fading mean of the forecast's errors, in proportion to the forecast."""
    view.base_n = view.base_n * (1 - fading) + own.n
    view.base_residual = view.base_residual * (1 - fading) + own.n * (value - forecast)
    view.base_scale = view.base_scale * (1 - fading) + own.n * _baseline_scale(rules, own, forecast)


@kernel(allocates=False)
def explain_away(all_rules: Record, scores: Record, views: Record, rows: Record) -> None:
    """Makes the windows of these scopes hold just what was expected."""
    for row in rows:
        for channel in range(scores.shape[1]):
            own = scores[row, channel]
            own.limit_x, own.limit_n, own.limit_run, own.is_beyond = 0.0, 0.0, 0, 0
            jump, sudden = views[row, channel, JUMP], views[row, channel, SUDDEN]
            jump.base_residual = jump.base_scale * sudden.base_residual / (sudden.base_scale + TINY)
            for view in views[row, channel]:
                view.x = _moved(all_rules[0], own, view, view.forecast, view.scale)
                view.z = view.largest = 0.0


@kernel(allocates=False)
def check_limit(rules: Record, own: Record, value: float, n: float, floor: float) -> None:
    """Whether a series has been beyond the limit for long enough, and by more than chance."""
    own.limit_x, own.limit_n = own.limit_x + n * value, own.limit_n + n
    own.limit_run = own.limit_run + 1 if (value - rules.limit) * rules.limit_side > 0 else 0
    if (own.limit_x - rules.limit * own.limit_n) * rules.limit_side <= 0:
        own.limit_x, own.limit_n, own.is_beyond = 0.0, 0.0, 0
        return
    mean = own.limit_x / own.limit_n
    variance = own.noise * chance(rules, mean, rules.limit, own.limit_n, 1e12, rules.limit)
    own.is_beyond = (
        own.limit_run >= rules.limit_for and (mean - rules.limit) ** 2 >= floor**2 * variance
    )
