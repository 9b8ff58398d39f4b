"""All that differs between a share, a count and a level."""

import math

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.incidents.rules import COUNT, GAUSSIAN, SHARE, TINY

_EDGE = 1e-12  # keeps a share's log odds finite


@kernel(allocates=False)
def linked(rules: Record, value: float) -> float:
    """A value on the scale on which effects add up: log odds, or about a logarithm."""
    if rules.family == SHARE:
        share = min(max(value, _EDGE), 1 - _EDGE)
        return math.log(share / (1 - share))
    return math.asinh(value / rules.unit)


@kernel(allocates=False)
def unlinked(rules: Record, position: float) -> float:
    """Undoes `linked`."""
    if rules.family == SHARE:
        return 1 / (1 + math.exp(-position))
    return rules.unit * math.sinh(min(max(position, -700.0), 700.0))


@kernel(allocates=False)
def shifted(rules: Record, value: float, shift: float) -> float:
    """A value moved along that scale."""
    return unlinked(rules, linked(rules, value) + shift) if abs(shift) > _EDGE else value


@kernel(allocates=False)
def between(rules: Record, start: float, end: float, part: float, logs: float) -> float:
    """A part of the way from one value to another. `logs` says how far on the linked scale."""
    plain = start + part * (end - start)
    if logs == 0:
        return plain
    shift = part * (linked(rules, end) - linked(rules, start))
    return plain + logs * (shifted(rules, start, shift) - plain)


@kernel(allocates=False, forceinline=True)
def size_of(rules: Record, value: float) -> float:
    """How much there is of a value. A share near 1 has as little room as one near 0."""
    return abs(value * (1 - value) if rules.family == SHARE else value)


@kernel(allocates=False, forceinline=True)
def unit_variance(rules: Record, value: float) -> float:
    """Of one event, or of one bucket of a volume, for a noise of 1."""
    return value * value + rules.unit**2 if rules.family == GAUSSIAN else size_of(rules, value)


@kernel(allocates=False)
def on_tangent(rules: Record, value: float, usual: float, logs: float) -> float:
    """A value's logarithm, laid onto its tangent at the usual value, as far as `logs` says."""
    if logs == 0:
        return value
    away = math.sqrt(unit_variance(rules, usual)) * (linked(rules, value) - linked(rules, usual))
    return value + logs * (usual + away - value)


@kernel(allocates=False)
def chance(rules: Record, seen: float, usual: float, n: float, known: float, size: float) -> float:
    """The variance by chance of `seen` over `n`, less `usual` over `known`, for a noise of 1.

    For counts it makes the squared z-score their deviance, which is right for rare events too.
    A level varies in proportion to its `size`.
    """
    plain = unit_variance(rules, size if rules.family == GAUSSIAN else usual) * (1 / n + 1 / known)
    if rules.family == GAUSSIAN or (seen - usual) ** 2 <= 1e-4 * plain or seen < 0:
        return plain
    both = (seen * n + usual * known) / (n + known)
    total = n * deviance(seen, both) + known * deviance(usual, both)
    if rules.family != COUNT:
        total += n * deviance(1 - seen, 1 - both) + known * deviance(1 - usual, 1 - both)
    return (seen - usual) ** 2 / total if total > 0 else plain


@kernel(allocates=False, forceinline=True)
def deviance(value: float, mean: float) -> float:
    """Twice the log likelihood ratio of a Poisson count having its own mean."""
    return 2 * ((value * math.log(value / (mean + TINY)) if value > 0 else 0.0) - value + mean)
