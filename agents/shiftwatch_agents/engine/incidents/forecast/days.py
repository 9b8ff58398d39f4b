"""What earlier days showed at one time of day. Medians forget a spike or a sale by themselves."""

import math

import numpy as np

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.incidents.calendar import Day
from shiftwatch_agents.engine.incidents.constants import DAYS
from shiftwatch_agents.engine.incidents.forecast.state import (
    ANY_DAY,
    DAYS_KEPT,
    MONTH_DAYS,
    SAME_TYPE,
    SAME_WEEKDAY,
)


@kernel(allocates=False, forceinline=True)
def is_weekend(day: int) -> bool:
    """Days count from a Thursday."""
    return (day + 3) % 7 >= 5


@kernel(allocates=False, forceinline=True)
def _is_like(sort: int, day: int, back: int) -> bool:
    if sort == SAME_WEEKDAY:
        return back % 7 == 0
    return sort == ANY_DAY or is_weekend(day) == is_weekend(day - back)


@kernel(allocates=False)
def median(values: np.ndarray) -> float:
    """Sorts a few values in place."""
    for i in range(1, len(values)):
        while i and values[i - 1] > values[i]:
            values[i - 1], values[i], i = values[i], values[i - 1], i - 1
    return (values[(len(values) - 1) // 2] + values[len(values) // 2]) / 2


@kernel(allocates=False)
def recall(rules: Record, own: Record, profile: Record, first_day: int, room: np.ndarray) -> None:
    """Fills in the medians and the usual extremes of the bin in hand."""
    size, reach = DAYS_KEPT * rules.bins, int(rules.bins * rules.seconds < 50_000)
    for sort in range(len(DAYS)):
        for step in range(-reach, reach + 1):
            count, place = 0, own.bin + step
            for back in range(1, DAYS_KEPT - 1):
                mean = profile[(place - back * rules.bins) % size].mean
                if not math.isnan(mean) and _is_like(sort, place // rules.bins, back):
                    room[count], count = mean, count + 1
                    if count == DAYS[sort]:
                        break
            own.medians[sort, step + 1] = middle = median(room[:count]) if count else math.nan
            if step == 0 and count:
                for i in range(count):
                    room[i] = abs(room[i] - middle)
                median(room[:count])
                own.spreads[sort] = room[count // 2]
        if not reach:
            own.medians[sort, 0] = own.medians[sort, 2] = math.nan
    own.usual_low = -_recurring(rules, own.bin, profile, first_day, reach, -1.0)
    own.usual_high = _recurring(rules, own.bin, profile, first_day, reach, 1.0)
    own.is_new_time = math.isnan(own.medians[ANY_DAY, 1])
    own.is_new_type = math.isnan(own.medians[SAME_TYPE, 1]) and not own.is_new_time


@kernel(allocates=False)
def _recurring(
    rules: Record, place: int, profile: Record, first_day: int, reach: int, side: float
) -> float:
    """The odd value, times `side`, that two of the last three comparable days reached."""
    day, found = place // rules.bins, -math.inf
    for sort in range(len(DAYS)):
        days, first, second = 0, -math.inf, -math.inf
        for back in range(1, min(DAYS_KEPT - 1, (place - first_day) // rules.bins + 1)):
            if _is_like(sort, day, back):
                extreme = -math.inf
                for at in range(place - reach, place + reach + 1):
                    odd = side * profile[(at - back * rules.bins) % (DAYS_KEPT * rules.bins)].odd
                    extreme = odd if odd > extreme else extreme
                days, first, second = (
                    days + 1,
                    max(first, extreme),
                    max(second, min(first, extreme)),
                )
                if days == DAYS[ANY_DAY]:
                    break
        found = max(found, first if days == 1 else second)
    return found


@kernel(allocates=False)
def recall_extremes(rules: Record, own: Record, profile: Record) -> None:
    """The range of the last week: at this time, or for a new type of day at any time."""
    own.lowest, own.highest = (
        -_reached(rules, own, profile, -1.0),
        _reached(rules, own, profile, 1.0),
    )


@kernel(allocates=False)
def _reached(rules: Record, own: Record, profile: Record, side: float) -> float:
    """What two days reached, times `side`, so that no single fault sets it."""
    first = second = -math.inf
    for day in range(1, 8):
        extreme, start = -math.inf, own.bin - day * rules.bins
        for at in range(start, start + (rules.bins if own.is_new_type else 1)):
            mean = side * profile[at % (DAYS_KEPT * rules.bins)].mean
            extreme = mean if mean > extreme else extreme
        first, second = max(first, extreme), max(second, min(first, extreme))
    return second if second > -math.inf else first


@kernel(allocates=False)
def turn_day(rules: Record, own: Record, profile: Record, day: Day, room: np.ndarray) -> None:
    """Notes how the last day stood to its forecast, and looks up this day of the month."""
    ratios = profile[DAYS_KEPT * rules.bins :]
    for passed in range(max(own.day, day.number - MONTH_DAYS), day.number):
        is_known = passed == own.day and own.day_value > 0
        ratios[passed % MONTH_DAYS].mean = own.day_x / own.day_value if is_known else math.nan
    own.day, own.day_x, own.day_value, own.month_factor = day.number, 0.0, 0.0, 1.0
    count = 0
    for earlier in day.months_ago:
        room[count] = ratios[earlier % MONTH_DAYS].mean
        count += room[count] > 0
    if count > 1:
        middle = median(room[:count])
        if room[count - 2] > rules.monthly or room[1] < 1 / rules.monthly:
            own.month_factor = middle
