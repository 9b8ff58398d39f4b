"""The kind `level`."""

import numpy as np

from shiftwatch.internal import range_rule
from shiftwatch_agents.engine.columns.sieve import Sieve
from shiftwatch_agents.engine.kinds.base import Kind, ValueSource


class Level(Kind):
    """The typical size of a number."""

    name = "level"
    takes_quantile = True

    def read(self, source: ValueSource, sieve: Sieve) -> np.ndarray:
        field = source.field
        values = sieve.numbers(field, "a level needs a finite number")
        low, high = source.method.value_range()
        outside = (values < low) | (values > high)
        sieve.reject_values(field, outside, "out_of_range", range_rule(source.method))
        return values
