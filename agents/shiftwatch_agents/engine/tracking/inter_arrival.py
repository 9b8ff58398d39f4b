"""Learns how often a key's events come, and from that how long a pause is unusual for it."""

import numpy as np

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.columns.times import NEVER, SECOND

INTER_ARRIVAL = np.dtype(
    [
        ("last", "<i8"),  # time of the latest event
        ("before_last", "<i8"),  # to fall back on if `last` turns out to be a wrong date
        ("mean", "<f4"),  # of the gaps, in microseconds
        ("spread", "<f4"),  # their standard deviation
        ("longest", "<f4"),  # the two longest gaps, fading
        ("second_longest", "<f4"),
        ("seen", "<i4"),  # events, counted up to _MEMORY
        ("is_silent", "<i4"),
    ]
)
_MEMORY = 1000
_GAPS_TO_LEARN = 20
_HALF_LIFE = 100  # a long gap fades to half in this many times its own length
_PUNCTUAL_SPREAD = 1 / 8  # of the mean; six of these still end well before the next run
_LATE = 1.5  # mean gaps: halfway from the missed run to the next


@kernel(allocates=False)
def _has_timetable(gaps: Record) -> bool:
    """Whether the gaps are all alike, with no longer one that has recently come twice."""
    is_even = gaps.spread <= _PUNCTUAL_SPREAD * gaps.mean
    return gaps.seen > _GAPS_TO_LEARN and is_even and gaps.second_longest < _LATE * gaps.mean


@kernel(allocates=False)
def longest_usual_gap(gaps: Record) -> int:
    """NEVER until enough is known.

    Random arrivals have a spread equal to their mean, and wait 17 times the mean once in 20
    million gaps. A long pause that has come twice, such as a night, is usual from then on.
    A key with a timetable is overdue as soon as it has missed one run.
    """
    if gaps.seen <= _GAPS_TO_LEARN:
        return NEVER
    if _has_timetable(gaps):
        grace = max((_LATE - 1) * gaps.mean, 6 * gaps.spread, SECOND)
        return int(min(gaps.mean + grace, NEVER))
    by_chance = gaps.mean + (16 + 400 / gaps.seen) * gaps.spread
    return int(min(max(by_chance, 3 * gaps.mean, 2 * gaps.second_longest, SECOND), NEVER))


@kernel(allocates=False)
def add_arrival(gaps: Record, time: int) -> None:
    """Take note of one event."""
    if not gaps.seen:
        gaps.last, gaps.before_last, gaps.seen = time, time, 1
        return
    if time < gaps.last:
        if gaps.seen == 1:
            gaps.last, gaps.before_last = time, time  # the first may have been a wrong date
        elif gaps.last - time > time - gaps.before_last >= 0:
            gaps.last = time  # nearer the event before the last: distrust the last
        gap = 0.0
    else:
        gap = float(time - gaps.last)
        gaps.before_last, gaps.last = gaps.last, time
    ordinary = min(gap, longest_usual_gap(gaps))  # an outage must not hide the next one
    if ordinary < gap and _has_timetable(gaps):
        ordinary = gaps.mean  # nor must a missed run make the key look unpunctual
    weight, surprise = 1 / gaps.seen, ordinary - gaps.mean
    gaps.mean += weight * surprise
    gaps.spread = np.sqrt((1 - weight) * (float(gaps.spread) ** 2 + weight * surprise**2))
    fading = gap * np.log(2) / _HALF_LIFE
    longest, second = gaps.longest - fading, max(0.0, gaps.second_longest - fading)
    gaps.longest, gaps.second_longest = max(longest, gap), max(second, min(longest, gap))
    gaps.seen = min(gaps.seen + 1, _MEMORY)


@kernel(allocates=False)
def add_arrivals(all_gaps: Record, times: np.ndarray) -> None:
    """Take note of many events of one series."""
    for time in times:
        add_arrival(all_gaps[0], time)
