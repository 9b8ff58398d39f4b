"""ε_cut: how far apart the means of a window's two parts may lie by chance (Bifet and Gavaldà).

With n₀ older and n₁ newer events, `weight` is the paper's m = n₀n₁ / (n₀ + n₁), and `excess` is m
times the difference of the means. Both cuts then take a form that needs no square root:

    excess > slack + √(weight × spread)
"""

import math
from collections.abc import Mapping
from typing import Any

from shiftwatch._compile import Record, kernel
from shiftwatch._method import Kind
from shiftwatch._options import Choice, Number, Option, declared_range, range_options

CUT_OPTIONS: dict[str, Option] = {
    "delta": Number(0.002, 0, 1, exclusive=True),
    "cut": Choice("variance", ("variance", "hoeffding")),
}
OPTIONAL_RANGE = range_options(None, None)

# The extremes of the values in the window, or bounds on them.
EXTREMES = [("lowest", "<f8"), ("highest", "<f8")]


def cut_settings(kind: Kind, chosen: Mapping[str, Any]) -> dict[str, Any]:
    """`span` is the width of the values' range, or 0 if that is to be measured."""
    declared = declared_range(chosen) if kind == "level" else (0.0, 1.0)
    return {
        "delta": chosen["delta"],
        "hoeffding": chosen["cut"] == "hoeffding",
        "span": declared[1] - declared[0] if declared else 0.0,
    }


@kernel(allocates=False, forceinline=True)
def note_extremes(state: Record, value: float, index: int) -> None:
    state.lowest = min(state.lowest, value) if index else value
    state.highest = max(state.highest, value) if index else value


@kernel(allocates=False)
def cut_terms(
    hoeffding: bool, delta: float, width: int, variance: float, span: float
) -> tuple[float, float]:
    """The slack and the spread for a window of `width` values within a range of `span`."""
    if hoeffding:
        return 0.0, span * span * math.log(4 * width / delta) / 2
    surprise = math.log(2 * max(1.0, math.log(width)) / delta)
    return span * surprise * 2 / 3, 2 * variance * surprise  # Equation 2.1


@kernel(allocates=False, forceinline=True)
def exceeds(excess: float, weight: float, slack: float, spread: float) -> bool:
    beyond = max(0.0, abs(excess) - slack)
    return beyond * beyond > weight * spread
