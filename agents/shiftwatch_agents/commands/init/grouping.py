"""Chooses the key, and the fields that may say where a fault is."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shiftwatch_agents.commands.check.forecast import count_keys
from shiftwatch_agents.commands.init import vocabulary
from shiftwatch_agents.commands.init.fields import Field

_MOST_BY, _MOST_VALUES = 5, 200
_MOST_CODES = 12  # whole numbers of no telling name that may stand for categories
_MOST_UNSEEN = 0.1  # the chance that the next row has a new value, as Good and Turing estimate it
_SHORTEST_LIFE = 0.05  # of the sample. A trace's id comes often, but only for a moment.
_ROWS_OF_A_KEY = 100  # where its name does not say that it is one


class Grouping(NamedTuple):
    key: Field | None
    by: list[Field]
    unused: list[Field]  # which would do too


def may_be_label(field: Field) -> bool:
    """By its name and its type alone."""
    if len(field.values) < 2 or field.is_free_text or field.ends_in(vocabulary.CALENDAR):
        return False
    if _noun(field) in vocabulary.NO_GROUP:
        return False
    names = (*vocabulary.ID, *vocabulary.ENTITY, *vocabulary.DIMENSION, *vocabulary.STATUS)
    is_code = field.is_whole_numbers or field.ends_in(("version", "release"))
    return field.numbers is None or (is_code and field.ends_in(names))


def _noun(field: Field) -> str:
    """What it names: a `merchant_id` a merchant, and `host.name` a host."""
    return next(
        (word for word in reversed(field.words) if word not in ("name", *vocabulary.ID)), ""
    )


def may_be_code(field: Field) -> bool:
    """A few whole numbers, such as a CDN's."""
    told = (*vocabulary.MEASURE, *vocabulary.CALENDAR, *vocabulary.FAILURE, *vocabulary.NO_GROUP)
    return field.is_whole_numbers and 2 <= len(field.values) <= _MOST_CODES and not field.says(told)


def recurs(field: Field) -> bool:
    """Whether its values keep coming, unlike ids."""
    if _noun(field) in vocabulary.OWNER:  # of which there may be millions
        return count_keys(field.codes, False).expected is not None and field.repeats
    if np.mean(field.counts[field.codes] == 1) > _MOST_UNSEEN:
        return False
    firsts, lasts = np.zeros((2, len(field.values)))
    places = np.arange(len(field.codes))
    firsts[field.codes[::-1]], lasts[field.codes] = places[::-1], places
    life = float(np.average(lasts - firsts, weights=field.counts)) / len(places)
    return len(field.values) <= _MOST_CODES or life > _SHORTEST_LIFE  # a file may be sorted by it


def codes_of(fields: Sequence[Field], size: int) -> np.ndarray:
    """A number for each combination of values."""
    codes = np.zeros(size, np.int64)
    for each in fields:
        codes = np.unique(codes * (len(each.values) + 1) + each.row_codes, return_inverse=True)[1]
    return codes


def are_alike(one: Field, other: Field) -> bool:
    """Whether they split the rows in the same way, as a name and its code do."""
    sizes = {len(np.unique(each.row_codes)) for each in (one, other)}
    return len(sizes) == 1 and codes_of([one, other], len(one.texts)).max() + 1 in sizes


def group(candidates: Sequence[Field], keeps_all: bool = False) -> Grouping:
    """With `keeps_all`, every series stays apart, as running totals must."""
    keys = [each for each in candidates if each.is_filled.mean() > 0.99 and _may_be_key(each)]
    key = min(keys, key=lambda each: each.rank_in(vocabulary.ENTITY), default=None)
    by, unused = list[Field](), list[Field]()
    known = (*vocabulary.ENTITY, *vocabulary.DIMENSION)
    for each in sorted(
        candidates, key=lambda each: (each.is_filled.mean() < 0.5, not each.says(known))
    ):
        if any(are_alike(each, other) for other in [*by, *([key] if key else [])]):
            continue
        fits = len(each.values) <= _MOST_VALUES and len(by) < _MOST_BY
        (by if fits or keeps_all else unused).append(each)
    return Grouping(key, sorted(by, key=candidates.index), unused)


def _may_be_key(field: Field) -> bool:
    is_named = _noun(field) in vocabulary.ENTITY
    return is_named or _MOST_VALUES < len(field.values) <= len(field.codes) / _ROWS_OF_A_KEY
