"""A quantile sketch: sorted centroids, which are smallest in the upper tail, as in a t-digest."""

import numpy as np

from shiftwatch._compile import Record
from shiftwatch._methods.auto.compiling import part
from shiftwatch._methods.auto.constants import CENTROIDS

SKETCH = [
    ("mean", "<f8", CENTROIDS),  # the largest first
    ("count", "<f4", CENTROIDS),
    ("size", "<f4"),  # the sum of the counts
    ("used", "<i4"),
]


@part
def insert(sketch: Record, value: float, least_tail: float) -> None:
    """Tails under `least_tail` get no more detail than that one."""
    at = sketch.used
    while at and sketch.mean[at - 1] < value:
        sketch.mean[at], sketch.count[at] = sketch.mean[at - 1], sketch.count[at - 1]
        at -= 1
    sketch.mean[at], sketch.count[at] = value, 1
    sketch.size += 1
    if sketch.used < CENTROIDS - 1:
        sketch.used += 1
        return
    least, above = np.inf, least_tail * sketch.size
    for i in range(CENTROIDS - 1):
        cost = (sketch.count[i] + sketch.count[i + 1]) / above
        at = i if cost < least else at
        least, above = min(least, cost), above + sketch.count[i]
    sketch.count[at] += sketch.count[at + 1]
    lower = sketch.count[at + 1] / sketch.count[at]
    sketch.mean[at] += lower * (sketch.mean[at + 1] - sketch.mean[at])
    for i in range(at + 1, CENTROIDS - 1):
        sketch.mean[i], sketch.count[i] = sketch.mean[i + 1], sketch.count[i + 1]


@part
def halve(sketch: Record) -> None:
    sketch.size = 0
    for i in range(sketch.used):
        sketch.count[i] /= 2
        sketch.size += sketch.count[i]


@part
def move(source: Record, target: Record) -> None:
    for i in range(source.used):
        target.mean[i], target.count[i] = source.mean[i], source.count[i]
    target.used, target.size = source.used, source.size
    source.used = source.size = 0


@part
def value_at(sketch: Record, tail: float) -> float:
    """The value that a share `tail` of the values exceed."""
    rank = tail * sketch.size - sketch.count[0] / 2
    for i in range(sketch.used - 1):
        apart = (sketch.count[i] + sketch.count[i + 1]) / 2
        if rank < apart:
            return sketch.mean[i] + max(rank, 0.0) / apart * (sketch.mean[i + 1] - sketch.mean[i])
        rank -= apart
    return sketch.mean[sketch.used - 1]


@part
def cut_near(sketch: Record, tail: float, with_ties: bool) -> tuple[float, float]:
    """A centroid at about `tail`, and how many of `size` + 1 new values would be above it."""
    at, above = 0, sketch.count[0]
    while at < sketch.used - 1 and above < tail * sketch.size:
        at += 1
        above += sketch.count[at]
    cut = sketch.mean[at]
    while with_ties and at < sketch.used - 1 and sketch.mean[at + 1] == cut:
        at += 1
        above += sketch.count[at]
    while not with_ties and at and sketch.mean[at - 1] == cut:
        above -= sketch.count[at]
        at -= 1
    return cut, above - (sketch.count[at] - 1) / 2
