"""The windowed change detector: a two-sample test between the parts of a sliding window."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import chdtri, kolmogi, stdtrit

from shiftwatch._compile import Record, kernel
from shiftwatch._errors import InvalidInput
from shiftwatch._method import CHANGE, MAX_CATEGORIES, QUIET, Method
from shiftwatch._methods.memory.ordered import ENTRY, WINDOW, add, cut, rank_scores
from shiftwatch._methods.readers import read_mean
from shiftwatch._options import Choice, Number, Option

_TESTS = ("ks", "t", "chi2")
_KS, _T, _CHI2 = range(3)
_BINS = 4
_SHORTEST_PART = 5

SCHEDULE: dict[str, Option] = {
    "size": Number(200, 2 * _SHORTEST_PART, 10_000, whole=True),
    "splits": Number(1, 1, 1999, whole=True),
    "test_every": Number(10, 1, 1e9, whole=True),
    "alpha": Number(1e-5, 0, 1, exclusive=True),
}


def schedule_settings(chosen: Mapping[str, Any], test: str) -> dict[str, Any]:
    size, splits = chosen["size"], chosen["splits"]
    if size < (splits + 1) * _SHORTEST_PART:
        raise InvalidInput(
            f"With {splits} splits, option 'size' must be at least"
            f" {(splits + 1) * _SHORTEST_PART}, but it is {size}."
        )
    # Bonferroni's correction. Holm's rejects its first hypothesis at the same level.
    limits = _limits(test, chosen["alpha"] / splits, size)
    return {"splits": splits, "test_every": chosen["test_every"], "limits": limits}


@lru_cache(maxsize=32)
def _limits(test: str, alpha: float, size: int) -> np.ndarray:
    """The critical values, by the degrees of freedom that `_score` returns."""
    if test == "chi2":
        return np.append(np.inf, chdtri(np.arange(1, MAX_CATEGORIES), alpha))
    limit = 2 * kolmogi(alpha) if test == "ks" else stdtrit(size - 2, alpha / 2)
    return np.full(MAX_CATEGORIES, limit**2)


@kernel(allocates=False)
def _t_squared(entries: Record, newer: int) -> float:
    width, origin = len(entries), entries[len(entries) // 2].value
    total = newer_total = squares = 0.0
    for i in range(width):
        distance = entries[i].value - origin
        total += distance
        newer_total += distance * (entries[i].age < newer)
        squares += distance * distance
    squares -= total * total / width
    between = (newer_total - total * newer / width) ** 2 / (newer * (1 - newer / width))
    return (width - 2) * between / max(squares - between, squares * 1e-12) if squares > 0 else 0.0


@kernel(allocates=False)
def _chi_squared(entries: Record, newer: int) -> tuple[float, int]:
    """The test of homogeneity, over the window's quartiles. Equal values share a bin."""
    width, share = len(entries), newer / len(entries)
    statistic, freedom = 0.0, -1
    first = found = end = 0
    for quartile in range(_BINS):
        while end < width:
            tie = end + 1
            while tie < width and entries[tie].value == entries[end].value:
                tie += 1
            if (end + tie) * _BINS // (2 * width) > quartile:
                break
            for i in range(end, tie):
                found += entries[i].age < newer
            end = tie
        if end > first:
            statistic += (found - share * (end - first)) ** 2 / (end - first)
            first, found, freedom = end, 0, freedom + 1
    return statistic / (share * (1 - share)), freedom


@kernel(allocates=False)
def _score(entries: Record, test: int, newer: int) -> tuple[float, int]:
    if test == _CHI2:
        return _chi_squared(entries, newer)
    if test == _T:
        return _t_squared(entries, newer), 1
    return rank_scores(entries, len(entries), newer)[2], 1


@kernel(allocates=False)
def _step(
    state: Record, entries: Record, settings: Record, value: float, index: int, report: Record
) -> int:
    add(state, entries, value)
    size = len(entries)
    if state.width < size or (index + 1) % settings.test_every:
        return QUIET
    for split in range(settings.splits):
        statistic, freedom = _score(
            entries, settings.test, size * (split + 1) // (settings.splits + 1)
        )
        if statistic > settings.limits[freedom]:
            # The change need not lie at the split that revealed it.
            likeliest, largest = 1, 0.0
            for newer in range(1, size, 1 + size // 1000):
                score = _score(entries, settings.test, newer)[0]
                if score > largest:
                    likeliest, largest = newer, score
            cut(state, entries, likeliest, index, report)
            report.evidence = statistic
            return CHANGE
    return QUIET


class Window(Method):
    """Splits the latest `size` events, and tests whether the parts come from the same law.

    The estimate is the mean since the last change. After one, tests wait until the window is
    full again.

    Options:
        size: More finds smaller and slower changes, and abrupt ones later. Each event takes
            10 bytes, and time grows with it.
        test: "ks" (Kolmogorov-Smirnov) sees any change of the law, and assumes nothing. "t"
            (Student) sees a shift of the mean sooner, if tails are light. "chi2" compares the
            counts in the window's quartiles, or the yeses and noes; it is a rate's default.
        splits: Evenly spaced places to split at, which share `alpha`. More finds a large change
            sooner, and takes longer. On a rare rate, more also raises false changes.
        test_every: The paper's step. More is faster, and later by half as many events.
        alpha: The chance that one round of tests reports for nothing.

    >>> import numpy as np, shiftwatch
    >>> millis = np.random.default_rng(1).normal(np.repeat([200, 230], 500), 20)
    >>> trace = shiftwatch.tracker("level", "window", test="t", splits=9).run(millis)
    >>> [(change.index, change.start, change.direction) for change in trace.changes]
    [(519, 501, 'up')]

    Tschumitschew and Klawonn, "Incremental Statistical Measures", Figures 6 and 8.
    """

    name = "window"
    options = {**SCHEDULE, "test": Choice("ks", _TESTS)}
    reporting_options = frozenset(options) - {"size"}
    state, cell = WINDOW, ENTRY
    step, read = _step, read_mean

    def settings(self) -> Mapping[str, Any]:
        test = self.chosen["test"]
        return schedule_settings(self.chosen, test) | {"test": _TESTS.index(test)}

    def cell_count(self) -> int:
        return int(self.chosen["size"])

    def warm_up(self) -> int:
        return int(self.chosen["size"])


class RateWindow(Window):
    """The same for a rate.

    >>> import numpy as np, shiftwatch
    >>> events = np.random.default_rng(1).random(2000) < np.repeat([0.8, 0.4], 1000)
    >>> trace = shiftwatch.tracker("rate", "window").run(events)
    >>> [(change.index, change.direction) for change in trace.changes]
    [(1089, 'down')]
    """

    options = {**SCHEDULE, "test": Choice("chi2", _TESTS)}
