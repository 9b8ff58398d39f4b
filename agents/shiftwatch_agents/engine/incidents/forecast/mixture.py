"""A forecast is a mix of plain candidates, weighted by their recent errors.

Their disagreement is the doubt. It grows by itself at sharp edges and after a change.
"""

import math

import numpy as np

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.incidents.calendar import Day
from shiftwatch_agents.engine.incidents.constants import FIRST
from shiftwatch_agents.engine.incidents.forecast.days import (
    is_weekend,
    recall,
    recall_extremes,
    turn_day,
)
from shiftwatch_agents.engine.incidents.forecast.state import (
    ANY_DAY,
    BORROWED,
    CANDIDATES,
    DAYS_KEPT,
    FLAT,
    OWN,
)
from shiftwatch_agents.engine.incidents.likelihood import (
    between,
    linked,
    on_tangent,
    shifted,
    size_of,
)
from shiftwatch_agents.engine.incidents.rules import COUNT, DAY, GAUSSIAN, HOUR, SHARE, TINY

_LEAST_SHARE, _LEAST_COUNT = 0.2, 0.001  # of the flat level; a median of thin bins is often 0
_UNSEEN = 1 / 3  # events in a bin that its median cannot tell from none
_MORNING, _EVENING = (6, 11), 16  # hours


@kernel(allocates=False)
def enter(
    rules: Record,
    own: Record,
    profile: Record,
    day: Day,
    scope: Record,
    logs: float,
    room: np.ndarray,
) -> None:
    """Moves on to a bucket, and sets the series' own candidates. `profile` may be empty."""
    place = ((scope.touched + 0.5) * rules.seconds + day.offset) * rules.bins / DAY
    current = math.floor(place)
    if current != own.bin:
        _finish_bin(rules, own, profile, current, logs)
        own.bin, own.usual_low, own.usual_high = current, math.inf, -math.inf
        if len(profile):
            if own.day != day.number:
                turn_day(rules, own, profile, day, room)
            first = math.floor(((scope.born + 0.5) * rules.seconds + day.offset) * rules.bins / DAY)
            recall(rules, own, profile, first, room)
            if own.is_new_type or day.is_unusual:
                recall_extremes(rules, own, profile)
    own.candidates[FLAT], between = own.flat, place - current - 0.5
    for sort in range(BORROWED - OWN):
        here = own.medians[sort, 1] if len(profile) else math.nan
        before, after = here - own.medians[sort, 0], own.medians[sort, 2] - here
        # The harmonic mean of the slopes on both sides, so that a sharp edge stays sharp.
        slope = 2 * before * after / (before + after) if before * after > 0 else 0.0
        own.candidates[OWN + sort] = here + between * slope
    for candidate in range(BORROWED, CANDIDATES):
        own.candidates[candidate] = math.nan


@kernel(allocates=False)
def borrow(rules: Record, own: Record, wider: Record, place: int) -> None:
    """Adds a wider scope's shape at the series' own level as a candidate."""
    if rules.family == SHARE:
        shape = linked(rules, wider.value) - linked(rules, wider.flat)
        own.candidates[BORROWED + place] = shifted(rules, own.flat, shape)
    elif wider.flat > 0 and wider.value > 0:
        own.candidates[BORROWED + place] = own.flat * wider.value / wider.flat


@kernel(allocates=False)
def mix(rules: Record, own: Record, has_profile: bool, noise: float, logs: float) -> None:
    """Sets `value` and `doubt`."""
    total, value, square, mean = 0.0, 0.0, 0.0, own.flat
    for candidate in range(CANDIDATES):
        if not math.isnan(own.candidates[candidate]):
            trust, away = own.trust[candidate] + TINY, own.candidates[candidate] - own.flat
            spread = own.spreads[candidate - OWN] if OWN <= candidate < BORROWED else 0.0
            total, value = total + trust, value + trust * away
            square += trust * (away * away + spread * spread)
            mean = between(rules, mean, own.candidates[candidate], trust / total, logs)
    own.doubt = math.sqrt(max(square / total - (value / total) ** 2, 0.0))
    value = mean * (own.month_factor if has_profile else 1.0)
    if rules.family == SHARE:
        value = min(max(value, _LEAST_SHARE * own.flat), 1 - _LEAST_SHARE * (1 - own.flat))
    elif rules.family == COUNT and own.flat >= 0:
        unseen = _UNSEEN * noise * rules.bins * rules.seconds / DAY
        value = max(value, _LEAST_COUNT * own.flat, min(unseen, own.flat))
    own.value = own.low = own.high = value
    for sort in range(BORROWED - OWN if has_profile else 0):
        for step in range(3):  # an edge may come early or late, and like days may differ from all
            if own.trust[OWN + sort] > 0.5 or (sort != ANY_DAY and step == 1):
                beside = own.medians[sort, step] * own.month_factor
                own.usual_low = beside if beside < own.usual_low else own.usual_low
                own.usual_high = beside if beside > own.usual_high else own.usual_high


