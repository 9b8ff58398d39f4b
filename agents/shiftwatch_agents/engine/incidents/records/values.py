"""A series' sums as the numbers of a record."""

from collections.abc import Sequence
from typing import Protocol

from shiftwatch_agents.engine.incidents.model import Model
from shiftwatch_agents.engine.incidents.records import Value
from shiftwatch_agents.engine.incidents.scopes.watchlist import OTHER


class _Channel(Protocol):
    x: float
    n: float
    e: float


def rounded(value: float) -> float:
    """To the digits that a trail holds."""
    return float(f"{value:.7g}")


def values_of(model: Model, channels: Sequence[_Channel]) -> tuple[Value, Value]:
    """The observed and the expected value."""
    if not model.watchlist.categories:
        [only] = channels
        least = 1e-9 * max(abs(only.x), abs(only.e))  # below it, a value is a rounding error
        x, e = (each * (abs(each) > least) / (only.n or 1.0) for each in (only.x, only.e))
        return rounded(x + 0.0), rounded(e + 0.0)
    named = zip(model.watchlist.categories, channels, strict=False)
    kept = {name: each for name, each in named if name != OTHER or each.x > 0}
    seen, usual = (sum(getattr(each, name) for each in kept.values()) or 1.0 for name in "xe")
    return (
        {name: rounded(each.x / seen) for name, each in kept.items()},
        {name: rounded(each.e / usual) for name, each in kept.items()},
    )
