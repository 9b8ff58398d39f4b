"""Checks what callers pass as events, before any of it touches a tracker."""

import math
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from shiftwatch._change import Category
from shiftwatch._errors import InvalidInput
from shiftwatch._method import COUNT, MAX_TRIALS, Method
from shiftwatch._registry import path_for_counts

MAX_CATEGORY_LENGTH = 1024


def as_numbers(method: Method, values: Iterable[Any]) -> np.ndarray:
    """A new float array of the events of a rate or a level."""
    events = _as_sequence(values)
    try:
        array = np.asarray(events)
    except ValueError:  # ragged: the loop below names the culprit
        array = np.empty(0, object)
    if array.ndim == 1 and array.dtype.kind in "biuf":
        numbers = array.astype(np.float64)
        if method.kind == "rate":
            valid = (array == 0) | (array == 1)
        else:
            low, high = method.value_range()
            valid = (numbers >= low) & (numbers <= high)
        if valid.all():
            return numbers
    return np.array([as_number(method, value, at) for at, value in enumerate(events)], np.float64)


def as_number(method: Method, value: Any, position: int | None = None) -> float:
    value = _plain(value)
    number = _float(value)
    if method.kind == "rate":
        if number not in (0, 1):
            raise _refusal(value, position, "a rate takes true or false, or 1 or 0")
    elif not math.isfinite(number):
        raise _refusal(value, position, "a level takes a finite number")
    elif not method.value_range()[0] <= number <= method.value_range()[1]:
        raise _refusal(value, position, range_rule(method))
    return number


def as_counts(hits: np.ndarray, trials: np.ndarray | float) -> np.ndarray:
    """Valid counts, as the events of a method that takes them."""
    counts = np.empty(len(hits), COUNT)
    counts["hits"], counts["trials"] = hits, trials
    return counts


def checked_counts(
    method: Method, values: Iterable[Any], out_of: Any, has_positions: bool = True
) -> np.ndarray:
    """`out_of` is one total for all, or one for each."""
    path_for_counts(method.name, method.kind)  # refuses a method that takes none
    given = _as_sequence(values)
    is_one = isinstance(out_of, str | bytes) or not isinstance(out_of, Iterable)
    is_one = is_one or not has_positions or getattr(out_of, "ndim", 1) == 0
    totals = [out_of] if is_one else _as_sequence(out_of)
    if not is_one and len(totals) != len(given):
        raise InvalidInput(
            f"There are {len(given)} values, but `out_of` has {len(totals)} totals. Give one for"
            " each value, or one number for all. The tracker is unchanged."
        )
    counts = as_counts(_floats(given), _floats(totals))
    hits, trials = counts["hits"], counts["trials"]
    valid = (hits >= 0) & (hits <= trials) & (trials <= MAX_TRIALS)
    if not valid.all():
        at = int(valid.argmin())
        value, total = (_plain(each) for each in (given[at], totals[0 if is_one else at]))
        where = f" at position {at}" if has_positions else ""
        raise InvalidInput(
            f"Cannot use {value!r:.60} out of {total!r:.60}{where}: a count is a number from 0 to"
            " its total, which is at most 2^63. The tracker is unchanged."
        )
    return counts


def _floats(values: Any) -> np.ndarray:
    """NaN for whatever is no number."""
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "biuf":
        return values.astype(np.float64)
    return np.array([_float(value) for value in values], np.float64)


def _float(value: Any) -> float:
    value = _plain(value)
    try:
        return float(value) if isinstance(value, Real | Decimal) else math.nan
    except OverflowError:
        return math.inf


def _plain(value: Any) -> Any:
    is_number = isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "biuf"
    return value.item() if is_number and value.ndim == 0 else value


def range_rule(method: Method) -> str:
    low, high = method.value_range()
    remedy = " (options 'low' and 'high' set that range)" if "high" in method.options else ""
    return f"method {method.name!r} assumes values from {low:g} to {high:g}{remedy}"


def as_categories(values: Iterable[Any]) -> tuple[np.ndarray, list[Category]]:
    """The distinct categories, and for each event the index of its own among them."""
    events = _as_sequence(values)
    if isinstance(events, np.ndarray):
        if events.ndim == 1 and events.dtype.kind in "iub":
            distinct, inverse = np.unique(events, return_inverse=True)
            return inverse.astype(np.int64), distinct.tolist()
        events = events.tolist()
    known: dict[Category, int] = {}
    codes = [known.setdefault(as_category(v, at), len(known)) for at, v in enumerate(events)]
    return np.array(codes, np.int64), list(known)


def as_category(value: Any, position: int | None = None) -> Category:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str) and len(value) > MAX_CATEGORY_LENGTH:
        raise _refusal(value, position, f"a category has at most {MAX_CATEGORY_LENGTH} characters")
    if isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    raise _refusal(value, position, "a mix takes text or a finite number")


def _as_sequence(values: Any) -> Any:
    if isinstance(values, np.ma.MaskedArray):
        return values.tolist()  # masked events become None, and are refused
    if hasattr(values, "__array__") and np.ndim(values):
        return np.asarray(values)
    if isinstance(values, str | bytes | np.ndarray) or not isinstance(values, Iterable):
        raise InvalidInput(f"run() takes many events, but got {values!r:.60}. Use update().")
    return list(values)


def _refusal(value: Any, position: int | None, rule: str) -> InvalidInput:
    where = "" if position is None else f" at position {position}"
    return InvalidInput(f"Cannot use {value!r:.60}{where}: {rule}. The tracker is unchanged.")
