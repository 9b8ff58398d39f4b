"""Pearson's χ² tests. Their p-values hold once most expected counts are at least 5."""

import math
from collections import defaultdict
from collections.abc import Mapping
from numbers import Real
from typing import Any

from scipy.special import chdtrc

from shiftwatch._errors import InvalidInput
from shiftwatch.stats._input import LARGEST
from shiftwatch.stats._significance import Significance


def chi2_fit(counts: Mapping[Any, float], expected: Mapping[Any, float]) -> Significance | None:
    """Do the categories occur in the `expected` proportions? None before any count.

    >>> throws = {1: 30, 2: 25, 3: 18, 4: 10, 5: 22, 6: 15}
    >>> fair = chi2_fit(throws, dict.fromkeys(range(1, 7), 1 / 6))
    >>> round(fair.statistic, 6), fair.degrees, round(fair.p_value, 3)
    (12.9, 5, 0.024)
    """
    observed, weights = _positive(counts, "counts"), _positive(expected, "expected")
    if len(weights) < 2:
        raise InvalidInput(f"`expected` needs two or more shares above 0, but is {expected!r:.60}.")
    if unexpected := [category for category in observed if category not in weights]:
        raise InvalidInput(
            f"{unexpected[0]!r:.60} was counted, but `expected` gives it no share."
            " Give it one, or count it with another category."
        )
    if not observed:
        return None
    scale = math.fsum(observed.values()) / math.fsum(weights.values())
    terms = (_term(observed.get(category, 0), w * scale) for category, w in weights.items())
    return _significance(math.fsum(terms), len(weights) - 1)


def chi2_independence(pairs: Mapping[Any, float]) -> Significance | None:
    """Are the two sides of the counted pairs independent? None until each has two categories.

    >>> from shiftwatch.stats import Counts
    >>> pairs = Counts()
    >>> pairs.extend([("app", "ok")] * 30 + [("web", "ok")] * 20 + [("web", "error")] * 10)
    >>> round(chi2_independence(pairs).p_value, 5)
    0.00053
    """
    observed = _positive(pairs, "pairs")
    rows, columns = defaultdict[Any, float](float), defaultdict[Any, float](float)
    for pair, count in observed.items():
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise InvalidInput(f"{pair!r:.60} is no pair. Count tuples, as in update((x, y)).")
        rows[pair[0]] += count
        columns[pair[1]] += count
    if len(rows) < 2 or len(columns) < 2:
        return None
    total = math.fsum(observed.values())
    terms = (
        _term(observed.get((row, column), 0), in_row * in_column / total)
        for row, in_row in rows.items()
        for column, in_column in columns.items()
    )
    return _significance(math.fsum(terms), (len(rows) - 1) * (len(columns) - 1))


def chi2_homogeneity(
    first: Mapping[Any, float], second: Mapping[Any, float], *more: Mapping[Any, float]
) -> Significance | None:
    """Do the samples share one mix? None until two have counts, of two or more categories.

    >>> round(chi2_homogeneity({"ok": 30}, {"ok": 20, "error": 10}).p_value, 5)
    0.00053
    """
    samples = enumerate(_positive(sample, "sample") for sample in (first, second, *more))
    return chi2_independence(
        {(at, category): count for at, sample in samples for category, count in sample.items()}
    )


def _term(observed: float, expected: float) -> float:
    return (observed - expected) ** 2 / expected


def _significance(statistic: float, degrees: int) -> Significance:
    return Significance(statistic, degrees, float(chdtrc(degrees, statistic)))


def _positive(counts: Any, name: str) -> dict[Any, float]:
    if not isinstance(counts, Mapping):
        raise InvalidInput(f"`{name}` must map categories to numbers, but it is {counts!r:.60}.")
    for category, count in counts.items():
        if not isinstance(count, Real) or count < 0 or not float(count) <= LARGEST:
            raise InvalidInput(
                f"`{name}` has {count!r:.60} for {category!r:.60}, but needs a number, at least 0."
            )
    return {category: float(count) for category, count in counts.items() if count}
