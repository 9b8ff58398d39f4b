"""Checks an example, and turns each of its features into a category."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from shiftwatch._change import Category
from shiftwatch._errors import InvalidInput
from shiftwatch._values import MAX_CATEGORY_LENGTH
from shiftwatch.stats._input import as_value, as_values

Bins = Mapping[str, Iterable[float]]


class Features:
    def __init__(self, bins: Bins | None) -> None:
        if not isinstance(bins, Mapping | None):
            raise InvalidInput(
                f"`bins` must map features to edges, as in {{'size': [10, 100]}},"
                f" but it is {bins!r:.60}."
            )
        self._edges = {name: _as_edges(name, edges) for name, edges in (bins or {}).items()}

    def categories(self, features: Any) -> dict[str, Category]:
        """Without the features that are None or NaN: those are missing."""
        if not isinstance(features, Mapping):
            raise InvalidInput(f"Features must map names to values, but they are {features!r:.60}.")
        return {
            name: self._category(name, value)
            for name, value in features.items()
            if not (value is None or (isinstance(value, float | np.floating) and math.isnan(value)))
        }

    def _category(self, name: str, value: Any) -> Category:
        if name in self._edges:
            try:
                return bisect_right(self._edges[name], as_value(value))
            except InvalidInput as error:
                raise InvalidInput(f"Feature {name!r} has bins. {error}") from None
        advice = f"Give a measurement edges, as in bins={{{name!r}: [1, 10]}}."
        return as_category(value, f"feature {name!r}", advice)


def as_category(value: Any, role: str, advice: str = "Nothing was changed.") -> Category:
    """Unlike a mix, it takes no float: each measurement would be a category of its own."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int) or (isinstance(value, str) and len(value) <= MAX_CATEGORY_LENGTH):
        return value
    raise InvalidInput(
        f"Cannot use {value!r:.60} as {role}: expected an int, a bool, or text of at most"
        f" {MAX_CATEGORY_LENGTH} characters. {advice}"
    )


def _as_edges(name: str, given: Any) -> list[float]:
    try:
        edges = as_values(given).tolist()
    except InvalidInput:
        edges = []
    if not edges or any(low >= high for low, high in pairwise(edges)):
        raise InvalidInput(f"The bins of {name!r} must be rising numbers, but are {given!r:.60}.")
    return list(edges)
