"""The exponential histogram of `buckets`, for a mix.

The state holds the buckets' sizes; each category's cell holds its count in every bucket.
"""

import numpy as np

from shiftwatch._compile import Record, kernel
from shiftwatch._methods.memory.buckets import PER_SIZE, SIZES

_ROOM = PER_SIZE * SIZES
WINDOW = [("width", "<i8"), ("used", "<i8"), ("sizes", "<i4", _ROOM)]
CATEGORY = np.dtype([("total", "<i8"), ("counts", "<i4", _ROOM)])


@kernel(allocates=False)
def _merge(counts: Record, older: int, newest: int) -> None:
    counts[older] += counts[older + 1]
    for moved in range(older + 1, newest):
        counts[moved] = counts[moved + 1]
    counts[newest] = 0


@kernel(allocates=False)
def _drop(counts: Record, count: int, used: int) -> int:
    """Returns the sum of what is left."""
    left = 0
    for moved in range(used):
        counts[moved] = counts[moved + count] if moved + count < used else 0
        left += counts[moved]
    return left


@kernel(allocates=False)
def drop_oldest(window: Record, categories: Record, count: int) -> None:
    window.width = _drop(window.sizes, count, window.used)
    for category in range(len(categories)):
        categories[category].total = _drop(categories[category].counts, count, window.used)
    window.used -= count


@kernel(allocates=False)
def add(window: Record, categories: Record, category: int) -> None:
    if window.used == _ROOM:
        drop_oldest(window, categories, 1)
    last = newest = window.used
    window.width += 1
    categories[category].total += 1
    window.sizes[last] = categories[category].counts[last] = 1
    while last >= PER_SIZE and window.sizes[last - PER_SIZE] == window.sizes[last]:
        last -= PER_SIZE
        _merge(window.sizes, last, newest)
        for other in range(len(categories)):
            _merge(categories[other].counts, last, newest)
        newest -= 1
    window.used = newest + 1


@kernel(allocates=False)
def _sum(counts: Record, end: int) -> int:
    total = 0
    for i in range(end):
        total += counts[i]
    return total


@kernel(allocates=False)
def describe(window: Record, categories: Record, split: int, index: int, report: Record) -> None:
    """Fill in the start, before and after of a change at `split`."""
    older = _sum(window.sizes, split)
    report.start = index + 1 - window.width + older
    for category in range(len(categories)):
        count = _sum(categories[category].counts, split)
        report.before[category] = count / older
        report.after[category] = (categories[category].total - count) / (window.width - older)
