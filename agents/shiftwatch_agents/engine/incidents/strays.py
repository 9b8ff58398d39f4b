"""Where events come at random, one with an odd value is no incident."""

import math

from shiftwatch.internal import Record, kernel

IRREGULAR = 0.3  # a series' share of buckets with another number of events than the last
_HUGE, _HUGE_RUN = 3.5, 3  # standard deviations of a bucket's amounts; such buckets in a row
_STRAY, _KNOWN_AFTER = 4.0, 4  # standard deviations of a level's events; buckets


@kernel(allocates=False)
def without_huge_amounts(series: Record, x: float, events: float) -> float:
    """A volume's sum, held near what its events usually bring, unless it stays high."""
    if series.amount <= 0 or series.irregularity <= IRREGULAR:
        series.amount += (x / events - series.amount) * (0.05 if series.amount > 0 else 1.0)
        return x
    usual = events * series.amount
    ordinary = min(x, usual + _HUGE * math.sqrt(series.noise * max(usual, series.noise)))
    series.huge_run = series.huge_run + 1 if x > ordinary else 0.0
    if series.huge_run >= _HUGE_RUN:
        series.amount += (ordinary / events - series.amount) * 0.01
        return x
    series.amount += (ordinary / events - series.amount) * 0.05
    # Where few are due, an event must count as about one, whatever its amount.
    return min(x, usual + _HUGE * math.sqrt(series.noise * series.expected))


@kernel(allocates=False)
def without_stray_value(series: Record, x: float, mean: float, wander: float) -> float:
    """A level's sum, with its highest and its lowest event held near the expected `mean`."""
    if series.irregularity <= IRREGULAR or series.count < _KNOWN_AFTER or series.relearning:
        return x
    reach = _STRAY * math.sqrt(series.noise + wander)
    return x - max(series.highest - mean - reach, 0.0) + max(mean - reach - series.lowest, 0.0)
