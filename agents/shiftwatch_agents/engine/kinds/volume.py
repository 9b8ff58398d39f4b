"""The kind `volume`."""

import numpy as np

from shiftwatch_agents.engine.columns.sieve import Sieve
from shiftwatch_agents.engine.kinds.base import Kind, ValueSource


class Volume(Kind):
    """How many events a bucket has, or the sum of their values. It has incidents only."""

    name = "volume"
    has_changes = needs_value = False
    is_total = takes_counter = True

    def read(self, source: ValueSource, sieve: Sieve) -> np.ndarray:
        if not (field := source.field):
            return np.ones(sieve.batch.size)
        values = sieve.numbers(field, "a volume needs a finite number")
        outside = np.abs(values) > source.method.value_range()[1]
        sieve.reject_values(field, outside, "out_of_range", "that is too large to add up")
        return values
