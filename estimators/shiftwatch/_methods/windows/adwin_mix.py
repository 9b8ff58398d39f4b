"""ADWIN2 for a mix."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from shiftwatch._compile import Record, kernel
from shiftwatch._method import CHANGE, QUIET, Method
from shiftwatch._methods.memory.category_buckets import CATEGORY, WINDOW, add, describe, drop_oldest
from shiftwatch._methods.readers import read_shares
from shiftwatch._methods.windows.adwin import PROGRESS, TEST_EVERY
from shiftwatch._methods.windows.cuts import CUT_OPTIONS, cut_settings, cut_terms, exceeds


@kernel(allocates=False)
def _likeliest_cut(state: Record, categories: Record, settings: Record) -> tuple[int, float]:
    """The split at which a share differs by the most standard errors; 0 if none needs a cut."""
    width, delta = state.width, settings.delta / len(categories)
    split, largest = 0, 0.0
    for category in range(len(categories)):
        share = categories[category].total / width
        variance = share * (1 - share)
        slack, spread = cut_terms(settings.hoeffding, delta, width, variance, settings.span)
        older, excess = 0, 0.0
        for i in range(state.used - 1):
            older += state.sizes[i]
            excess += categories[category].counts[i] - state.sizes[i] * share
            weight = older * (width - older) / width
            if exceeds(excess, weight, slack, spread):
                score = abs(excess) / math.sqrt(weight * variance)
                if score > largest:
                    split, largest = i + 1, score
    return split, largest


@kernel(allocates=False)
def _step(
    state: Record, categories: Record, settings: Record, category: int, index: int, report: Record
) -> int:
    add(state, categories, category)
    state.untested += 1
    if state.untested < settings.test_every:
        return QUIET
    state.untested, verdict = 0, QUIET
    while True:
        split, evidence = _likeliest_cut(state, categories, settings)
        if not split:
            return verdict
        if verdict == QUIET and index + 1 - state.width >= state.changed:
            describe(state, categories, split, index, report)
            state.changed, report.evidence, verdict = report.start, evidence, CHANGE
        drop_oldest(state, categories, 1)


class MixAdwin(Method):
    """One adaptive window for all categories, which shrinks when any one's share has moved.

    Options: `delta`, `cut` and `test_every`, as for a rate. The categories share `delta`.

    >>> import numpy as np, shiftwatch
    >>> rng = np.random.default_rng(1)
    >>> events = [*rng.choice(list("aaabc"), 600), *rng.choice(list("abccc"), 600)]
    >>> trace = shiftwatch.tracker("mix", "adwin").run(events)
    >>> [(change.index, sorted(change.moved)) for change in trace.changes]
    [(639, ['a', 'c'])]

    Bifet and Gavaldà (2007), "Learning from Time-Changing Data with Adaptive Windowing", keep a
    window for each count. One window for all keeps the shares' sum at 1.
    """

    name = "adwin"
    options = {**CUT_OPTIONS, "test_every": TEST_EVERY}
    reporting_options = frozenset(options)
    state = np.dtype(PROGRESS + WINDOW)
    cell = CATEGORY
    step, read = _step, read_shares

    def settings(self) -> Mapping[str, Any]:
        return cut_settings(self.kind, self.chosen) | {"test_every": self.chosen["test_every"]}
