"""A long window in little room: an exponential histogram, as ADWIN2 keeps it.

The first `used` cells are buckets of 1, 2, 4, ... events, the oldest and largest first. When a size
has one bucket too many, its oldest two merge. So the window can be split exactly at distances that
grow geometrically from the latest event. Split number i lies just before bucket i.
"""

import numpy as np

from shiftwatch._compile import Record, kernel

PER_SIZE = 5  # the paper's M
SIZES = 20  # with `PER_SIZE`, a window of up to about five million events

# `squares` is the sum of squared distances from `mean`, which stays exact at a large offset.
WINDOW = [("width", "<i8"), ("mean", "<f8"), ("squares", "<f8"), ("used", "<i8")]
BUCKET = np.dtype([("mean", "<f8"), ("squares", "<f8"), ("size", "<f8")])


@kernel(allocates=False, forceinline=True)
def add(window: Record, buckets: Record, per_size: int, value: float) -> None:
    if window.used == len(buckets):
        drop_oldest(window, buckets, 1)
    gap = value - window.mean
    window.width += 1
    window.mean += gap * (1 / window.width)
    window.squares += gap * (value - window.mean)

    last = newest = window.used
    buckets[last].mean, buckets[last].squares, buckets[last].size = value, 0.0, 1
    while last >= per_size and buckets[last - per_size].size == buckets[last].size:
        last -= per_size
        older, newer = buckets[last], buckets[last + 1]
        gap = newer.mean - older.mean
        older.squares += newer.squares + gap * gap * older.size / 2
        older.mean += gap / 2
        older.size *= 2
        for moved in range(last + 1, newest):
            buckets[moved] = buckets[moved + 1]
        newest -= 1
    window.used = newest + 1


@kernel(allocates=False)
def _summary(buckets: Record, first: int, end: int) -> tuple[int, float, float]:
    """The width, mean and squares of some buckets together."""
    width = mean = squares = 0.0
    for i in range(first, end):
        size, gap = buckets[i].size, buckets[i].mean - mean
        share = size / (width + size)
        squares += buckets[i].squares + gap * gap * width * share
        mean += gap * share
        width += size
    return int(width), mean, squares


@kernel(allocates=False)
def drop_oldest(window: Record, buckets: Record, count: int) -> None:
    window.width, window.mean, window.squares = _summary(buckets, count, window.used)
    window.used -= count
    for moved in range(window.used):
        buckets[moved] = buckets[moved + count]


@kernel(allocates=False)
def describe(window: Record, buckets: Record, split: int, index: int, report: Record) -> None:
    """Fill in the start, before and after of a change at `split`."""
    report.before[0] = _summary(buckets, 0, split)[1]
    newer, report.after[0], _ = _summary(buckets, split, window.used)
    report.start = index + 1 - newer
