"""The prediction that both classifiers share. They differ only in how they keep their counts."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from shiftwatch._change import Category
from shiftwatch._errors import InvalidInput
from shiftwatch._method import MAX_CATEGORIES, OTHER
from shiftwatch.bayes._features import Bins, Features, as_category

MAX_FEATURES = 1024
# No example has this row, so it stands for every pair of a value and a label that has not occurred.
NEVER_SEEN = 0


class _Label:
    """Where one label's counts are."""

    def __init__(self, row: int) -> None:
        self.row = row
        self.rows: dict[str, dict[Category, int]] = {}  # by feature and value


class Model(ABC):
    """Predicts a label from features. Make one with `counting` or `rebuilding`."""

    def __init__(self, bins: Bins | None) -> None:
        self._features = Features(bins)
        self._values: dict[str, set[Category]] = {}
        self._labels: dict[Category, _Label] = {}
        self._row_count = NEVER_SEEN + 1

    def update(self, features: Mapping[str, Any], label: Category) -> None:
        """Learn from one example. If it is unusable, nothing changes."""
        given, label = self._features.categories(features), as_category(label, "a label")
        if len(self._values) + sum(name not in self._values for name in given) > MAX_FEATURES:
            raise InvalidInput(
                f"A model has at most {MAX_FEATURES} features. Are ids used as their names?"
            )
        label = _capped(label, self._labels)
        self._before_learning(given, label)
        if label not in self._labels:
            self._labels[label] = _Label(self._new_row())
        place = self._labels[label]
        rows = [place.row]
        for name, value in given.items():
            known = self._values.setdefault(name, set())
            known.add(value := _capped(value, known))
            row_of = place.rows.setdefault(name, {})
            if value not in row_of:
                row_of[value] = self._new_row()
            rows.append(row_of[value])
        self._learn(rows)

    def probabilities(self, features: Mapping[str, Any]) -> dict[Category, float]:
        """Each label's probability; empty before any example."""
        return self._probabilities(self._features.categories(features))

    def predict(self, features: Mapping[str, Any]) -> Category | None:
        """The likeliest label; None before any example."""
        return likeliest(self.probabilities(features))

    def _probabilities(self, given: dict[str, Category]) -> dict[Category, float]:
        if not self._labels:
            return {}
        weights = self._weights().tolist()
        scores = {label: math.log(weights[place.row]) for label, place in self._labels.items()}
        for name, value in given.items():
            known = self._values.get(name, set())
            # A value that no label has met is no evidence, as a missing one is none.
            if (value := _capped(value, known)) in known:
                for label, place in self._labels.items():
                    row_of = place.rows.get(name, {})
                    # Not the label's own count: that may cover a window of another length.
                    total = sum(map(weights.__getitem__, row_of.values()))
                    total += (len(known) - len(row_of)) * weights[NEVER_SEEN]
                    scores[label] += math.log(weights[row_of.get(value, NEVER_SEEN)] / total)
        best = max(scores.values())
        odds = {label: math.exp(score - best) for label, score in scores.items()}
        total = sum(odds.values())
        return {label: each / total for label, each in odds.items()}

    def _new_row(self) -> int:
        self._row_count += 1
        return self._row_count - 1

    def _before_learning(self, given: dict[str, Category], label: Category) -> None:  # noqa: B027
        """A chance to test the model on an example that it has not seen."""

    @abstractmethod
    def _learn(self, rows: list[int]) -> None:
        """Count one example in `rows`, which may be new."""

    @abstractmethod
    def _weights(self) -> np.ndarray:
        """Each row's count, plus one imagined example (Laplace's rule), in any common unit."""


def likeliest(probabilities: dict[Category, float]) -> Category | None:
    return max(probabilities, key=probabilities.__getitem__, default=None)


def _capped(category: Category, known: Mapping[Category, Any] | set[Category]) -> Category:
    return category if category in known or len(known) < MAX_CATEGORIES - 1 else OTHER
