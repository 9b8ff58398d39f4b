"""Naïve Bayes that starts afresh when its error rate rises."""

from collections import deque
from itertools import chain, islice
from typing import Any

import numpy as np

from shiftwatch._change import Category
from shiftwatch._pool import grown
from shiftwatch._tracker import Tracker, tracker
from shiftwatch.bayes._features import Bins
from shiftwatch.bayes._model import Model, likeliest

# The most examples that a rebuilt model starts from.
_KEPT_EXAMPLES = 10_000


def rebuilding(method: str = "adwin", *, bins: Bins | None = None, **options: Any) -> Model:
    """A classifier with plain counts, and one `rate` tracker that watches its errors.

    When they rise, it forgets the examples from before the change's `start`: for "adwin" that is
    where the window splits, for "ddm" where the warning began.

    Args:
        method: Any method for a rate that reports changes.
        bins: For each numeric feature, the rising edges between its categories.
        options: The method's options.

    >>> model = rebuilding()
    >>> for label in ["ok"] * 1000 + ["error"] * 50:
    ...     model.update({"region": "eu"}, label)
    >>> model.predict({"region": "eu"})
    'error'
    """
    return _Rebuilding(tracker("rate", method, **options), bins)


class _Rebuilding(Model):
    def __init__(self, errors: Tracker, bins: Bins | None) -> None:
        super().__init__(bins)
        self._errors = errors
        self._tally = np.zeros(1, np.int64)
        self._latest: deque[list[int]] = deque(maxlen=_KEPT_EXAMPLES)

    def _before_learning(self, given: dict[str, Category], label: Category) -> None:
        if not self._labels:
            return  # having no guess is no error
        change = self._errors.update(likeliest(self._probabilities(given)) != label)
        # Errors also fall as a model learns, which is no reason to forget.
        if change and change.direction == "up":
            kept = islice(reversed(self._latest), change.index - change.start)
            rows = np.fromiter(chain.from_iterable(kept), np.int64)
            self._tally = np.bincount(rows, minlength=self._row_count)

    def _learn(self, rows: list[int]) -> None:
        if len(self._tally) < self._row_count:
            self._tally = grown(self._tally, self._row_count)
        self._tally[rows] += 1
        self._latest.append(rows)

    def _weights(self) -> np.ndarray:
        return self._tally + 1
