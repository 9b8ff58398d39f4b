"""Naïve Bayes with a tracker for each of its counts."""

import math
from typing import Any

import numpy as np

from shiftwatch._method import Method
from shiftwatch._pool import grown
from shiftwatch._registry import make_method
from shiftwatch._store import StateStore
from shiftwatch.bayes._features import Bins
from shiftwatch.bayes._model import NEVER_SEEN, Model


def counting(method: str = "adwin", *, bins: Bins | None = None, **options: Any) -> Model:
    """A classifier in which a `rate` tracker follows each label, and each value with each label.

    Each tracker forgets at its own pace, so what has not changed keeps its long history.

    Args:
        method: Any method for a rate. With "mean" nothing is ever forgotten.
        bins: For each numeric feature, the rising edges between its categories.
        options: The method's options.

    >>> model = counting(bins={"seconds": [1, 10]})
    >>> for seconds, label in [(0.2, "ok"), (0.4, "ok"), (30, "timeout")] * 10:
    ...     model.update({"seconds": seconds}, label)
    >>> model.predict({"seconds": 12.5})
    'timeout'
    """
    return _Counting(StateStore(make_method("rate", method, options), rows=1), bins)


class _Counting(Model):
    def __init__(self, store: StateStore, bins: Bins | None) -> None:
        super().__init__(bins)
        self._store = store
        self._shares = np.zeros(1)
        self._starts = np.zeros(1, np.int64)  # of each row's latest change

    def _learn(self, rows: list[int]) -> None:
        store, every_row = self._store, np.arange(self._row_count)
        if len(new := every_row[len(self._shares) :]):
            # A new pair has a past too: it was absent from every example so far.
            store.reserve(self._row_count)
            store.load_fixed(new, store.save_fixed(np.array([NEVER_SEEN])))
            self._starts = grown(self._starts, self._row_count)
        present, estimates = np.zeros(self._row_count), np.zeros((1, self._row_count, 1))
        present[rows] = 1
        for row, change, is_warning in store.advance(every_row, present, estimates=estimates):
            if not is_warning:
                self._starts[row] = change.start
        self._shares = estimates[0, :, 0]

    def _weights(self) -> np.ndarray:
        # The imagined example weighs more in a short window, whose share is less sure.
        widths = self._store.events[NEVER_SEEN] - self._starts
        return self._shares + 1 / np.minimum(widths, _longest_memory(self._store.method))


def _longest_memory(method: Method) -> float:
    """In events. These methods forget without reporting a change."""
    if method.name in ("fixed", "flushing"):
        return float(method.chosen["size"])
    return 1 / (1 - method.chosen["retention"]) if method.name == "slwe" else math.inf
