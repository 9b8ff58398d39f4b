"""What a sample shows of one field."""

import re
from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np

from shiftwatch_agents.commands.init import vocabulary
from shiftwatch_agents.engine.columns.numbers import read_truths
from shiftwatch_agents.engine.columns.operations import filled
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.written_numbers import (
    MARK_NAMES,
    NumberStyle,
    commonest_unit,
    evident_mark,
    read_written,
)
from shiftwatch_agents.inputs.files.numbers import is_number

Settings = dict[str, Any]  # of a monitor, as YAML has them

_EXAMPLES = 500
_MOST_MARKERS = 3  # words such as NA among numbers
# 4G and 5xx are no quantities. Those have many values, or a fraction or a space.
_FEWEST_WITH_UNITS, _QUANTITY = 20, re.compile(r"\d[ .,]")
_FREE_TEXT_WORDS = 5


class Field:
    """`codes` has an index into `values` for each row that `is_filled`."""

    def __init__(self, name: str, texts: StringColumn, given: NumberStyle) -> None:
        self.name, self.texts, self._given = name, texts, given
        self.words, self.is_filled = vocabulary.words_of(name), filled(texts)
        own = texts.take(self.is_filled)
        self.codes, firsts = own.distinct_codes()
        self.values, self.counts = own.take(firsts), np.bincount(self.codes)
        self._examples = self.values.take(slice(None, None, 1 + len(firsts) // _EXAMPLES))

    @property
    def repeats(self) -> bool:
        return len(self.values) < len(self.codes)

    def take(self, rows: np.ndarray) -> "Field":
        return Field(self.name, self.texts.take(rows), self._given)

    def says(self, words: Collection[str]) -> bool:
        return any(word in words for word in self.words)

    def ends_in(self, words: Collection[str]) -> bool:
        """The last word says what a thing is: a `request_method` is no request."""
        return bool(self.words) and self.words[-1] in words

    def rank_in(self, words: tuple[str, ...]) -> int:
        return min((words.index(word) for word in self.words if word in words), default=len(words))

    def by_row(self, by_value: np.ndarray, otherwise: Any) -> np.ndarray:
        found = np.full(len(self.texts), otherwise, by_value.dtype)
        found[self.is_filled] = by_value[self.codes]
        return found

    @cached_property
    def row_codes(self) -> np.ndarray:
        """0 where it is empty."""
        return self.by_row(np.arange(len(self.values)) + 1, 0)

    @cached_property
    def style(self) -> NumberStyle:
        cells = self._examples.to_strings()
        unit = commonest_unit(cell for cell in cells if cell != "0")
        is_quantity = len(cells) >= _FEWEST_WITH_UNITS or any(map(_QUANTITY.search, cells))
        unit = (self._given.unit or unit) if unit and is_quantity else ""
        has_comma = any("," in cell and is_number(cell) for cell in cells)
        mark = self._given.decimal or (evident_mark(cells) or "." if has_comma else None)
        return NumberStyle(mark, unit or None)

    @cached_property
    def numbers(self) -> np.ndarray | None:
        """By row, if it is a field of numbers."""
        failures = np.isnan(read_written(self._examples, self.style))
        if failures.all() or failures.sum() > max(_MOST_MARKERS, len(failures) // 20):
            return None
        numbers = self.by_row(read_written(self.values, self.style), np.nan)
        return numbers if 2 * np.isfinite(numbers).sum() > len(self.codes) else None

    @cached_property
    def is_whole_numbers(self) -> bool:
        return self.numbers is not None and not (np.nan_to_num(self.numbers) % 1).any()

    @cached_property
    def truths(self) -> np.ndarray | None:
        """By row, if it is a field of yes and no."""
        if not 0 < len(self.values) <= 4 or np.isnan(truths := read_truths(self.values)).any():
            return None
        return self.by_row(truths, np.nan)

    @cached_property
    def markers(self) -> list[str]:
        """The words that stand for a missing number."""
        if self.numbers is None:
            return []
        words = self.texts.take(self.is_filled & np.isnan(self.numbers)).distinct()[1]
        return words if len(words) <= _MOST_MARKERS else []

    @cached_property
    def is_free_text(self) -> bool:
        lengths = [len(cell.split()) for cell in self._examples.to_strings()]
        return (
            self.ends_in(vocabulary.TEXT) or sum(lengths) / max(len(lengths), 1) >= _FREE_TEXT_WORDS
        )

    def as_value(self) -> Settings:
        """The settings that read it, and that leave out the records which lack it."""
        settings: Settings = {"value": self.name} if self.name else {}
        if self.numbers is not None:
            mark, unit = self.style
            settings |= {"unit": unit} if unit else {}
            settings |= {"decimal": MARK_NAMES[mark]} if mark else {}
        if self.name and (self.markers or not self.is_filled.all()):
            lacking = {"not_in": self.markers} if self.markers else {"exists": True}
            settings["where"] = {self.name: lacking}
        return settings
