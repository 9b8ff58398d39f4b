"""The options that a method declares, and their validation."""

import math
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
        if isinstance(value, Real) and not isinstance(value, bool) and abs(value) < 2**1023:
            number = float(value)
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


Option = Number | Choice
