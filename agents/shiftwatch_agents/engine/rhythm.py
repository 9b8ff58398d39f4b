"""Learns how often a key's events come, and from that how long a pause is unusual for it."""

import numpy as np

from shiftwatch._compile import Record, kernel
from shiftwatch_agents.engine.times import NEVER, SECOND

RHYTHM = np.dtype(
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


@kernel(allocates=False)
def longest_usual_gap(rhythm: Record) -> int:
    """NEVER until enough is known.

    Random arrivals have a spread equal to their mean, and wait 17 times the mean once in 20
    million gaps. A long pause that has come twice, such as a night, is usual from then on.
    """
    if rhythm.seen <= _GAPS_TO_LEARN:
        return NEVER
    by_chance = rhythm.mean + (16 + 400 / rhythm.seen) * rhythm.spread
    return int(min(max(by_chance, 3 * rhythm.mean, 2 * rhythm.second_longest, SECOND), NEVER))


@kernel(allocates=False)
def beat(rhythm: Record, time: int) -> None:
    """Take note of one event."""
    if not rhythm.seen:
        rhythm.last, rhythm.before_last, rhythm.seen = time, time, 1
        return
    if time < rhythm.last:
        if rhythm.seen == 1:
            rhythm.last, rhythm.before_last = time, time  # the first may have been a wrong date
        elif rhythm.last - time > time - rhythm.before_last >= 0:
            rhythm.last = time  # nearer the event before the last: distrust the last
        gap = 0.0
    else:
        gap = float(time - rhythm.last)
        rhythm.before_last, rhythm.last = rhythm.last, time
    ordinary = min(gap, longest_usual_gap(rhythm))  # an outage must not hide the next one
    weight, surprise = 1 / rhythm.seen, ordinary - rhythm.mean
    rhythm.mean += weight * surprise
    rhythm.spread = np.sqrt((1 - weight) * (float(rhythm.spread) ** 2 + weight * surprise**2))
    fading = gap * np.log(2) / _HALF_LIFE
    longest, second = rhythm.longest - fading, max(0.0, rhythm.second_longest - fading)
    rhythm.longest, rhythm.second_longest = max(longest, gap), max(second, min(longest, gap))
    rhythm.seen = min(rhythm.seen + 1, _MEMORY)


@kernel(allocates=False)
def beat_all(rhythms: Record, times: np.ndarray) -> None:
    """Take note of many events of one series."""
    for time in times:
        beat(rhythms[0], time)
