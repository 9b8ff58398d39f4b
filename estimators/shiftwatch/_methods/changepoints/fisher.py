"""The change-point model with Fisher's exact test."""

import math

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


@kernel(allocates=False)
def _log_choose(n: float, k: float) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


@kernel(allocates=False)
def log_tail(width: float, yeses: float, part: float, found: float) -> float:
    """ln of the chance that `part` of `width` events hold `found` or more of the `yeses`."""
    noes = width - yeses
    first = _log_choose(yeses, found) + _log_choose(noes, part - found) - _log_choose(width, part)
    term = total = 1.0
    while term > 1e-9 * total:
        term *= (yeses - found) * (part - found) / ((found + 1) * (noes - part + found + 1))
        total += term
        found += 1
    return first + math.log(total)


@kernel(allocates=False)
def _step(
    state: Record, buckets: Record, settings: Record, value: float, index: int, report: Record
) -> int:
    add(state, buckets, PER_SIZE, value)
    if state.width < START_UP:
        return QUIET
    width, yeses = float(state.width), np.rint(state.mean * state.width)
    rate, per_event, largest = yeses / width, 1 / width, limit(settings)
    # The exact test is slow. It cannot pass the limit unless Pearson's χ² passes a third of it.
    screen = rate * (1 - rate) * largest / 3
    older, found, split = 0.0, 0.0, 0
    for i in range(state.used - 1):
        older += buckets[i].size
        found += buckets[i].size * buckets[i].mean
        excess = found - older * rate
        if excess * excess > screen * older * (1 - older * per_event):
            if excess > 0:
                score = -2 * log_tail(width, yeses, older, found)
            else:
                score = -2 * log_tail(width, yeses, width - older, yeses - found)
            if score > largest:
                split, largest = i + 1, score
    if not split:
        return QUIET
    describe(state, buckets, split, index, report)
    drop_oldest(state, buckets, split)
    report.evidence = largest
    return CHANGE


class Fisher(ChangePointModel):
    """The change-point model for a rate, by Fisher's exact test. It suits rare events too.

    Options:
        false_alarm_every: Steady events per false change at a rate of 0.5; rarer rates raise
            fewer. More reports later.

    >>> import numpy as np, shiftwatch
    >>> errors = np.random.default_rng(1).random(4000) < np.repeat([0.01, 0.05], 2000)
    >>> trace = shiftwatch.tracker("rate", "fisher").run(errors)
    >>> [(change.index, change.direction) for change in trace.changes]
    [(2240, 'up')]

    Ross, Tasoulis and Adams (2013), "Sequential monitoring of a Bernoulli sequence when the
    pre-change parameter is unknown", a rival in Hammer and Yazidi.
    """

    name = "fisher"
    state, cell = np.dtype(WINDOW), BUCKET
    step, read = _step, read_mean

    def cell_count(self) -> int:
        return PER_SIZE * SIZES
