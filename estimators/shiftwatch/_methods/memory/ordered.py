"""The latest values in order of size, each with its age, for tests that go by rank.

The first `width` cells are in use. A split is given as `newer`, the number of events after it.
"""

import numpy as np

from shiftwatch._compile import Record, kernel

ENTRY = np.dtype([("value", "<f8"), ("age", "<i2")])
# `mean` is that of the `count` events since the last change, which may be more than `width`.
WINDOW = np.dtype([("width", "<i8"), ("count", "<i8"), ("mean", "<f8")])


@kernel(allocates=False)
def add(window: Record, entries: Record, value: float) -> None:
    hole = window.width  # unless the oldest must go
    for i in range(window.width):
        entries[i].age += 1
        if entries[i].age == len(entries):
            hole = i
    window.width = min(window.width + 1, len(entries))
    while hole + 1 < window.width and entries[hole + 1].value < value:
        entries[hole] = entries[hole + 1]
        hole += 1
    while hole and entries[hole - 1].value > value:
        entries[hole] = entries[hole - 1]
        hole -= 1
    entries[hole].value, entries[hole].age = value, 0
    window.count += 1
    window.mean += (value - window.mean) / window.count


@kernel(allocates=False)
def cut(window: Record, entries: Record, newer: int, index: int, report: Record) -> None:
    """Fill in the start, before and after of a change, and forget what came before it."""
    kept, before, after = 0, 0.0, 0.0
    for i in range(window.width):
        if entries[i].age < newer:
            entries[kept] = entries[i]
            kept += 1
            after += (entries[i].value - after) / kept
        else:
            before += (entries[i].value - before) / (i + 1 - kept)
    report.start, report.before[0], report.after[0] = index + 1 - newer, before, after
    window.width, window.count, window.mean = kept, kept, after


@kernel(allocates=False, forceinline=True)
def _mean_square(start: float, end: float) -> float:
    """Of a straight line."""
    return (start * start + start * end + end * end) * (1 / 3)


@kernel(allocates=False)
def rank_scores(entries: Record, width: int, newer: int) -> tuple[float, float, float, float]:
    """How the newer values differ from the older: in location, in spread, at most, and overall.

    These are the statistics of Mann-Whitney, Mood, Kolmogorov-Smirnov and Cramér-von Mises, each
    scaled so that its far tail is like that of χ² with one degree of freedom. Equal values get
    the average of their ranks' scores, which can only lower the chance of a large statistic.
    """
    # `lead` is how many more newer values than their share lie among the smallest `ranked`. It
    # falls in a straight line between newer values, so only those need a visit.
    n, share = float(width), newer / width
    location = spread = largest = overall = lead = 0.0
    ranked = first = 0
    while True:
        while first < width and entries[first].age >= newer:
            first += 1
        if first == width:
            break
        value, end, found = entries[first].value, first, 0
        while end < width and entries[end].value == value:
            found += entries[end].age < newer
            end += 1
        while first and entries[first - 1].value == value:
            first -= 1
        tied, offset = end - first, (first + end - n) / 2
        location += found * offset
        spread += found * (offset * offset + (tied * tied - n * n) * (1 / 12))
        trough = lead - share * (first - ranked)
        peak = trough + found - share * tied
        overall += (first - ranked) * _mean_square(lead, trough) + tied * _mean_square(trough, peak)
        largest = max(largest, trough * trough, peak * peak)
        lead, ranked, first = peak, end, end
    overall += (width - ranked) * _mean_square(lead, 0.0)
    weight = newer * (1 - share)
    return (
        location**2 / (weight * n * (n + 1) / 12),
        spread**2 / (weight * n * (n + 1) * (n * n - 4) / 180),
        4 * largest / weight,
        np.pi**2 * overall / (weight * n),
    )
