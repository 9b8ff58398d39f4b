"""A change, as a tracker reports it."""

from dataclasses import dataclass
from typing import Literal

Category = str | int | float
Estimate = float | dict[Category, float]


@dataclass(frozen=True, slots=True)
class Change:
    """The tracked quantity moved.

    Attributes:
        index: The event that revealed it, counted from 0.
        start: The estimated first changed event.
        before: The estimate up to `start`; for a mix, each category's share.
        after: The estimate since `start`.
        direction: "up" or "down"; None for a mix.
        evidence: The method's own statistic. Larger is surer.
        moved: For a mix, the categories that account for the change, the largest move first.
    """

    index: int
    start: int
    before: Estimate
    after: Estimate
    direction: Literal["up", "down"] | None
    evidence: float = 0.0
    moved: tuple[Category, ...] = ()


def moved_categories(
    before: dict[Category, float], after: dict[Category, float]
) -> tuple[Category, ...]:
    """Those whose share moved at least a third as far as the one that moved most."""
    moves = {category: abs(after[category] - before[category]) for category in after}
    least = max(moves.values()) / 3
    return tuple(sorted((c for c in moves if moves[c] >= least), key=lambda c: -moves[c]))
