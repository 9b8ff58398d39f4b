"""Takes one series through one bucket: forecast, score, learn."""

import math

import numpy as np

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.incidents.calendar import Day
from shiftwatch_agents.engine.incidents.constants import (
    BASELINES,
    FIRST,
    JUMP,
    LONG,
    STEP,
    SUDDEN,
    WARM_UP,
    WINDOWS,
)
from shiftwatch_agents.engine.incidents.forecast import mixture, starting
from shiftwatch_agents.engine.incidents.likelihood import (
    between,
    chance,
    linked,
    on_tangent,
    shifted,
)
from shiftwatch_agents.engine.incidents.model import Arrays
from shiftwatch_agents.engine.incidents.rules import DAY, GAUSSIAN, NONE, ROOT, SHARE, TINY
from shiftwatch_agents.engine.incidents.scopes.makeup import own_effect, shift_of
from shiftwatch_agents.engine.incidents.scopes.state import ALL, SEEN
from shiftwatch_agents.engine.incidents.score import values, views
from shiftwatch_agents.engine.incidents.score.state import TRAIL


@kernel(allocates=False)
def step(state: Arrays, row: int, channel: int, day: Day, centre: float, room: np.ndarray) -> bool:
    """Returns whether the series has an alarm. `centre` is all traffic's flat level, linked."""
    rules, scope, sums = state.rules[0], state.scopes[row], state.sums[row, channel]
    made, own = state.forecasts[row, channel], state.scores[row, channel]
    own_views, tier = state.views[row, channel], state.tiers[scope.tier]
    floor, logs = tier.floor, values.logs_of(rules, scope)
    fixed, point = (
        own_effect(scope, state.effects, channel),
        state.trail[row, channel, scope.touched % TRAIL],
    )
    own.noise = values.noise_of(rules, scope, own, state.scores[ROOT, channel])
    whole, whole_n = values.value_of(rules, scope, sums, ALL)
    own.plain, n = values.value_of(rules, scope, sums, SEEN)
    point.value, point.n, point.expected, point.shift = (
        whole,
        whole_n,
        whole * (not rules.is_volume),
        0.0,
    )
    own.is_signed |= sums.lowest < 0
    scope.is_idle = scope.is_idle and whole == 0
    if scope.is_idle:
        return False
    if rules.limit_side and n:
        views.check_limit(rules, own, own.plain, n, floor)
    shift = shift_of(rules, sums, SEEN, centre, fixed)
    whole_shift = shift_of(rules, sums, ALL, centre, fixed)
    if rules.quantile:
        # Without a bound, the shortfall and the learnt noise could drive each other up.
        variance = min(own.noise, state.scopes[ROOT].scatter)
        whole_shift, whole_n = values.reached(rules, variance, whole_n)
        shift, n = values.reached(rules, variance, n) if n else (0.0, 0.0)
    point.shift = whole_shift
    # The make-up is taken out of a level's value. A share's counts stay, so its forecast moves.
    moves = rules.family == SHARE
    value = own.plain if moves else shifted(rules, own.plain, -shift)
    if made.count < FIRST and not starting.start(state, row, channel, fixed, value, n):
        return bool(own.is_beyond) and not scope.depth
    _forecast(state, row, channel, day, room)

    # What happened is noted, whoever's fault it was.
    forecast = shifted(rules, made.value, whole_shift * moves)
    views.expect(rules, own, own_views, forecast)
    point.expected = shifted(rules, own_views[STEP].expected, whole_shift * (not moves))
    whole = on_tangent(rules, shifted(rules, whole, -whole_shift * (not moves)), forecast, logs)
    z = views.z_of(rules, own, whole, own_views[SUDDEN].expected, whole_n)
    if (scope.touched - scope.covered_since + 1) * rules.seconds <= DAY and not day.is_unusual:
        is_striking = views.is_striking(rules, own_views, z, floor) or scope.depth > 0
        mixture.note(made, whole - forecast + made.value, whole_n, z * is_striking)
    if not n:
        return False

    if moves and shift != whole_shift:
        forecast = shifted(rules, made.value, shift)
        views.expect(rules, own, own_views, forecast)
    usual = own_views[SUDDEN].expected
    plain = values.without_strays(rules, scope, own, sums, value, forecast, shift)
    value = working = on_tangent(rules, plain, forecast, logs)
    z = views.z_of(rules, own, value, usual, n)
    if rules.quantile:
        part, scope.bound = values.borne_out(rules, sums, z), linked(rules, usual)
        value, z = usual + part * (value - usual), part * z
    is_excused = abs(z) > rules.odd and not (scope.depth or own.limit_run)
    is_excused = is_excused and _recurs(rules, own, made, forecast, value, n)
    own.value, own.n = usual if is_excused else value, n
    own.run = own.run + 1 if abs(z) > rules.odd else 0
    _allow(rules, scope, sums, made, own, forecast)
    age = min(own.count + FIRST, scope.visits)
    age = state.scopes[ROOT].visits if own.is_held_to_others else age
    views.compare(rules, own, own_views, forecast, made, tier, age)
    allowed = min(max(own.value - forecast, -own.below), own.above)
    if is_excused:  # no baseline has followed this value, so the doubt is fresh again
        own.score, own.doubt, point.expected = 0.0, 0.0, own.plain
    elif not scope.depth:
        # The trail holds the quantile of all events, which hiding some does not move.
        point.expected += 0.0 if rules.quantile and sums.covered else allowed
        if not sums.covered and sums.n[ALL] / 2 < sums.n[SEEN] < sums.n[ALL]:  # retries, no onset
            point.expected = point.value + (point.expected - own.plain) * n / whole_n

    # While evidence gathers, it must not become what is usual.
    can_wait = (own.noise > 0 or rules.is_volume > 0) and age > WARM_UP
    is_suspect = views.is_suspect(rules, own_views[STEP]) or views.is_suspect(
        rules, own_views[LONG]
    )
    own.held = own.held + 1 if can_wait and is_suspect else 0
    is_held = 0 < own.held <= (WINDOWS[STEP] if made.is_first_day else rules.patience)
    own.paused = own.paused + 1 if abs(own.score) > 1 else 0
    is_usual = not (scope.depth or 0 < own.paused <= rules.longest)
    views.add_to_baseline(
        rules, own, own_views[JUMP], forecast, own.value - allowed, 1 / BASELINES[JUMP]
    )
    if not day.is_unusual:
        if own.count and own.below + own.above == 0 and not is_excused:
            views.learn_spread(rules, own, own_views, forecast, is_usual, is_held)
            if is_usual and rules.family != GAUSSIAN and abs(own_views[LONG].z) < rules.steady:
                views.learn_clumps(rules, own, state.scores[ROOT, channel], own_views[SUDDEN])
        shape = made.value - forecast
        seen = _off_tangent(rules, value, forecast, working, plain, logs) + shape
        if is_excused or -own.below < value - forecast < own.above:
            mixture.learn(rules, made, seen, seen, n, own.noise, logs)
        elif (is_usual and not is_held) or (scope.depth and scope.is_calm and not own.run):
            tame = _tamed(rules, value, usual, z) if own_views[SUDDEN].size else value
            taught = _off_tangent(rules, tame, forecast, working, plain, logs) + shape
            mixture.learn(rules, made, taught, seen, n, own.noise, logs)
            if own.below + own.above == 0:
                views.learn_baselines(rules, own, own_views, forecast, tame)
            if rules.has_amounts and sums.n[SEEN] > 0:
                values.learn_amount(own, abs(tame) * n / sums.n[SEEN])
    if abs(own.score) > 1 and not _matters(rules, scope, own_views[own.clearest]):
        own.score = 0.0
    return (abs(own.score) > 1 or bool(own.is_beyond)) and not scope.depth


