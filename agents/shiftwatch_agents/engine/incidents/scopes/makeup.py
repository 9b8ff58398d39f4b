"""More traffic from a part that is always worse is no fault of the whole.

Each field's value and each key has an effect on its events. A bucket's make-up is their mean.
"""

import numpy as np

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.incidents.likelihood import linked, size_of, unlinked
from shiftwatch_agents.engine.incidents.rules import NONE, ROOT, SHARE
from shiftwatch_agents.engine.incidents.scopes.state import SEEN

_PRIOR = 3.0  # events, or for a share rare ones, that say that there is no effect


@kernel(allocates=False)
def own_effect(scope: Record, effects: Record, channel: int) -> float:
    """The part of a scope's make-up that is always there, and so is in its own past."""
    total = 0.0
    for parent in scope.parents:
        total += 0.0 if parent == NONE else effects[parent, channel].size
    return total


@kernel(allocates=False)
def shift_of(rules: Record, own: Record, layer: int, centre: float, fixed: float) -> float:
    """What the make-up of a scope's events adds to its linked value."""
    if not rules.has_effects or own.n[layer] <= 0:
        return 0.0
    mean = own.makeup[layer] / own.n[layer]
    return (linked(rules, mean) - centre if rules.family == SHARE else mean) - fixed


@kernel(allocates=False)
def learn_effects(
    rules: Record,
    tiers: Record,
    scopes: Record,
    sums: Record,
    effects: Record,
    centres: np.ndarray,
    touched: np.ndarray,
) -> None:
    """One Newton step for each value and key, on how it differed from the whole bucket."""
    sharers = rules.fields + (tiers[-1].size > 1)
    for channel in range(sums.shape[1]):
        whole, centre = sums[ROOT, channel], centres[channel]
        if scopes[ROOT].depth:
            return
        x, n, e = whole.x[SEEN], whole.n[SEEN] + _PRIOR, whole.makeup[SEEN]
        if rules.family == SHARE:
            n += _PRIOR / size_of(rules, unlinked(rules, centre))
            prior = (n - whole.n[SEEN]) * unlinked(rules, centre)
            common = linked(rules, (x + prior) / n) - linked(rules, (e + prior) / n)
        else:
            common = (x - e + _PRIOR * centre) / n
        for row in touched:
            scope, own, effect = scopes[row], sums[row, channel], effects[row, channel]
            tier, n = tiers[scope.tier], own.n[SEEN]
            if scope.parents[0] != row or scope.depth or n <= 0 or tier.size < 2:
                continue
            usual, weight, prior = own.makeup[SEEN] / n, n, _PRIOR
            if rules.family == SHARE:
                usual = unlinked(rules, linked(rules, usual) + common)
                weight = n * max(size_of(rules, usual), size_of(rules, own.x[SEEN] / n) / 2)
            else:
                usual, prior = usual + common, scope.irregularity
            fading = max(1 / rules.memory, 3 / (scope.visits + 3))
            effect.weight = effect.weight * (1 - fading)
            total = effect.weight + sharers * weight + prior
            effect.size += rules.makeup * (own.x[SEEN] - n * usual) / total
            effect.weight += weight
