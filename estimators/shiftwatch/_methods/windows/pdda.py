"""N-PDDA, the non-parametric drift detection algorithm.

Values are scaled to lie from 0 to 1. The cells are a ring of running totals: `totals[i % len]`
is the sum of the first i of the `count` values since the last change.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from shiftwatch._compile import Record, kernel
from shiftwatch._errors import InvalidInput
from shiftwatch._method import CHANGE, QUIET, WARNING, Method
from shiftwatch._methods.readers import read_mean
from shiftwatch._options import (
    Choice,
    Number,
    declared_range,
    direction_option,
    range_options,
    watched_sides,
)


@kernel(allocates=False)
def critical_gap(half: int, surprise: float, variance: float, slack: float) -> float:
    """The ε at which nε² = (slack × ε + 2 × variance) × ln(1 / α), for n = `half`.

    That is Equation 21; with a variance of 1/2 and no slack, it is Hoeffding's Equation 19.
    """
    linear = slack * surprise
    return (linear + math.sqrt(linear * linear + 8 * half * variance * surprise)) / (2 * half)


@kernel(allocates=False)
def _mean(totals: np.ndarray, first: int, end: int) -> float:
    return float(totals[end % len(totals)] - totals[first % len(totals)]) / (end - first)


@kernel(allocates=False)
def _likeliest_split(totals: np.ndarray, first: int, end: int, sign: float) -> int:
    split, largest = end - 1, 0.0
    for at in range(first + 1, end):
        gap = _mean(totals, at, end) - _mean(totals, first, at)
        score = sign * gap * math.sqrt((at - first) * (end - at))
        if score > largest:
            split, largest = at, score
    return split


@kernel(allocates=False)
def _step(
    state: Record, totals: Record, settings: Record, value: float, index: int, report: Record
) -> int:
    total = totals[state.count % len(totals)] if state.count else 0.0
    totals[state.count % len(totals)] = total
    state.count = end = state.count + 1
    totals[end % len(totals)] = total + (value - settings.low) / settings.span
    width = min(end, len(totals) - 1)
    state.mean = settings.low + settings.span * min(1.0, _mean(totals, end - width, end))
    half = width // 2
    if not half:
        return QUIET

    first = end - 2 * half
    gap = _mean(totals, end - half, end) - _mean(totals, first, end - half)
    watched = abs(gap) if settings.sides[int(gap < 0)] else 0.0
    if watched < critical_gap(half, settings.warning_surprise, settings.variance, settings.slack):
        state.warned = False
        return QUIET
    limit = critical_gap(half, settings.surprise, settings.variance, settings.slack)
    if watched < limit and state.warned:
        return QUIET
    split = _likeliest_split(totals, first, end, gap)
    report.start, report.evidence = index + 1 - (end - split), watched / limit
    report.before[0] = settings.low + settings.span * _mean(totals, first, split)
    report.after[0] = settings.low + settings.span * _mean(totals, split, end)
    state.warned = watched < limit
    if state.warned:
        return WARNING
    state.count, state.mean = 0, report.after[0]
    return CHANGE


class Pdda(Method):
    """Compares the two halves of the events since the last change, under a concentration bound.

    It assumes nothing but a range, and warns before it reports. The paper watches falls alone
    and keeps every value; this watches either side, and keeps the latest `size`.

    Options:
        alpha: A bound on the chance that one test reports for nothing. Lower reports fewer false
            changes, and real ones later.
        warning_alpha: The same for a warning. By default 5 × `alpha`.
        bound: "hoeffding", or Bernstein's with "popoviciu"'s variance, which is never sharper.
        size: More finds smaller changes, and large ones later, at 8 bytes an event.
        direction: "up", "down" or "both", which share `alpha`.

    >>> import numpy as np, shiftwatch
    >>> events = np.random.default_rng(1).random(2000) < np.repeat([0.8, 0.4], 1000)
    >>> trace = shiftwatch.tracker("rate", "pdda").run(events)
    >>> trace.warnings[0].index, [(change.index, change.start) for change in trace.changes]
    (1061, [(1077, 996)])

    Bhaduri, Zhan, Chiu and Zhan (2017), "A Novel Online and Non-Parametric Approach for Drift
    Detection in Big Data", Algorithm 1.
    """

    name = "pdda"
    options = {
        "alpha": Number(0.001, 0, 1, exclusive=True),
        "warning_alpha": Number(None, 0, 1, exclusive=True),
        "bound": Choice("hoeffding", ("hoeffding", "popoviciu")),
        "size": Number(1000, 2, 100_000, whole=True),
        "direction": direction_option("both"),
    }
    reporting_options = frozenset({"alpha", "warning_alpha", "bound", "mode", "direction"})
    state = np.dtype([("count", "<i8"), ("mean", "<f8"), ("warned", "?")])
    step, read = _step, read_mean

    def settings(self) -> Mapping[str, Any]:
        alpha, sides = self.chosen["alpha"], watched_sides(self.chosen["direction"])
        warning_alpha = self.chosen["warning_alpha"] or min(5 * alpha, (1 + alpha) / 2)
        if warning_alpha < alpha:
            raise InvalidInput(
                f"Option 'warning_alpha' ({warning_alpha:g}) must be at least 'alpha' ({alpha:g})."
            )
        low, high = self.value_range()
        return {
            "surprise": math.log(sum(sides)) - math.log(alpha),
            "warning_surprise": math.log(sum(sides)) - math.log(warning_alpha),
            "variance": self._variance(),
            "slack": 0.0 if self.chosen["bound"] == "hoeffding" else 2 / 3,
            "sides": sides,
            "low": float(low),
            "span": float(high - low),
        }

    def cell_count(self) -> int:
        return int(self.chosen["size"]) + 1

    def value_range(self) -> tuple[float, float]:
        return 0, 1

    def _variance(self) -> float:
        """The most that the difference of two values can have: twice Popoviciu's 1/4."""
        return 1 / 2


class LevelPdda(Pdda):
    """N-PDDA for a level within a known range.

    Options, besides those for a rate:
        low, high: The range; a value outside it is refused. The narrower, the sooner it reports.
        bound: Also "unimodal", the paper's test, for values whose law has a single peak. It is
            far sharper. It keeps to `alpha` if their standard deviation is under 0.23 of the
            range; on yes-or-no events it would not.
        mode: Where that peak is, if known. It sharpens "unimodal" by up to 13%.

    >>> import numpy as np, shiftwatch
    >>> load = 100 * np.random.default_rng(1).beta(3, np.repeat([4, 6], 1000))
    >>> cpu = shiftwatch.tracker("level", "pdda", high=100, bound="unimodal")
    >>> [(change.index, round(change.after)) for change in cpu.run(load).changes]
    [(1248, 31)]
    """

    options = {
        **Pdda.options,
        "bound": Choice("hoeffding", ("hoeffding", "popoviciu", "unimodal")),
        "mode": Number(None),
        **range_options(0, 1),
    }

    def value_range(self) -> tuple[float, float]:
        return declared_range(self.chosen) or super().value_range()

    def _variance(self) -> float:
        mode, is_unimodal = self.chosen["mode"], self.chosen["bound"] == "unimodal"
        if mode is None:
            return 1 / 9 if is_unimodal else super()._variance()
        low, high = self.value_range()
        if not is_unimodal or not low <= mode <= high:
            raise InvalidInput(
                f"Option 'mode' needs bound 'unimodal', and must lie from {low:g} to {high:g}."
            )
        peak = float(mode - low) / (high - low)
        return (1 - peak * (1 - peak)) / 9
