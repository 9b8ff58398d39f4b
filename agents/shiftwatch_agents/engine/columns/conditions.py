"""Conditions on a field: a rate's `match`, and the filters under `where`."""

import math
from functools import cache

import msgspec
import numpy as np

from shiftwatch.internal import kernel
from shiftwatch_agents.engine.columns.json_fields import elements, unwrapped
from shiftwatch_agents.engine.columns.numbers import read_truths
from shiftwatch_agents.engine.columns.operations import filled
from shiftwatch_agents.engine.columns.strings import NOT_JSON, NULL, StringColumn, same_bytes
from shiftwatch_agents.engine.columns.written_numbers import PLAIN, NumberStyle, read_written

Scalar = str | bool | int | float

_FEW_WORDS = 8  # up to here, comparing each costs less than hashing


class Condition(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """All the parts that are given must hold. `min` and `max` include their ends."""

    equals: Scalar | None = None
    among: list[Scalar] | None = msgspec.field(default=None, name="in")
    not_in: list[Scalar] | None = None
    min: float | None = None
    max: float | None = None
    exists: bool | None = None
    holds: Scalar | list[Scalar] | None = None  # an element of the list is this, or one of these

    def __post_init__(self) -> None:
        given = [part for part in msgspec.structs.astuple(self) if part is not None]
        if not given or [] in given:
            raise ValueError(
                "The condition is empty; give equals, in, not_in, min, max, exists or holds"
            )
        for name in ("exists", "holds"):
            if getattr(self, name) is not None and len(given) > 1:
                raise ValueError(f"`{name}` cannot be combined with other parts of a condition")
        if not self._low <= self._high:
            raise ValueError("`min` is above `max`, so nothing could match")

    @property
    def _low(self) -> float:
        return -math.inf if self.min is None else self.min

    @property
    def _high(self) -> float:
        return math.inf if self.max is None else self.max

    @property
    def needs_number(self) -> bool:
        """Whether only a number can be judged."""
        return self.min is not None or self.max is not None

    @property
    def items(self) -> list[Scalar]:
        """The single values that it names."""
        equals = [] if self.equals is None else [self.equals]
        return [*equals, *(self.among or ()), *(self.not_in or ())]

    @property
    def is_numeric(self) -> bool:
        """Whether it is about numbers, and no words."""
        kinds = {type(item) for item in self.items}
        return self.needs_number or (bool(kinds & {int, float}) and str not in kinds)

    def test(self, texts: StringColumn, style: NumberStyle = PLAIN) -> np.ndarray:
        """1 where it holds, 0 where it does not, NaN where the value cannot be judged."""
        judged = filled(texts)
        if self.exists is not None:
            present = judged | (texts.types > NULL)
            return np.where(texts.types < NOT_JSON, present == self.exists, np.nan)
        if self.holds is not None:
            rows, items = elements(texts)
            found = as_condition(self.holds).test(unwrapped(items), style) == 1
            is_held = np.bincount(rows[found], minlength=len(texts)) > 0
            return np.where(texts.types < NOT_JSON, is_held, np.nan)
        holds = np.ones(len(texts), np.bool_)
        if self.equals is not None:
            holds &= _is_among(texts, [self.equals], style)
        if self.among:
            holds &= _is_among(texts, self.among, style)
        if self.not_in:
            holds &= ~_is_among(texts, self.not_in, style)
        if self.needs_number:
            numbers = read_written(texts, style)
            holds &= (numbers >= self._low) & (numbers <= self._high)
            judged &= ~np.isnan(numbers)
        return np.where(judged, holds, np.nan)


def as_condition(given: Condition | Scalar | list[Scalar]) -> Condition:
    """A plain value is short for `equals`, and a list for `in`."""
    if isinstance(given, Condition):
        return given
    return Condition(among=given) if isinstance(given, list) else Condition(equals=given)


def _is_among(texts: StringColumn, wanted: list[Scalar], style: NumberStyle) -> np.ndarray:
    """Words match exactly, numbers by value, and true and false in any spelling."""
    if few := _few_plain_words(*wanted):
        found = np.zeros(len(texts), np.bool_)
        _mark_equal(texts.data, texts.starts, texts.ends, few.data, few.starts, few.ends, found)
        return found
    codes, spellings = texts.distinct()
    # Ids can be longer than a float's 53 bits, so those are compared as text.
    long_ids = [item for item in wanted if type(item) is int and abs(item) >= 2**53]
    words = {item for item in wanted if isinstance(item, str)} | set(map(str, long_ids))
    found = np.array([spelling in words for spelling in spellings], np.bool_)
    if numbers := [n for n in wanted if type(n) in (int, float) and n not in long_ids]:
        found |= np.isin(read_written(StringColumn.of(spellings), style), numbers)
    if truths := [item for item in wanted if isinstance(item, bool)]:
        found |= np.isin(read_truths(StringColumn.of(spellings)), truths)
    return found[codes]


@cache
def _few_plain_words(*wanted: Scalar) -> StringColumn | None:
    are_few = len(wanted) <= _FEW_WORDS and all(map(_is_plain_word, wanted))
    return StringColumn.of(map(str, wanted)) if are_few else None


def _is_plain_word(item: Scalar) -> bool:
    """One that only its own bytes spell: 0xff also stands for a byte that is not UTF-8."""
    return isinstance(item, str) and item.isprintable() and not item.startswith("0x")


@kernel(allocates=False)
def _mark_equal(
    data: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    words: np.ndarray,
    word_starts: np.ndarray,
    word_ends: np.ndarray,
    found: np.ndarray,
) -> None:
    for w in range(len(word_starts)):
        length = word_ends[w] - word_starts[w]
        for i in range(len(starts)):
            if ends[i] - starts[i] == length:
                found[i] |= same_bytes(data, starts[i], words, word_starts[w], length)
