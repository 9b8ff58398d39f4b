"""Covariance and Pearson's correlation."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from shiftwatch._errors import InvalidInput
from shiftwatch.stats._input import as_value, as_values, as_window
from shiftwatch.stats._moments import centred
from shiftwatch.stats._window import Window


class _Products(NamedTuple):
    """Each mean is its origin, which is one of the values, plus its offset."""

    n: int = 0
    x_origin: float = 0.0
    y_origin: float = 0.0
    x_offset: float = 0.0
    y_offset: float = 0.0
    xx: float = 0.0  # sums of the products of the distances from the means
    yy: float = 0.0
    xy: float = 0.0


class Covariance:
    """Covariance and correlation of all pairs, or of the latest `window`.

    >>> load_and_latency = Covariance(window=3)
    >>> load_and_latency.extend([9, 1, 2], [0, 10, 30])
    >>> load_and_latency.update(3, 20)
    >>> round(load_and_latency.covariance, 6), round(load_and_latency.correlation, 6)
    (5.0, 0.5)
    """

    def __init__(self, window: int | None = None) -> None:
        self._window = Window(as_window(window), _Products(), _merge)

    def update(self, x: float, y: float) -> None:
        """Take one pair."""
        self._window.add(_Products(1, as_value(x), as_value(y)))

    def extend(self, xs: Iterable[float], ys: Iterable[float]) -> None:
        """Take many pairs. If one is unusable, take none."""
        x, y, size = as_values(xs), as_values(ys), self._window.size
        if len(x) != len(y):
            raise InvalidInput(
                f"There are {len(x)} xs but {len(y)} ys. Pass them in pairs. Nothing was changed."
            )
        if size is not None:
            for pair in zip(x[-size:].tolist(), y[-size:].tolist(), strict=True):
                self._window.add(_Products(1, *pair))
        elif len(x):
            (x_origin, x_offset, dx), (y_origin, y_offset, dy) = centred(x), centred(y)
            sums = (float(product.sum()) for product in (dx * dx, dy * dy, dx * dy))
            self._window.add(_Products(len(x), x_origin, y_origin, x_offset, y_offset, *sums))

    @property
    def count(self) -> int:
        """How many pairs the statistics cover."""
        return self._window.total().n

    @property
    def covariance(self) -> float | None:
        """The unbiased covariance, which divides by `count` - 1. None below two pairs."""
        sums = self._window.total()
        return sums.xy / (sums.n - 1) if sums.n > 1 else None

    @property
    def correlation(self) -> float | None:
        """Pearson's coefficient. None while either side is constant."""
        sums = self._window.total()
        spread = math.sqrt(sums.xx) * math.sqrt(sums.yy)
        return max(-1.0, min(1.0, sums.xy / spread)) if spread else None


def _merge(a: _Products, b: _Products) -> _Products:
    """When `b` is one pair, this is the paper's Equation 14."""
    if not a.n:
        return b
    n = a.n + b.n
    dx = (b.x_origin - a.x_origin) + (b.x_offset - a.x_offset)
    dy = (b.y_origin - a.y_origin) + (b.y_offset - a.y_offset)
    weight = a.n * b.n / n
    return _Products(
        n,
        a.x_origin,
        a.y_origin,
        a.x_offset + dx * b.n / n,
        a.y_offset + dy * b.n / n,
        a.xx + b.xx + weight * dx * dx,
        a.yy + b.yy + weight * dy * dy,
        a.xy + b.xy + weight * dx * dy,
    )
