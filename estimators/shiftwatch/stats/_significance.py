"""The result of a test, and the corrections for making many of them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from shiftwatch._errors import InvalidInput
from shiftwatch.stats._input import as_values


@dataclass(frozen=True)
class Significance:
    """A test's statistic, its degrees of freedom, and the chance of one at least as extreme."""

    statistic: float
    degrees: float
    p_value: float


def bonferroni(p_values: Iterable[float]) -> list[float]:
    """Adjusted p-values: rejecting those up to α errs, even once, with a chance of at most α.

    >>> bonferroni([0.01, 0.04, 0.02, 0.5])
    [0.04, 0.16, 0.08, 1.0]
    """
    given = _as_p_values(p_values)
    return list(np.minimum(given * len(given), 1).tolist())


def holm(p_values: Iterable[float]) -> list[float]:
    """Adjusted p-values with the promise of `bonferroni`, never larger and often smaller.

    >>> holm([0.01, 0.04, 0.02, 0.5])
    [0.04, 0.08, 0.06, 0.5]
    """
    given = _as_p_values(p_values)
    order, adjusted = np.argsort(given), np.empty_like(given)
    adjusted[order] = np.maximum.accumulate(given[order] * np.arange(len(given), 0, -1))
    return list(np.minimum(adjusted, 1).tolist())


def _as_p_values(p_values: Iterable[float]) -> np.ndarray:
    given = as_values(p_values)
    if len(outside := given[(given < 0) | (given > 1)]):
        raise InvalidInput(f"A p-value lies from 0 to 1, but one is {outside[0]:g}.")
    return given
