"""The options that a method declares, and their validation."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from shiftwatch._errors import InvalidInput


@dataclass(frozen=True)
class Number:
    """A number from `low` to `high`. A default of None means "derived from other options"."""

    default: float | None
    low: float = -math.inf
    high: float = math.inf
    whole: bool = False
    exclusive: bool = False  # `low` and `high` themselves are refused

    def check(self, name: str, value: Any) -> float | None:
        if value is None and self.default is None:
            return None
        if (number := _finite_number(value)) is not None:
            inside = self.low <= number <= self.high
            on_edge = self.exclusive and number in (self.low, self.high)
            if inside and not on_edge and (number.is_integer() or not self.whole):
                return int(number) if self.whole else number
        raise InvalidInput(f"Option {name!r} must be {self._expected()}, but it is {value!r}.")

    def _expected(self) -> str:
        above, below = ("above", "below") if self.exclusive else ("at least", "at most")
        bounds = [
            f"{word} {bound:g}"
            for word, bound in ((above, self.low), (below, self.high))
            if math.isfinite(bound)
        ]
        noun = "a whole number" if self.whole else "a number"
        return f"{noun}, {' and '.join(bounds)}" if bounds else noun


@dataclass(frozen=True)
class Choice:
    """One of a few words."""

    default: str
    choices: tuple[str, ...]

    def check(self, name: str, value: Any) -> str:
        if isinstance(value, str) and value in self.choices:
            return value
        raise InvalidInput(
            f"Option {name!r} must be one of {', '.join(self.choices)}, but it is {value!r}."
        )


@dataclass(frozen=True)
class Amount:
    """A number of 0 or more, or a percentage such as "30%"."""

    default: float = 0

    def check(self, name: str, value: Any) -> float | str:
        is_percentage = isinstance(value, str) and value.strip().endswith("%")
        number = _finite_number(value.strip()[:-1] if is_percentage else value)
        if number is None or number < 0:
            raise InvalidInput(
                f"Option {name!r} must be a number, at least 0, or a percentage such as '30%',"
                f" but it is {value!r}."
            )
        return f"{number:.15g}%" if is_percentage else number


Option = Number | Choice | Amount


def split_amount(amount: float | str) -> tuple[float, float]:
    """A checked `Amount` as a number and a fraction, of which one is 0."""
    return (0.0, float(amount[:-1]) / 100) if isinstance(amount, str) else (amount, 0.0)


def _finite_number(value: Any) -> float | None:
    """Text counts too, since templates and environment variables quote their numbers."""
    if isinstance(value, bool) or not isinstance(value, Real | str):
        return None
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def direction_option(default: str) -> Choice:
    return Choice(default, ("up", "down", "both"))


def watched_sides(direction: str) -> tuple[int, int]:
    """Whether rises, and whether falls, are to be reported. Numba takes no booleans here."""
    return int(direction != "down"), int(direction != "up")


def range_options(low: float | None, high: float | None) -> dict[str, Option]:
    """The options of a method that assumes a range. The bounds are those of any level."""
    return {"low": Number(low, -1e100, 1e100), "high": Number(high, -1e100, 1e100)}


def declared_range(chosen: Mapping[str, Any]) -> tuple[float, float] | None:
    low, high = chosen["low"], chosen["high"]
    if low is None and high is None:
        return None
    if low is None or high is None:
        raise InvalidInput("Options 'low' and 'high' go together. Set both, or neither.")
    if low >= high:
        raise InvalidInput(f"Option 'low' ({low:g}) must be below 'high' ({high:g}).")
    return low, high
