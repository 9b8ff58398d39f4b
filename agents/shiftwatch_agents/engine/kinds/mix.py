"""The kind `mix`."""

import numpy as np

from shiftwatch.internal import MAX_CATEGORY_LENGTH
from shiftwatch_agents.engine.columns.events import Batch
from shiftwatch_agents.engine.columns.sieve import Sieve
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.kinds.base import Kind, Values, ValueSource


class Mix(Kind):
    """Each category's share of the events. With a classifier, a text gives the categories."""

    name, loss_name = "mix", "Brier score"
    is_share = has_categories = True
    directions = ("shift",)

    def read(self, source: ValueSource, sieve: Sieve) -> np.ndarray:
        """Only checks the texts: `select` numbers the categories of the records that are left."""
        texts = sieve.required(source.field)
        if not source.classifier:
            rule = f"a category has at most {MAX_CATEGORY_LENGTH} bytes"
            sieve.reject_values(source.field, texts.lengths > MAX_CATEGORY_LENGTH, "too_long", rule)
        return np.empty(0)

    def select(
        self, source: ValueSource, batch: Batch, numbers: np.ndarray, positions: np.ndarray
    ) -> Values:
        texts = batch.fields[source.field].take(positions)
        if source.classifier:
            found = [source.classifier.categories(text) for text in texts.to_strings()]
            positions = np.repeat(positions, np.array([len(each) for each in found], np.int64))
            texts = StringColumn.of(category for each in found for category in each)
        return Values(positions, *texts.distinct())

    def losses(self, forecasts: np.ndarray, values: np.ndarray) -> np.ndarray:
        # Halved, so that a mix of two categories scores as the same events do as a rate.
        return ((forecasts**2).sum(axis=1) - 2 * forecasts[np.arange(len(values)), values] + 1) / 2
