"""Which changes are the largest."""

from collections.abc import Iterable, Sequence
from itertools import chain, zip_longest
from numbers import Real
from typing import Any, TypeVar

T = TypeVar("T")


def size_of(before: Any, after: Any) -> float:
    """How far an estimate moved, in its own unit. For a mix, the share that changed hands."""
    if isinstance(before, dict) and isinstance(after, dict):
        return sum(max(0, share - before.get(name, 0)) for name, share in after.items())
    are_numbers = isinstance(before, Real) and isinstance(after, Real)
    return float(abs(after - before)) if are_numbers else 0.0


def in_turns(rankings: Iterable[Sequence[T]]) -> list[T]:
    """The first of each, then the second of each. Monitors have no common unit to rank by."""
    return [item for item in chain.from_iterable(zip_longest(*rankings)) if item is not None]
