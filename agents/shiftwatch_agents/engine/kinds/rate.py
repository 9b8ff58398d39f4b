"""The kind `rate`."""

import numpy as np

from shiftwatch_agents.engine.columns.numbers import read_truths
from shiftwatch_agents.engine.columns.sieve import Sieve
from shiftwatch_agents.engine.kinds.base import Kind, ValueSource


class Rate(Kind):
    """The probability that an event is a yes."""

    name, loss_name = "rate", "Brier score"
    is_share = takes_match = True

    def read(self, source: ValueSource, sieve: Sieve) -> np.ndarray:
        field, match = source.field, source.match
        if match and match.exists is not None:
            values = match.test(sieve.batch.fields[field])
            sieve.reject_by_type(field, np.isnan(values))
            return values
        texts = sieve.required(field)
        if match:
            values, rule = match.test(texts), "`min` and `max` need a finite number"
        else:
            values = read_truths(texts)
            rule = "a rate without `match` needs true or false, yes or no, or 1 or 0"
        sieve.reject_values(field, np.isnan(values), "wrong_type", rule)
        return values

    def losses(self, forecasts: np.ndarray, values: np.ndarray) -> np.ndarray:
        return (forecasts[:, 0] - values) ** 2