@kernel(allocates=False)
def allow_for_day(rules: Record, own: Record, day: Day, scope: Record) -> None:
    """Widens `low` and `high` where today may be like no day before it."""
    if own.is_new_type or day.is_unusual:
        own.low, own.high = min(own.low, own.lowest), max(own.high, own.highest)
        if rules.is_volume and (day.is_unusual or is_weekend(day.number)):
            own.low -= abs(own.low) * (1 - rules.quiet_day)
        if rules.is_volume and (day.is_unusual or not is_weekend(day.number)):
            own.high = math.inf
    if own.is_new_time:  # an incident at this time may have been the cycle
        own.low = min(own.low, a_little_beyond(rules, own.value, own.usual_low))
        own.high = max(own.high, a_little_beyond(rules, own.value, own.usual_high))
        follows_people = 1.0 if rules.is_volume else scope.irregularity
        doubt = rules.first_day_doubt * follows_people * size_of(rules, own.value)
        own.doubt = math.hypot(own.doubt, doubt)
    if own.is_new_time and rules.is_volume:
        began = (scope.born * rules.seconds + day.offset) % DAY / HOUR
        hour = began + (scope.touched - scope.born) * rules.seconds / HOUR
        if (
            rules.office_hours
            and _MORNING[0] <= began < _MORNING[1]
            and _EVENING <= hour < began + 24
        ):
            own.low = min(own.low, 0.0)


@kernel(allocates=False)
def a_little_beyond(rules: Record, usual: float, extreme: float) -> float:
    """How far a departure that recurs may go. One that fell to a low is no excuse for a stop."""
    if 0 < extreme < usual:
        return usual * (extreme / usual) ** rules.recurring
    return usual + rules.recurring * (extreme - usual)


@kernel(allocates=False)
def lend_range(own: Record, wider: Record) -> None:
    """A series without a profile is allowed what a wider one is, in proportion."""
    if wider.value > 0 and own.value > 0:
        factor = own.value / wider.value
        own.low = min(own.low, own.value - factor * (wider.value - wider.low))
        own.high = max(own.high, own.value + factor * (wider.high - wider.value))
        own.usual_low = min(own.usual_low, factor * wider.usual_low)
        own.usual_high = max(own.usual_high, factor * wider.usual_high)
        own.doubt = max(own.doubt, factor * wider.doubt * own.trust[BORROWED])


@kernel(allocates=False)
def note(own: Record, value: float, n: float, z: float) -> None:
    """Remembers what happened, even in an incident, in case it happens again. `z` is 0 if usual."""
    own.day_x += n * value
    own.day_value += n * own.value / (own.month_factor or 1.0)
    if abs(z) > own.bin_z:
        own.bin_z, own.bin_odd = abs(z), value


@kernel(allocates=False)
def learn(
    rules: Record, own: Record, value: float, seen: float, n: float, noise: float, logs: float
) -> None:
    """Takes a value as usual: the one that was `seen`, or one nearer to the forecast."""
    factor = own.month_factor or 1.0
    own.count, value, seen = own.count + 1, value / factor, seen / factor
    memory = max(rules.first_day_hours * HOUR / rules.seconds, FIRST)
    memory = memory if own.is_first_day else rules.memory
    own.weight = own.weight * (1 - 1 / memory) + n
    # A forecast may rest on the flat level, and so must not push that by itself.
    toward = min(max(value, min(seen, own.flat)), max(seen, own.flat))
    flat = between(rules, own.flat, toward, n / own.weight, logs)
    if rules.family != GAUSSIAN and flat >= 0:  # it could always have had half an event more
        least = noise / 2 / (own.weight + 1)
        flat = min(max(flat, least), 1 - least if rules.family == SHARE else math.inf)
    mean = own.bin_x / own.bin_n if own.bin_n else value
    own.flat, own.bin_n = flat, own.bin_n + n
    own.bin_x = own.bin_n * between(rules, mean, value, n / own.bin_n, logs)
    for candidate in range(CANDIDATES):
        said = own.candidates[candidate]
        own.bin_sums[candidate] += n * (own.value / factor if math.isnan(said) else said)


@kernel(allocates=False)
def _finish_bin(rules: Record, own: Record, profile: Record, following: int, logs: float) -> None:
    size = DAYS_KEPT * rules.bins
    if len(profile):
        for passed in range(max(own.bin, following - size), following + 1):
            profile[passed % size].mean = profile[passed % size].odd = math.nan
        if following - own.bin < size:
            last = profile[own.bin % size]
            last.mean = own.bin_x / own.bin_n if own.bin_n else math.nan
            last.odd = own.bin_odd if own.bin_z else math.nan
    if own.bin_n:
        own.bins += 1
        gain, best = max(2 / (own.bins + 1), 1 / max(4 * rules.bins, 28)), math.inf
        seen = on_tangent(rules, own.bin_x / own.bin_n, own.flat, logs)
        for candidate in range(CANDIDATES):
            said = on_tangent(rules, own.bin_sums[candidate] / own.bin_n, own.flat, logs)
            error = abs(said - seen)
            error = error if rules.family == GAUSSIAN else error * error
            own.loss[candidate] += gain * (error - own.loss[candidate])
            best, own.bin_sums[candidate] = min(best, own.loss[candidate]), 0.0
        power = rules.sharpness if rules.family == GAUSSIAN else rules.sharpness / 2
        for candidate in range(CANDIDATES):
            weight = rules.own_cycles if candidate < BORROWED else rules.borrowed_cycles
            ratio = (best + TINY) / (own.loss[candidate] + TINY)
            own.trust[candidate] = ratio**power * (1.0 if candidate == FLAT else weight)
    own.bin_x = own.bin_n = own.bin_z = 0.0