@kernel(allocates=False, forceinline=True)
def _allow(
    rules: Record, scope: Record, sums: Record, made: Record, own: Record, forecast: float
) -> None:
    """Sets how far below and above the forecast a value is no departure at all."""
    seen, hidden = scope.exposure if rules.is_volume else sums.n[SEEN] / sums.n[ALL], 0.0
    if not rules.has_effects and scope.covered_since < scope.touched:
        hidden = rules.hidden_doubt * abs(forecast) * (1 - seen) / seen
    above = made.high - made.value if made.high < math.inf else max(own.value - forecast, 0.0)
    own.below = made.value - made.low + hidden / (1 + hidden / (abs(forecast) + TINY))
    own.above = above + hidden
    if rules.quantile and sums.covered and seen < 1:
        lower, higher = values.rank_range(rules, scope, seen)
        own.below = max(own.below, lower * abs(forecast))
        own.above = max(own.above, higher * abs(forecast))


@kernel(allocates=False, forceinline=True)
def _tamed(rules: Record, value: float, usual: float, z: float) -> float:
    return usual + (value - usual) * min(rules.clip / (abs(z) + TINY), 1.0)


@kernel(allocates=False)
def _off_tangent(
    rules: Record, value: float, forecast: float, working: float, plain: float, logs: float
) -> float:
    """Takes `value` as `working` is taken to `plain`. On the tangent, a low one is below zero."""
    if logs == 0 or working == forecast:
        return value
    part = min(max((value - forecast) / (working - forecast), 0.0), 1.0)
    return between(rules, forecast, plain, part, logs)


