"""Learns a series' daily and weekly cycles.

A cycle is a row of bins. Each holds the series' usual ratio to its level at that time, or for a
level the difference. Workdays and weekends have a daily cycle each, and the weekly one corrects
what those miss. A cycle counts only as far as it has predicted well: that is its `trust`.
"""

import math

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.incidents import tuning
from shiftwatch_agents.engine.incidents.state import DAILY, GAUSSIAN, HOURS, LONG, NONE, WEEKLY

DAY = 86_400.0
_KEPT_BY_VISIT = 0.8
_PRIOR_COUNT = 0.5
_ODD_Z = 4.0
NOTHING = -10.0  # as a log ratio


@kernel(allocates=False)
def follow_cycles(
    rules: Record, series: Record, views: Record, cycles: Record, bins: Record, local: float
) -> None:
    """Adds the series' own cycles at the time `local` to the shape that it has borrowed."""
    day = math.floor(local / DAY)
    phase, weekday = local / DAY - day, (day + 3) % 7
    place, borrowed, long = phase * rules.day_bins, series.shape, views[LONG]
    daily, weekly = cycles[DAILY], cycles[WEEKLY]
    of_day = int(place) + (rules.day_bins if weekday >= 5 else 0)
    of_week = 2 * rules.day_bins + int((weekday + phase) * rules.week_bins / 7)
    if daily.visit != day or daily.bin != of_day:
        _finish_visit(rules, daily, bins, tuning.TRUST_DAYS * rules.day_bins)
        if not series.is_mature and series.age >= DAY:
            _relate_to_level(rules, bins, long.level)
            series.is_mature = 1
        daily.visit, daily.bin = day, of_day
        if series.is_mature:
            _enter_daily(rules, series, long, daily, bins, weekday)
            if (weekday >= 5 and not bins[of_week].visits) or not bins[of_day].visits:
                _doubt_new_day(rules, series, long, daily, bins, weekday)
    if weekly.visit != day or weekly.bin != of_week:
        _finish_visit(rules, weekly, bins, 1.0 * rules.week_bins)
        weekly.visit, weekly.bin = day, of_week
        weekly.departure = weekly.own = _shape_of(rules, series, long, bins[of_week], 0.0)
    rougher = bins[len(bins) - HOURS + int(phase * HOURS)].value
    series.roughness = 1 + (tuning.LONE_ROUGHNESS * rougher if rules.is_lone else max(rougher, 0.0))
    if not series.is_mature:
        return
    if daily.is_known:
        own = daily.own + daily.slope * (place - int(place) - 0.5)
        series.shape += daily.trust * (own - borrowed)
    series.shape += weekly.trust * weekly.own
    series.distinct += ((series.shape - borrowed) ** 2 - series.distinct) / rules.memory
    low, high = daily.low, daily.high
    if _is_recurring(bins[of_week]):
        low, high = min(low, bins[of_week].odd), max(high, bins[of_week].odd)
        low, high = min(low, series.shape - weekly.own), max(high, series.shape - weekly.own)
    series.low = min(series.low, 1.2 * (low - series.shape))
    series.high = max(series.high, 1.2 * (high - series.shape))


@kernel(allocates=False)
def _shape_of(rules: Record, series: Record, long: Record, bin_: Record, prior: float) -> float:
    if not bin_.visits:
        return prior
    if rules.family == GAUSSIAN:
        return float(bin_.value)
    count = bin_.weight * long.level / series.noise
    ratio = (bin_.value * count + _PRIOR_COUNT * math.exp(prior)) / (count + _PRIOR_COUNT)
    return math.log(max(ratio, 1e-3))


@kernel(allocates=False)
def _is_recurring(bin_: Record) -> bool:
    return bin_.odd_run >= 2


