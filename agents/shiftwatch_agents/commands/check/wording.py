"""Numbers and lists as a person reads them."""

import math
from collections.abc import Sequence

import numpy as np

from shiftwatch_agents.engine.columns.strings import TEXT, StringColumn
from shiftwatch_agents.engine.columns.times import DAY, HOUR, MINUTE, SECOND

_LONGEST_TEXT = 40
_UNITS = {"d": DAY, "h": HOUR, "m": MINUTE, "s": SECOND}


def share(part: int, whole: int) -> str:
    """Never rounded to none or all."""
    if part in (0, whole):
        return "100%" if part else "0%"
    percent = 100 * part / whole
    return "<0.1%" if percent < 0.1 else ">99.9%" if percent > 99.9 else f"{percent:.1f}%"


def rounded(number: float) -> str:
    """Two significant digits, without an exponent."""
    if number <= 0:
        return "0"
    decimals = 1 - math.floor(math.log10(number))
    text = f"{round(number, decimals):,.{max(0, decimals)}f}"
    return text.rstrip("0").rstrip(".") if decimals > 0 else text


def size(count: float) -> str:
    power = min(4, int(math.log10(max(count, 1)) // 3))
    return f"{rounded(count / 1000**power)} {('bytes', 'kB', 'MB', 'GB', 'TB')[power]}"


def as_in_a_config(span: int) -> str:
    unit = next((unit for unit, length in _UNITS.items() if span % length == 0), "s")
    return f"{span / _UNITS[unit]:g}{unit}"


def listed(items: Sequence[str], most: int) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(_short, items[:most])) + more


def by_frequency(texts: StringColumn) -> list[str]:
    codes, spellings = texts.take(texts.types == TEXT).distinct()
    return [spellings[code] for code in np.argsort(-np.bincount(codes), kind="stable")]


def with_shares(codes: np.ndarray, names: Sequence[str], most: int) -> str:
    counts = np.bincount(codes)
    order = np.argsort(-counts, kind="stable")[:most]
    parts = [f"{_short(names[code])} {share(counts[code], len(codes))}" for code in order]
    return ", ".join(parts) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def _short(text: str) -> str:
    return text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}..."
