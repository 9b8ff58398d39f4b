"""ADWIN2, the adaptive window."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from shiftwatch._compile import Record, kernel
from shiftwatch._method import CHANGE, QUIET, Method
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
from shiftwatch._methods.windows.cuts import (
    CUT_OPTIONS,
    EXTREMES,
    OPTIONAL_RANGE,
    cut_settings,
    cut_terms,
    exceeds,
    note_extremes,
)
from shiftwatch._options import Number, declared_range

TEST_EVERY = Number(32, 1, 1e9, whole=True)
# `changed` is the start of the latest reported change; `untested` counts events since a test.
PROGRESS = [("changed", "<i8"), ("untested", "<i8")]


@kernel(allocates=False)
def _must_shrink(state: Record, buckets: Record, settings: Record) -> bool:
    width = state.width
    span = settings.span or state.highest - state.lowest
    slack, spread = cut_terms(
        settings.hoeffding, settings.delta, width, state.squares / width, span
    )
    older, excess, mean, per_event = 0.0, 0.0, state.mean, 1 / width
    for i in range(state.used - 1):
        older += buckets[i].size
        excess += buckets[i].size * (buckets[i].mean - mean)
        if exceeds(excess, older * (1 - older * per_event), slack, spread):
            return True
    return False


@kernel(allocates=False)
def _likeliest_split(state: Record, buckets: Record) -> tuple[int, float]:
    """The split whose means differ by the most standard errors, and by how many."""
    older, excess, split, largest = 0.0, 0.0, 1, 0.0
    for i in range(state.used - 1):
        older += buckets[i].size
        excess += buckets[i].size * (buckets[i].mean - state.mean)
        score = abs(excess) / math.sqrt(older * (state.width - older))
        if score > largest:
            split, largest = i + 1, score
    return split, largest * state.width / math.sqrt(max(state.squares, 1e-300))


@kernel(allocates=False)
def _narrow_extremes(state: Record, buckets: Record) -> None:
    """Forget extremes that were dropped: no value lies further than √squares from its mean."""
    lowest, highest = math.inf, -math.inf
    for i in range(state.used):
        reach = math.sqrt(buckets[i].squares)
        lowest = min(lowest, buckets[i].mean - reach)
        highest = max(highest, buckets[i].mean + reach)
    state.lowest, state.highest = max(state.lowest, lowest), min(state.highest, highest)


@kernel(allocates=False)
def _shrink(state: Record, buckets: Record, settings: Record, index: int, report: Record) -> int:
    verdict = QUIET
    while _must_shrink(state, buckets, settings):
        count = 1
        # One change makes the window shrink many times. Dropping what it left over is no news.
        if verdict == QUIET and index + 1 - state.width >= state.changed:
            split, report.evidence = _likeliest_split(state, buckets)
            describe(state, buckets, split, index, report)
            state.changed, verdict = report.start, CHANGE
            if not settings.span:
                # The few old values that the cut lets stay would keep a measured range wide for
                # good. The bucket after the split may hold some too.
                count = min(split + 1, state.used - 1)
        drop_oldest(state, buckets, count)
        _narrow_extremes(state, buckets)
    return verdict


@kernel(allocates=False, forceinline=True)
def _step(
    state: Record, buckets: Record, settings: Record, value: float, index: int, report: Record
) -> int:
    add(state, buckets, settings.buckets, value)
    note_extremes(state, value, index)
    state.untested += 1
    if state.untested < settings.test_every:
        return QUIET
    state.untested = 0
    return _shrink(state, buckets, settings, index, report)


class Adwin(Method):
    """The mean of the longest recent window in which no older part differs from the rest.

    The window grows while the stream is steady and sheds its oldest events when it is not, so
    there is no time scale to choose. Each change is reported once, at the first shedding.

    Options:
        delta: δ, a bound on the chance that one test shrinks a steady window. Lower reports
            fewer false changes, and real ones later.
        cut: "variance" (Equation 2.1) allows for the measured variance. "hoeffding" assumes the
            worst: its guarantee is rigorous, and it is far slower to notice, above all on a
            rare rate.
        test_every: The events between tests. The paper has 1. More is faster, and later by half
            as many events.
        buckets: M, the buckets kept of each size. More places a change more exactly, and takes
            time and 480 bytes each.

    >>> import numpy as np, shiftwatch
    >>> events = np.random.default_rng(1).random(2000) < np.repeat([0.8, 0.4], 1000)
    >>> trace = shiftwatch.tracker("rate", "adwin").run(events)
    >>> [(change.index, change.start, change.direction) for change in trace.changes]
    [(1055, 1000, 'down')]

    Bifet and Gavaldà (2007), "Learning from Time-Changing Data with Adaptive Windowing".
    """

    name = "adwin"
    options = {
        **CUT_OPTIONS,
        "test_every": TEST_EVERY,
        "buckets": Number(PER_SIZE, 2, 1000, whole=True),
    }
    reporting_options = frozenset({"delta", "cut", "test_every"})
    state = np.dtype(EXTREMES + PROGRESS + WINDOW)
    cell = BUCKET
    step, read = _step, read_mean

    def settings(self) -> Mapping[str, Any]:
        counts = {name: self.chosen[name] for name in ("test_every", "buckets")}
        return cut_settings(self.kind, self.chosen) | counts

    def cell_count(self) -> int:
        return int(self.chosen["buckets"]) * SIZES


class LevelAdwin(Adwin):
    """ADWIN for a level, in any unit.

    Options, besides those for a rate:
        low, high: The range of the values, which the paper's guarantees assume; a value outside
            it is refused. Without them, the range of the window's own values stands in, and a
            change drops all that came before it.

    >>> import numpy as np, shiftwatch
    >>> millis = np.random.default_rng(1).normal(np.repeat([200, 230], 500), 20)
    >>> trace = shiftwatch.tracker("level", "adwin").run(millis)
    >>> [(change.index, round(change.before), round(change.after)) for change in trace.changes]
    [(575, 199, 230)]
    """

    options = {**Adwin.options, **OPTIONAL_RANGE}
    reporting_options = Adwin.reporting_options | {"low", "high"}

    def value_range(self) -> tuple[float, float]:
        return declared_range(self.chosen) or super().value_range()
