"""Checks what callers pass as events, before any of it touches a tracker."""

import math
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from shiftwatch._change import Category
from shiftwatch._errors import InvalidInput
from shiftwatch._method import Method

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
    if isinstance(value, np.generic) and value.dtype.kind in "biuf":
        value = value.item()
    try:
        number = float(value) if isinstance(value, Real | Decimal) else math.nan
    except OverflowError:
        number = math.inf
    if method.kind == "rate":
        if number not in (0, 1):
            raise _refusal(value, position, "a rate takes true or false, or 1 or 0")
    elif not math.isfinite(number):
        raise _refusal(value, position, "a level takes a finite number")
    elif not method.value_range()[0] <= number <= method.value_range()[1]:
        raise _refusal(value, position, range_rule(method))
    return number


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
