"""Reads numbers, and yes or no, from text."""

import re

import numpy as np

from shiftwatch.internal import kernel
from shiftwatch_agents.engine.columns.json_tokens import (
    DOT,
    MINUS,
    NINE,
    PLUS,
    ZERO,
    byte_at,
    skip_space,
)
from shiftwatch_agents.engine.columns.strings import StringColumn

_YES = frozenset({"true", "t", "yes", "y", "on"})
_NO = frozenset({"false", "f", "no", "n", "off"})
_ZERO_DECIMALS = re.compile(r"(?<=^[01]),0+$")
_POWERS = 10.0 ** np.arange(23)  # all that a float holds exactly
_EXACT = 2**53
_HARD = np.inf  # a valid number that needs more than one rounding; left to Python


def read_numbers(texts: StringColumn) -> np.ndarray:
    """Correctly rounded floats; NaN for what is not a finite decimal number."""
    numbers = np.empty(len(texts))
    _read_all(texts.data, texts.starts, texts.ends, numbers)
    hard = np.flatnonzero(numbers == _HARD)
    if len(hard):
        parsed = np.array(list(map(float, texts.take(hard).to_bytes())))
        numbers[hard] = np.where(np.isfinite(parsed), parsed, np.nan)
    return numbers


def read_truths(texts: StringColumn) -> np.ndarray:
    """1 for yes, 0 for no, NaN for anything else."""
    codes, spellings = texts.distinct()
    truths = read_numbers(StringColumn.of(_ZERO_DECIMALS.sub("", each) for each in spellings))
    truths[(truths != 0) & (truths != 1)] = np.nan
    for code, spelling in enumerate(spellings):
        folded = spelling.strip().lower()
        if folded in _YES or folded in _NO:
            truths[code] = folded in _YES
    return truths[codes]


@kernel(allocates=False)
def _read_all(data: np.ndarray, starts: np.ndarray, ends: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(starts)):
        out[i] = _read(data, starts[i], ends[i])


@kernel(allocates=False)
def _read(data: np.ndarray, at: int, end: int) -> float:
    at = skip_space(data, at, end)
    sign = byte_at(data, at, end)
    at += (sign == MINUS) + (sign == PLUS)
    mantissa, digits, exponent, in_fraction = 0, 0, 0, False
    while True:
        byte = byte_at(data, at, end)
        if ZERO <= byte <= NINE:
            mantissa = min(mantissa * 10 + byte - ZERO, _EXACT)
            digits, exponent = digits + 1, exponent - in_fraction
        elif byte == DOT and not in_fraction:
            in_fraction = True
        else:
            break
        at += 1
    if byte | 32 == ord("e"):
        power_sign = byte_at(data, at + 1, end)
        at += 1 + (power_sign == MINUS) + (power_sign == PLUS)
        first, power = at, 0
        while ZERO <= byte_at(data, at, end) <= NINE:
            power, at = min(power * 10 + byte_at(data, at, end) - ZERO, 10**9), at + 1
        if at == first:
            return np.nan
        exponent += -power if power_sign == MINUS else power
    if not digits or skip_space(data, at, end) != end:
        return np.nan
    if mantissa == _EXACT or abs(exponent) >= len(_POWERS):
        return _HARD
    size = mantissa * _POWERS[exponent] if exponent >= 0 else mantissa / _POWERS[-exponent]
    return -size if sign == MINUS else size
