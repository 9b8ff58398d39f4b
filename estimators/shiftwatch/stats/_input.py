"""Checks what callers pass, before any of it touches a statistic."""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from shiftwatch._errors import InvalidInput
from shiftwatch._options import Number

# Sums of the fourth powers of larger values would overflow.
LARGEST = 1e70


def as_value(value: Any, position: int | None = None) -> float:
    if isinstance(value, np.generic) and value.dtype.kind in "biuf":
        value = value.item()
    if type(value) is float or isinstance(value, Real | Decimal):
        try:
            if abs(number := float(value)) <= LARGEST:
                return number
        except (OverflowError, ValueError):
            pass
    where = "" if position is None else f" at position {position}"
    raise InvalidInput(
        f"Cannot use {value!r:.60}{where}: expected a number from {-LARGEST:g} to {LARGEST:g}."
        " Nothing was changed."
    )


def as_values(values: Iterable[Any]) -> np.ndarray:
    if hasattr(values, "__array__") and not isinstance(values, np.ma.MaskedArray):
        array = np.asarray(values)
        if array.ndim == 1 and array.dtype.kind in "biuf":
            numbers = array.astype(np.float64)
            if (np.abs(numbers) <= LARGEST).all():
                return numbers
    return np.array([as_value(value, at) for at, value in enumerate(as_list(values))], np.float64)


def as_list(values: Any) -> list[Any]:
    # An array's own list holds plain Python values, and None for masked ones.
    listed = values.tolist() if hasattr(values, "tolist") else values
    if isinstance(listed, str | bytes | Mapping) or not isinstance(listed, Iterable):
        raise InvalidInput(f"Expected many values, but got {values!r:.60}. Pass a list or array.")
    return list(listed)


def as_window(window: Any) -> int | None:
    Number(None, low=1, whole=True).check("window", window)
    return None if window is None else int(window)
