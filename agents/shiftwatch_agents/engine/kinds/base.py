"""What every kind says about itself. Other code asks this, and never tests a kind's name."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from shiftwatch.internal import Method
from shiftwatch_agents.engine.classifier import Classifier
from shiftwatch_agents.engine.columns.conditions import Condition
from shiftwatch_agents.engine.columns.events import Batch
from shiftwatch_agents.engine.columns.sieve import Sieve


class ValueSource(NamedTuple):
    """The settings of a monitor that turn a record into a value."""

    field: str
    match: Condition | None
    classifier: Classifier | None
    method: Method
    out_of: str | None = None


class Values(NamedTuple):
    """The events' values, and for each the position of its record."""

    positions: np.ndarray
    values: np.ndarray
    categories: Sequence[str] = ()
    totals: np.ndarray | None = None


class Kind(ABC):
    """How one kind of quantity is read, put in words and scored."""

    name: ClassVar[str]
    is_share: ClassVar[bool] = False  # from 0 to 1, and shown as a percentage
    has_categories: ClassVar[bool] = False  # then an estimate is a share for each
    is_total: ClassVar[bool] = False  # a sum over time, so no events is a value too
    has_changes: ClassVar[bool] = True  # and estimates; otherwise only incidents
    needs_value: ClassVar[bool] = True  # without `value`, it reads the whole record
    counts_yeses: ClassVar[bool] = False  # so it takes `match`, or else `out_of`
    takes_counter: ClassVar[bool] = False
    takes_quantile: ClassVar[bool] = False
    directions: ClassVar[tuple[str, ...]] = ("up", "down")  # as a metric's label
    loss_name: ClassVar[str] = "mean absolute error"

    @abstractmethod
    def read(self, source: ValueSource, sieve: Sieve) -> np.ndarray:
        """A number for each record. It rejects the records that have no usable value."""

    def select(
        self, source: ValueSource, batch: Batch, numbers: np.ndarray, positions: np.ndarray
    ) -> Values:
        """The values of the records at `positions`, which have passed every check."""
        return Values(positions, numbers[positions])

    def losses(self, forecasts: np.ndarray, values: np.ndarray) -> np.ndarray:
        """How badly each row of estimates foretold its event.

        Not the log loss: many methods estimate exactly 0, and one surprise would cost infinity.
        """
        return np.abs(forecasts[:, 0] - values)
