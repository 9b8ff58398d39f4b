"""The change-point model with Student's t."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from shiftwatch._compile import Record, kernel
from shiftwatch._method import CHANGE, QUIET
from shiftwatch._methods.changepoints.model import START_UP, ChangePointModel, limit
from shiftwatch._methods.memory.buckets import (
    BUCKET,
    PER_SIZE,
    SIZES,
    WINDOW,
    add,
    describe,
    drop_oldest,
)
from shiftwatch._methods.readers import read_mean

# For counts, the variance of an excess grows by this share of it, as in Bernstein's bound.
# Otherwise a single rare event would pass any limit.
COUNT_PADDING = 1 / 3


@kernel(allocates=False)
def _likelihood_ratio(explained: float, width: int) -> float:
    """t² on the scale of χ², given `width` times the share of variance that a split explains.

    It rises with t², and unlike t² has nearly the same law in a short segment as in a long one.
    """
    return -(width - 2.5) * math.log1p(-min(explained / width, 1 - 1e-12))


@kernel(allocates=False)
def _step(
    state: Record, buckets: Record, settings: Record, value: float, index: int, report: Record
) -> int:
    add(state, buckets, PER_SIZE, value)
    if state.width < START_UP or state.squares <= 0:
        return QUIET
    variance, per_event = state.squares / state.width, 1 / state.width
    older, excess, split, largest = 0.0, 0.0, 0, 0.0
    for i in range(state.used - 1):
        older += buckets[i].size
        excess += buckets[i].size * (buckets[i].mean - state.mean)
        spread = older * (1 - older * per_event) * variance + settings.padding * abs(excess)
        if excess * excess > largest * spread:
            split, largest = i + 1, excess * excess / spread
    report.evidence = _likelihood_ratio(largest, state.width)
    if report.evidence <= limit(settings):
        return QUIET
    describe(state, buckets, split, index, report)
    drop_oldest(state, buckets, split)
    return CHANGE


class Student(ChangePointModel):
    """The change-point model for a shift of the mean, by the two-sample t-test.

    It is the quickest for a level with normal noise. It takes every outlier for a change, so for
    heavy tails choose `mann_whitney`.

    Options:
        false_alarm_every: Steady events per false change, for normal values or any rate. More
            reports later.

    >>> import numpy as np, shiftwatch
    >>> millis = np.random.default_rng(1).normal(np.repeat([200, 230], 500), 20)
    >>> trace = shiftwatch.tracker("level", "student").run(millis)
    >>> [(change.index, change.start, change.direction) for change in trace.changes]
    [(512, 500, 'up')]

    Hawkins, Qiu and Kang (2003), "The changepoint model for statistical process control", a rival
    in Hammer and Yazidi.
    """

    name = "student"
    state, cell = np.dtype(WINDOW), BUCKET
    step, read = _step, read_mean

    def settings(self) -> Mapping[str, Any]:
        return {**super().settings(), "padding": COUNT_PADDING if self.kind == "rate" else 0.0}

    def cell_count(self) -> int:
        return PER_SIZE * SIZES