@kernel(allocates=False)
def _enter_daily(
    rules: Record, series: Record, long: Record, daily: Record, bins: Record, weekday: int
) -> None:
    count, here = rules.day_bins, daily.bin % rules.day_bins
    before = own = after = series.shape
    daily.low, daily.high, daily.is_known = math.inf, -math.inf, 0
    for step in range(-1, 2):
        is_weekend = (weekday + (here + step) // count) % 7 >= 5
        index = (here + step) % count + (count if is_weekend else 0)
        if _is_recurring(bins[index]) and (step == 0 or count >= 48):
            daily.low = min(daily.low, bins[index].odd, 0.0)  # it may also stay away
            daily.high = max(daily.high, bins[index].odd, 0.0)
        if not bins[index].visits:
            index = (index + count) % (2 * count)
        shape = _shape_of(rules, series, long, bins[index], series.shape)
        if step < 0:
            before = shape
        elif step > 0:
            after = shape
        else:
            own, daily.is_known = shape, bins[index].visits > 0
    daily.own, daily.departure, daily.slope = own, own - series.shape, 0.0
    per_bin = DAY / count / rules.bucket_seconds
    spread = math.sqrt(long.wander + series.noise * long.chance * max(1.0, 32 / per_bin))
    if daily.is_known and (1 - daily.trust) * abs(daily.departure) > 3 * spread:
        daily.low, daily.high = min(daily.low, own), max(daily.high, own)
    if per_bin < 1.5:
        return
    gentle, steep = (
        min(abs(own - before), abs(after - own)),
        max(abs(own - before), abs(after - own)),
    )
    if (own - before) * (after - own) > 0:  # limited, so that a sharp edge stays sharp
        daily.slope = math.copysign(min(2 * gentle, (gentle + steep) / 2), after - own)
    if daily.trust * (steep - gentle) > tuning.SHARP_EDGE * spread:  # it may come early or late
        daily.low = min(daily.low, before, own, after)
        daily.high = max(daily.high, before, own, after)


@kernel(allocates=False)
def _doubt_new_day(
    rules: Record, series: Record, long: Record, daily: Record, bins: Record, weekday: int
) -> None:
    """The first weekend may be like any time of a workday, and the first workday is unknown."""
    lowest = highest = series.shape
    for index in range(2 * rules.day_bins):
        shape = _shape_of(rules, series, long, bins[index], series.shape)
        lowest, highest = min(lowest, shape), max(highest, shape)
    if rules.family != GAUSSIAN and rules.is_volume:
        lowest, highest = (lowest - 0.7, daily.own) if weekday >= 5 else (daily.own, highest + 1.4)
    elif daily.trust < 0.5:
        return
    daily.low, daily.high = min(daily.low, lowest), max(daily.high, highest)


@kernel(allocates=False)
def _relate_to_level(rules: Record, bins: Record, level: float) -> None:
    """On the first day the level is not known yet, so the bins hold plain values."""
    for index in range(2 * rules.day_bins):
        if rules.family == GAUSSIAN:
            bins[index].value -= level
        elif level > 0:
            bins[index].value /= level


@kernel(allocates=False)
def _finish_visit(rules: Record, cycle: Record, bins: Record, memory: float) -> None:
    if cycle.bin == NONE:
        return
    bin_ = bins[cycle.bin]
    if abs(cycle.peak_z) > _ODD_Z:
        is_again = bin_.odd_run > 0 and (bin_.odd - cycle.own) * cycle.peak_z > 0
        if bin_.places and cycle.places and not bin_.places & cycle.places:
            is_again = False  # two faults that only happened to come at the same time
        bin_.odd, bin_.odd_run = cycle.peak, 3 if is_again else 1 if bin_.visits else 2
        bin_.places = cycle.places
    else:
        bin_.odd_run = 2 if bin_.odd_run == 3 else 0
    if cycle.b > 0:
        if bin_.visits and cycle.departure != 0:  # a Newton step on the trust
            weight = cycle.b if rules.family == GAUSSIAN else (cycle.x + cycle.expected) / 2
            cycle.information += cycle.departure**2 * weight - cycle.information / memory
            step = cycle.departure * (cycle.x - cycle.expected) / max(cycle.information, 1e-300)
            cycle.trust = min(max(cycle.trust + step, 0.0), 1.0)
        weight = bin_.weight * _KEPT_BY_VISIT + cycle.b
        value = bin_.value if bin_.visits else 0.0
        bin_.value, bin_.weight = value + (cycle.x - value * cycle.b) / weight, weight
        bin_.visits = min(bin_.visits + 1, 255)
    cycle.x = cycle.b = cycle.expected = cycle.peak_z = 0.0
    cycle.places = 0


@kernel(allocates=False)
def note_oddity(series: Record, cycles: Record, size: float, z: float, places: int) -> None:
    """Remembers a visit's largest departure. One that comes back at the same time is usual."""
    if series.covered_for < 0.8 * DAY:
        for cycle in cycles:
            cycle.places |= places
            if abs(z) > abs(cycle.peak_z):
                cycle.peak, cycle.peak_z = series.shape + size, z


@kernel(allocates=False)
def learn_cycles(
    rules: Record, series: Record, cycles: Record, x: float, n: float, shift: float, level: float
) -> None:
    """Adds a bucket to the visits in hand. `shift` is what the make-up of its events adds."""
    daily, weekly = cycles[DAILY], cycles[WEEKLY]
    of_day = series.shape - weekly.trust * weekly.own
    is_settled = series.is_mature and daily.is_known
    if rules.family == GAUSSIAN:
        x -= n * (shift + (level if series.is_mature else 0.0))
        daily.x, daily.b, daily.expected = daily.x + x, daily.b + n, daily.expected + n * of_day
        if is_settled:
            weekly.x, weekly.b = weekly.x + x - n * of_day, weekly.b + n
            weekly.expected += n * (series.shape - of_day)
    elif level > 1e-9 * series.noise:
        x, b = x / level if series.is_mature else x, n * math.exp(shift)
        daily.x, daily.b = daily.x + x, daily.b + b
        daily.expected += b * math.exp(of_day)
        if is_settled:
            weekly.x, weekly.b = weekly.x + x, weekly.b + b * math.exp(of_day)
            weekly.expected += b * math.exp(series.shape)


@kernel(allocates=False)
def learn_roughness(rules: Record, bins: Record, local: float, z: float) -> None:
    """Each hour's bin holds how far its jumps are above those of normal noise, as a share."""
    hour = bins[len(bins) - HOURS + int(local % DAY / DAY * HOURS)]
    seen = min(max(1.25 * abs(z), 0.2), 6 * (1 + hour.value)) - 1
    hour.value += (seen - hour.value) / max(10 * 3600 / rules.bucket_seconds, 12)
