"""How far a sum is from what was expected."""

import math

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.incidents.state import GAUSSIAN, SHARE

NEAR_ZERO = 0.03  # of the usual sum; it keeps the logarithm of nothing finite
TINY = 1e-300


@kernel(allocates=False)
def departure(
    family: int, x: float, n: float, e: float, usual: float, known: float
) -> tuple[float, float]:
    """The size of a departure, and its variance by chance for a noise of 1.

    The sum is `x` over `n` events, against `e`, which rests on a count of `known`. The size is a
    difference of means, a log ratio or a log odds ratio. For counts, the variance is the one that
    makes size² / variance the deviance, so rare events are judged rightly.
    """
    if family == GAUSSIAN:
        return (x - e) / n, 1 / n + 1 / known
    e = max(e, 1e-9 * usual, TINY)
    floor = NEAR_ZERO * max(e, usual)
    size, deviance = math.log((x + floor) / (e + floor)), _deviance(x, e, known)
    if family == SHARE:
        others, expected = max(n - x, 0.0), max(n - e, 1e-9 * n)
        floor = NEAR_ZERO * expected
        size -= math.log((others + floor) / (expected + floor))
        deviance += _deviance(others, expected, known * expected / e)
    if abs(size) < 1e-4 or deviance <= 0:
        return size, 1 / e + 1 / known
    return size, size * size / deviance


@kernel(allocates=False)
def _deviance(x: float, e: float, known: float) -> float:
    """Twice the log likelihood ratio of two Poisson counts having different rates."""
    pooled = math.log1p((x - e) / (e + known)) if x + known > 1e-9 * e else -20.0
    return 2 * ((x * (math.log(x / e) - pooled) if x > 0 else 0.0) - known * pooled)


@kernel(allocates=False)
def shown(rules: Record, mean: float) -> float:
    """A series' value in the user's unit."""
    if rules.is_flipped:
        return 1 - mean
    if rules.unit > 0 and not rules.is_lone:
        return rules.unit * math.sinh(min(max(mean, -700.0), 700.0))
    return mean


@kernel(allocates=False)
def matters(rules: Record, mean: float, expected: float) -> bool:
    """Whether a departure passes `direction` and `min_change`."""
    usual = shown(rules, expected)
    change = shown(rules, mean) - usual
    least = rules.min_change * abs(usual) if rules.is_relative else rules.min_change
    return change * rules.direction >= 0 and abs(change) >= least
