"""What a tracker went through during one `run`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from shiftwatch._change import Category, Change


@dataclass(frozen=True, eq=False)
class Trace:
    """The estimates after each event, and the changes found.

    Attributes:
        estimates: One row per event. For a mix, the columns follow `categories`.
        changes: The changes, in order.
        categories: The categories of a mix, in order of first appearance; otherwise empty.
        warnings: For methods with a warning zone, each entry into it.
    """

    estimates: np.ndarray
    changes: list[Change]
    categories: list[Category]
    warnings: list[Change]
    # Intervals cost more than estimates and are seldom wanted, so they wait until asked for.
    _find_intervals: Callable[[], np.ndarray] = field(repr=False)

    @cached_property
    def _intervals(self) -> np.ndarray:
        return self._find_intervals()

    @property
    def low(self) -> np.ndarray:
        """The lower ends of the 95% intervals, like `estimates`; NaN if the method has none."""
        return self._intervals[0]

    @property
    def high(self) -> np.ndarray:
        """The upper ends of the 95% intervals."""
        return self._intervals[1]
