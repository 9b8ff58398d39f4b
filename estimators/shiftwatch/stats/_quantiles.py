"""Three ways to estimate a quantile in fixed memory. All assume a steady stream."""

import math
from abc import ABC, abstractmethod
from bisect import insort
from collections.abc import Iterable
from typing import cast

from shiftwatch._options import Number
from shiftwatch._tracker import tracker
from shiftwatch.stats._input import LARGEST, as_value, as_values

_QUANTILE = Number(0.5, low=0, high=1, exclusive=True)


class _Quantile(ABC):
    def __init__(self, quantile: float) -> None:
        _QUANTILE.check("quantile", quantile)
        self._quantile = float(quantile)

    def update(self, value: float) -> None:
        """Take one value."""
        self._take([as_value(value)])

    def extend(self, values: Iterable[float]) -> None:
        """Take many values. If one is unusable, take none."""
        self._take(as_values(values).tolist())

    @abstractmethod
    def _take(self, values: list[float]) -> None: ...


class StochasticQuantile(_Quantile):
    """Stochastic approximation: one number, nudged towards the quantile by ever smaller steps.

    Args:
        quantile: Between 0 and 1.
        step: The first step, in the values' unit; the n-th is `step` / n. The best is 1 over the
            density at the quantile. Far below that, it all but stops short of the quantile.

    >>> import numpy as np
    >>> median = StochasticQuantile(0.5)
    >>> median.extend(np.random.default_rng(1).uniform(size=10_000))
    >>> round(median.estimate, 1)
    0.5
    """

    def __init__(self, quantile: float = 0.5, *, step: float = 1.0) -> None:
        super().__init__(quantile)
        Number(1, low=0, high=LARGEST, exclusive=True).check("step", step)
        self._step, self._count = float(step), 0
        # Added to a large first value, late steps would be rounded away; so they are kept apart.
        self._origin = self._offset = 0.0

    def _take(self, values: list[float]) -> None:
        for value in values:
            if self._count:
                is_below = value - self._origin < self._offset
                self._offset += self._step / self._count * (self._quantile - is_below)
            else:
                self._origin = value
            self._count += 1

    @property
    def estimate(self) -> float | None:
        """None before any value."""
        return self._origin + self._offset if self._count else None


class BufferQuantile(_Quantile):
    """Keeps the `size` values around the quantile, and counts those on either side.

    The estimate is exactly `numpy.quantile` of all values, or None while that lies outside the
    buffer. In a steady stream that takes some `size`² values; after a change it comes soon.

    >>> median = BufferQuantile(size=4)
    >>> median.extend([3.8, 5.2, 6.1, 4.2, 7.5, 6.3, 5.4, 5.9, 3.9])
    >>> median
    <BufferQuantile 5.4: 3 below [5.2, 5.4, 5.9, 6.1], 2 above>
    """

    def __init__(self, quantile: float = 0.5, *, size: int = 1000) -> None:
        super().__init__(quantile)
        Number(1000, low=2, whole=True).check("size", size)
        self._size = int(size)
        self._buffer: list[float] = []
        self._below = self._above = 0

    def _take(self, values: list[float]) -> None:
        buffer = self._buffer
        for value in values:
            if len(buffer) < self._size:
                insort(buffer, value)
            elif value < buffer[0]:
                self._below += 1
            elif value > buffer[-1]:
                self._above += 1
            else:
                insort(buffer, value)
                # Keep the quantile in the middle. For the median this is the paper's L < R; its
                # rule for other quantiles leaves them near one end, where they soon fall out.
                if self._rank() > self._size / 2:
                    del buffer[0]
                    self._below += 1
                else:
                    del buffer[-1]
                    self._above += 1

    def _rank(self) -> float:
        """Where the quantile lies, counted from the buffer's first value."""
        return self._quantile * (self._below + len(self._buffer) + self._above - 1) - self._below

    @property
    def estimate(self) -> float | None:
        """None before any value, and while the quantile lies outside the buffer."""
        buffer, rank = self._buffer, self._rank()
        if not 0 <= rank <= len(buffer) - 1:
            return None
        low, high = buffer[math.floor(rank)], buffer[math.ceil(rank)]
        return low + (high - low) * (rank % 1)

    def __repr__(self) -> str:
        buffer = self._buffer
        shown = buffer if len(buffer) <= 8 else f"[{buffer[0]}, ..., {buffer[-1]}]"
        return f"<BufferQuantile {self.estimate}: {self._below} below {shown}, {self._above} above>"


class PresampledQuantile(_Quantile):
    """iQPres: a buffer that is fed one value of every few, so that it stays near their median.

    It always has an estimate: when the quantile leaves the buffer, it starts afresh. This is the
    method "iqpres" of a `level` tracker, which also reports those moments as changes.

    Args:
        quantile: From 0.001 to 0.999.
        size: The buffer's length. A longer one starts afresh less often, and follows changes later.

    >>> import numpy as np
    >>> slow = PresampledQuantile(0.95)
    >>> slow.extend(np.random.default_rng(1).uniform(size=10_000))
    >>> round(slow.estimate, 2)
    0.95
    """

    def __init__(self, quantile: float = 0.5, *, size: int = 100) -> None:
        super().__init__(quantile)
        self._tracker = tracker("level", "iqpres", quantile=quantile, size=size)

    def _take(self, values: list[float]) -> None:
        if len(values) == 1:
            self._tracker.update(values[0])  # `run` costs far more to set up
        else:
            self._tracker.run(values)

    @property
    def estimate(self) -> float | None:
        """None before any value."""
        return cast(float | None, self._tracker.estimate)