@kernel(allocates=False)
def _forecast(state: Arrays, row: int, channel: int, day: Day, room: np.ndarray) -> None:
    rules, scope, made = state.rules[0], state.scopes[row], state.forecasts[row, channel]
    has_profile = scope.profile != NONE
    profile = state.profiles[max(scope.profile, 0), channel]
    profile = profile[: len(profile) * has_profile]
    logs = values.logs_of(rules, scope)
    mixture.enter(rules, made, profile, day, scope, logs, room)
    made.is_first_day = rules.is_volume and state.forecasts[ROOT, channel].is_new_time
    for place in range(len(scope.parents)):
        wider = _wider(scope, row, place)
        if wider != NONE:
            mixture.borrow(rules, made, state.forecasts[wider, channel], place)
    mixture.mix(rules, made, has_profile, state.scores[row, channel].noise, logs)
    if has_profile:
        mixture.allow_for_day(rules, made, day, scope)
    for place in range(len(scope.parents)):
        wider = _wider(scope, row, place)
        if wider != NONE and (made.is_new_time or not has_profile):
            mixture.lend_range(made, state.forecasts[wider, channel])


@kernel(allocates=False, forceinline=True)
def _wider(scope: Record, row: int, place: int) -> int:
    """A combination leans on its fields' values, and those on all traffic."""
    return ROOT if scope.parents[place] == row else scope.parents[place]


@kernel(allocates=False)
def _recurs(
    rules: Record, own: Record, made: Record, forecast: float, value: float, n: float
) -> bool:
    """Whether an odd value is no further out than most days went about this time."""
    extreme = made.usual_high if value > forecast else made.usual_low
    reach = mixture.a_little_beyond(rules, made.value, extreme) - made.value
    beyond = (value - forecast) / reach if reach and abs(reach) < math.inf else 0.0
    if not 0 < beyond < 2:
        return False
    variance = own.noise * chance(rules, value, forecast + reach, n, 1e12, forecast + reach)
    return beyond <= 1 or (value - forecast - reach) ** 2 < rules.odd**2 * variance


@kernel(allocates=False)
def _matters(rules: Record, scope: Record, view: Record) -> bool:
    """Whether a view's departure passes `min_change`."""
    usual = view.x - view.departure
    change = values.plain_value(rules, scope, view.x, usual) - usual
    least = rules.min_change * abs(usual) if rules.is_relative else rules.min_change
    return abs(change) >= least
