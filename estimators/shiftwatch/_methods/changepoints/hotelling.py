"""The change-point model with Hotelling's T².

For events that are categories, T² is a rising function of Pearson's χ² for the two parts' counts,
so no covariance matrix is needed.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from shiftwatch._compile import Record, kernel
from shiftwatch._method import CHANGE, QUIET
from shiftwatch._methods.changepoints.model import START_UP, ChangePointModel, limit
from shiftwatch._methods.changepoints.student import COUNT_PADDING
from shiftwatch._methods.memory.category_buckets import CATEGORY, WINDOW, add, describe, drop_oldest
from shiftwatch._methods.readers import read_shares


@kernel(allocates=False)
def _surprise(chi_squared: float, freedom: int) -> float:
    """The square of a normal deviate that is as rare (Wilson and Hilferty)."""
    variance = 2 / (9 * freedom)
    return max(0.0, math.pow(chi_squared / freedom, 1 / 3) - 1 + variance) ** 2 / variance


@kernel(allocates=False)
def _step(
    state: Record, categories: Record, settings: Record, category: int, index: int, report: Record
) -> int:
    add(state, categories, category)
    if state.width < START_UP:
        return QUIET
    pearson, freedom, per_event = settings.scratch, -1, 1 / state.width
    for i in range(state.used):
        pearson[i] = 0.0
    for other in range(len(categories)):
        share = categories[other].total * per_event
        if not share:
            continue
        freedom += 1
        older = excess = 0.0
        for i in range(state.used - 1):
            older += state.sizes[i]
            excess += categories[other].counts[i] - state.sizes[i] * share
            expected = older * (1 - older * per_event) * share
            pearson[i] += excess * excess / (expected + COUNT_PADDING * abs(excess))
    split = 0
    for i in range(state.used - 1):
        if pearson[i] > pearson[split]:
            split = i
    if not freedom:
        return QUIET
    report.evidence = _surprise(pearson[split], freedom)
    if report.evidence <= limit(settings):
        return QUIET
    describe(state, categories, split + 1, index, report)
    drop_oldest(state, categories, split + 1)
    return CHANGE


class Hotelling(ChangePointModel):
    """The change-point model for a mix: Student's test for all shares at once.

    Options:
        false_alarm_every: Steady events per false change, for the worst of the simulated mixes.
            More reports later.

    >>> import numpy as np, shiftwatch
    >>> rng = np.random.default_rng(1)
    >>> events = [*rng.choice(list("aaabc"), 600), *rng.choice(list("abccc"), 600)]
    >>> trace = shiftwatch.tracker("mix", "hotelling").run(events)
    >>> [(change.index, sorted(change.moved)) for change in trace.changes]
    [(617, ['a', 'c'])]

    Algorithm 2's rival in Hammer and Yazidi, "Parameter estimation in abruptly changing dynamic
    environments using stochastic learning weak estimator", Table 2.
    """

    name = "hotelling"
    state, cell = np.dtype(WINDOW), CATEGORY
    step, read = _step, read_shares

    def settings(self) -> Mapping[str, Any]:
        return {**super().settings(), "scratch": np.zeros(CATEGORY["counts"].shape)}
