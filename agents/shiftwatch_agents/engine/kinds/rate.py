"""The kind `rate`."""

import numpy as np

from shiftwatch_agents.engine.columns.events import Batch
from shiftwatch_agents.engine.columns.numbers import read_truths
from shiftwatch_agents.engine.columns.sieve import Sieve
from shiftwatch_agents.engine.kinds.base import Kind, Values, ValueSource

_LARGEST_COUNT = 2.0**63


class Rate(Kind):
    """The probability that an event is a yes."""

    name, loss_name = "rate", "Brier score"
    is_share = counts_yeses = takes_counter = True

    def read(self, source: ValueSource, sieve: Sieve) -> np.ndarray:
        field, match = source.field, source.match
        if source.out_of:
            return _read_counts(field, source.out_of, sieve)
        if match:
            return sieve.matches(match, field)
        values = read_truths(sieve.required(field))
        rule = "a rate without `match` needs true or false, yes or no, or 1 or 0"
        sieve.reject_values(field, np.isnan(values), "wrong_type", rule)
        return values

    def select(
        self, source: ValueSource, batch: Batch, numbers: np.ndarray, positions: np.ndarray
    ) -> Values:
        if not source.out_of:
            return Values(positions, numbers[positions])
        return Values(positions, numbers[0, positions], totals=numbers[1, positions])

    def losses(self, forecasts: np.ndarray, values: np.ndarray) -> np.ndarray:
        return (forecasts[:, 0] - values) ** 2


def _read_counts(field: str, out_of: str, sieve: Sieve) -> np.ndarray:
    """The counts, and under them their totals."""
    rule = "a count needs a finite number"
    counts, totals = both = np.array([sieve.numbers(name, rule) for name in (field, out_of)])
    for name, numbers in ((field, counts), (out_of, totals)):
        sieve.reject_values(name, numbers < 0, "out_of_range", "a count cannot be negative")
        sieve.reject_values(name, numbers > _LARGEST_COUNT, "out_of_range", "a count is below 2^63")
    sieve.reject_values(field, counts > totals, "out_of_range", f"that is more than {out_of!r}")
    sieve.usable &= totals > 0  # "0 of 0" is no event
    return both
