"""From a scope's sums to the value that is judged."""

import math

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.incidents.likelihood import deviance, linked, unit_variance, unlinked
from shiftwatch_agents.engine.incidents.rules import GAUSSIAN, SHARE, TINY
from shiftwatch_agents.engine.incidents.scopes.state import ALL, SEEN

_LEAST_EXPOSURE = 0.2  # below this, too little of a volume is left to judge it by
_LEAST_IRREGULARITY = 0.25  # even clockwork puts an event into the next bucket now and then
_LARGEST = 1e36  # the trail and the profiles have 32 bits


@kernel(allocates=False)
def noise_of(rules: Record, scope: Record, own: Record, root: Record) -> float:
    """The factor on the likelihood's variance. Regular readings have no chance, only wander."""
    if rules.family == GAUSSIAN:
        # Its events show a heavy tail long before its buckets do.
        # A quantile of many events may be steady all the same.
        shown = 1 / max(own.usual_n, 1.0) if rules.quantile else rules.has_effects
        own.dispersion = max(own.dispersion, scope.scatter * shown)
        return 0.0 if rules.is_volume else scope.irregularity * own.dispersion
    own.dispersion = root.dispersion = root.dispersion or 1.0 + 2 * rules.has_amounts
    if rules.has_amounts:
        return scope.irregularity * own.dispersion * (own.amount or root.amount)
    return own.dispersion * (max(scope.irregularity, _LEAST_IRREGULARITY) if rules.is_volume else 1)


@kernel(allocates=False)
def value_of(rules: Record, scope: Record, sums: Record, layer: int) -> tuple[float, float]:
    """The value in the user's unit, and its weight, which is 0 if there is none."""
    x, n = sums.x[layer], sums.n[layer]
    if rules.is_volume:
        n = 1.0 if layer == ALL else scope.exposure
        if layer == SEEN and n == 1 and sums.covered:  # it is too new for a usual share
            n = 1 - sums.covered / sums.events
        if n < _LEAST_EXPOSURE:
            return 0.0, 0.0
    elif n <= 0:
        return 0.0, 0.0
    value = x / n if rules.is_volume or rules.family == SHARE else unlinked(rules, x / n)
    return min(max(value, -_LARGEST), _LARGEST), n


@kernel(allocates=False)
def reached(rules: Record, variance: float, n: float) -> tuple[float, float]:
    """Few events cannot reach a far quantile. Gives the shortfall, linked, and their weight."""
    share = min(max(rules.quantile, 0.625 / (n + 0.25)), 1 - 0.625 / (n + 0.25))  # Blom's position
    z = _normal_score(share)
    weight = n * math.exp(-z * z) / (2 * math.pi * share * (1 - share))
    return (z - _normal_score(rules.quantile)) * math.sqrt(variance), weight


@kernel(allocates=False)
def rank_range(rules: Record, scope: Record, seen: float) -> tuple[float, float]:
    """How far below and above a quantile that of a part of the events may lie, in logarithms.

    The hidden events may have been the highest, or the lowest.
    """
    usual, low = _normal_score(rules.quantile), rules.quantile * seen
    deviation = math.sqrt(scope.scatter)
    below = usual - _normal_score(low)
    return deviation * below, deviation * (_normal_score(low + 1 - seen) - usual)


@kernel(allocates=False, forceinline=True)
def _normal_score(share: float) -> float:
    return 4.91 * (share**0.14 - (1 - share) ** 0.14)  # Tukey's lambda approximation


@kernel(allocates=False)
def without_strays(
    rules: Record,
    scope: Record,
    own: Record,
    sums: Record,
    value: float,
    usual: float,
    shift: float,
) -> float:
    """Among events that come at random, the most extreme one counts for `stray` deviations."""
    n = sums.n[SEEN]
    if own.noise <= 0 or n <= 0 or rules.family == SHARE or rules.quantile:
        return value
    reach = rules.stray / max(scope.irregularity, 1e-9)
    if rules.is_volume and not rules.has_amounts:
        return value
    if rules.is_volume:
        # A few large orders are chance, however large. Many are not.
        amount = own.noise / own.dispersion / scope.irregularity
        exposure = max(scope.exposure, _LEAST_EXPOSURE)
        largest = own.dispersion * amount / scope.irregularity * max(n / rules.few_orders, 1.0)
        stray = max(sums.highest - amount * (1 + reach), 0.0)
        return min(value - stray / exposure, n * largest / exposure)
    reach, centre = reach * math.sqrt(own.dispersion), linked(rules, usual)
    position = linked(rules, value)
    centre += shift - sums.makeup[SEEN] / n
    beyond = max(sums.highest - centre - reach, 0.0) + min(sums.lowest - centre + reach, 0.0)
    return unlinked(rules, position - beyond / n) if beyond else value


@kernel(allocates=False)
def borne_out(rules: Record, sums: Record, z: float) -> float:
    """The part of a quantile's departure that the number of events beyond it bears out."""
    n, usual = sums.n[SEEN], 1 - rules.quantile
    seen = sums.above / n
    squared = n * (deviance(seen, usual) + deviance(1 - seen, 1 - usual)) * ((seen - usual) * z > 0)
    return min((rules.odd + math.sqrt(max(squared, 0.0))) / (abs(z) + TINY), 1.0)


@kernel(allocates=False, forceinline=True)
def logs_of(rules: Record, scope: Record) -> float:
    """Random events of a level vary by factors, so they are judged and learnt by logarithms."""
    return 0.0 if rules.is_volume or rules.family == SHARE else rules.logs * scope.irregularity


@kernel(allocates=False)
def plain_value(rules: Record, scope: Record, working: float, usual: float) -> float:
    """About undoes `on_tangent`."""
    logs = logs_of(rules, scope)
    if logs == 0:
        return working
    away = (working - usual) / math.sqrt(unit_variance(rules, usual))
    return working + logs * (unlinked(rules, linked(rules, usual) + away) - working)


@kernel(allocates=False)
def learn_amount(own: Record, amount: float) -> None:
    """A volume's usual amount for one event, which any one bucket moves by a small factor."""
    if own.amount <= 0:
        own.amount = amount
    elif amount > 0:
        own.amount *= (amount / own.amount) ** max(3 / (own.count + 4), 0.02)
