"""The mean and the central moments up to the fourth."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from shiftwatch.stats._input import as_value, as_values, as_window
from shiftwatch.stats._window import Window

# With less variance than this, fourth powers underflow.
_LEAST_VARIANCE = 1e-150


class PowerSums(NamedTuple):
    """The mean is `origin + offset`. The origin is one of the values, so no digits go to waste."""

    n: int = 0
    origin: float = 0.0
    offset: float = 0.0
    m2: float = 0.0  # sums of the powers of the distances from the mean
    m3: float = 0.0
    m4: float = 0.0


class Moments:
    """Mean, variance, skewness and kurtosis of all values, or of the latest `window`.

    >>> sizes = Moments()
    >>> sizes.extend([2, 4, 4, 4, 5, 5, 7])
    >>> sizes.update(9)
    >>> sizes.count, sizes.mean, round(sizes.variance, 3), round(sizes.skewness, 3)
    (8, 5.0, 4.571, 0.656)
    """

    def __init__(self, window: int | None = None) -> None:
        self._window = Window(as_window(window), PowerSums(), _merge)

    def update(self, value: float) -> None:
        """Take one value."""
        self._window.add(PowerSums(1, as_value(value)))

    def extend(self, values: Iterable[float]) -> None:
        """Take many values. If one is unusable, take none."""
        numbers = as_values(values)
        if self._window.size is not None:
            for number in numbers[-self._window.size :].tolist():
                self._window.add(PowerSums(1, number))
        elif len(numbers):
            origin, offset, distances = centred(numbers)
            squares = distances * distances
            powers = (float(p.sum()) for p in (squares, squares * distances, squares * squares))
            self._window.add(PowerSums(len(numbers), origin, offset, *powers))

    @property
    def count(self) -> int:
        """How many values the statistics cover."""
        return self._window.total().n

    @property
    def mean(self) -> float | None:
        """None before any value."""
        sums = self._window.total()
        return sums.origin + sums.offset if sums.n else None

    @property
    def variance(self) -> float | None:
        """The unbiased variance, which divides by `count` - 1. None below two values."""
        sums = self._window.total()
        return sums.m2 / (sums.n - 1) if sums.n > 1 else None

    @property
    def skewness(self) -> float | None:
        """The third standardised moment, as `scipy.stats.skew`. None while all values are equal."""
        n, _, _, m2, m3, _ = self._window.total()
        return m3 / m2 / math.sqrt(m2 / n) if m2 > n * _LEAST_VARIANCE else None

    @property
    def kurtosis(self) -> float | None:
        """The fourth standardised moment less 3, as `scipy.stats.kurtosis`. None likewise."""
        n, _, _, m2, _, m4 = self._window.total()
        return m4 / m2 / (m2 / n) - 3 if m2 > n * _LEAST_VARIANCE else None


def sums_of(moments: Moments) -> PowerSums:
    return moments._window.total()


def centred(numbers: np.ndarray) -> tuple[float, float, np.ndarray]:
    """An origin, the mean's offset from it, and each number's distance from the mean."""
    shifted = numbers - numbers[0]
    offset = shifted.mean()
    return float(numbers[0]), float(offset), shifted - offset


def _merge(a: PowerSums, b: PowerSums) -> PowerSums:
    """When `b` is one value, these are the paper's Equations 2, 5, 10 and 11."""
    na, origin, offset, a2, a3, a4 = a
    nb, b_origin, b_offset, b2, b3, b4 = b
    if not na:
        return b
    n = na + nb
    gap = (b_origin - origin) + (b_offset - offset)
    # How far each part's mean lies from the joint one; the binomial theorem does the rest.
    da, db = -gap * nb / n, gap * na / n
    return PowerSums(
        n,
        origin,
        offset - da,
        a2 + b2 + na * da * da + nb * db * db,
        a3 + b3 + da * (3 * a2 + na * da * da) + db * (3 * b2 + nb * db * db),
        (a4 + da * (4 * a3 + da * (6 * a2 + na * da * da)))
        + (b4 + db * (4 * b3 + db * (6 * b2 + nb * db * db))),
    )
