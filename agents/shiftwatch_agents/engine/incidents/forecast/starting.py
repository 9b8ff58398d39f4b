"""A new series' first level: its own, unless that is unlike the traffic that it joins."""

import math

import numpy as np

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.incidents.constants import FIRST, WARM_UP
from shiftwatch_agents.engine.incidents.forecast.days import median
from shiftwatch_agents.engine.incidents.likelihood import (
    linked,
    shifted,
    size_of,
    unit_variance,
)
from shiftwatch_agents.engine.incidents.model import Arrays
from shiftwatch_agents.engine.incidents.rules import NONE, ROOT, SHARE
from shiftwatch_agents.engine.incidents.scopes.frame import Lookup
from shiftwatch_agents.engine.incidents.scopes.gather import find_rows
from shiftwatch_agents.engine.incidents.scopes.state import ALL, SEEN


@kernel(allocates=False)
def find_hosts(state: Arrays, cells: Record, lookup: Lookup, rows: np.ndarray) -> None:
    """A level's newcomer is held to the most uniform scope with a past that its events are in."""
    scopes = state.scopes
    for cell in cells:
        find_rows(cell, lookup, rows)
        host, least = NONE, math.inf
        for row in rows:
            if row != NONE and state.scores[row, 0].count > WARM_UP and scopes[row].variety < least:
                host, least = row, scopes[row].variety
        # Keys may be of any size, and among many, one that is newly watched need not be new.
        if host == ROOT or state.tiers[-1].bar > 0:
            rows[-1] = NONE
        for row in rows:
            if row != NONE and host != NONE and state.forecasts[row, 0].count < FIRST:
                own = state.sums[row, 0]
                own.host_level += cell.n * scopes[host].lately
                own.host_variety += cell.n * least
                own.host_noise += cell.n * state.scores[host, 0].dispersion
                own.hosted += cell.n


@kernel(allocates=False)
def start(state: Arrays, row: int, channel: int, fixed: float, value: float, n: float) -> bool:
    """Gives a new series its level and spread. Returns whether it can be judged already."""
    rules, scope, sums = state.rules[0], state.scopes[row], state.sums[row, channel]
    made, own = state.forecasts[row, channel], state.scores[row, channel]
    made.trust[0], made.month_factor = 1.0, 1.0
    is_newcomer = scope.parents[0] == row and scope.visits <= WARM_UP  # else it only starts anew
    if rules.family == SHARE:
        made.flat, made.weight = (sums.x[ALL] + 0.5) / (sums.n[ALL] + 1), 1.0
        if row != ROOT:
            made.flat = shifted(rules, state.forecasts[ROOT, channel].flat, fixed)
            made.weight = 1 / (size_of(rules, made.flat) * (1 + state.tiers[scope.tier].spread))
        own.is_held_to_others = True
    elif n and sums.hosted and is_newcomer and _is_unlike_host(state, row, n):
        _start_as_host(state, row, value, n)
    elif n:
        made.first[made.count], made.count = value, made.count + 1
        first = made.first[: made.count]
        made.value = made.low = made.high = made.flat = median(first)
        made.weight = made.count * n
        spread = (first[-2] - first[1]) / 2 if made.count == FIRST else 0.0
        if rules.has_amounts and sums.n[SEEN] > 0:
            amount = abs(sums.x[SEEN]) / sums.n[SEEN]
            own.amount = min(own.amount, amount) if own.amount else amount
        if not rules.is_volume:
            own.dispersion = n * spread**2 / unit_variance(rules, made.flat)
            own.dispersion = max(own.dispersion, state.scores[ROOT, channel].dispersion, 1e-12)
        for view in state.views[row, channel]:
            view.size = spread
    if own.is_held_to_others:
        made.count = FIRST
    return bool(own.is_held_to_others)


@kernel(allocates=False)
def _is_unlike_host(state: Arrays, row: int, n: float) -> bool:
    rules, sums = state.rules[0], state.sums[row, 0]
    away = abs(linked(rules, state.scores[row, 0].plain) - sums.host_level / sums.hosted)
    allowed = rules.newcomer * math.sqrt(rules.least_variety + sums.host_variety / sums.hosted)
    return away > allowed + rules.odd * math.sqrt(sums.host_noise / sums.hosted / n)


@kernel(allocates=False)
def _start_as_host(state: Arrays, row: int, value: float, n: float) -> None:
    rules, sums = state.rules[0], state.sums[row, 0]
    made, own, level = state.forecasts[row, 0], state.scores[row, 0], sums.host_level / sums.hosted
    made.flat, made.weight = shifted(rules, value, level - linked(rules, own.plain)), WARM_UP * n
    own.is_held_to_others, own.count, own.usual_n, own.level = True, WARM_UP, n, abs(made.flat)
    own.noise = own.dispersion = sums.host_noise / sums.hosted
    if rules.has_effects:
        centre = linked(rules, state.forecasts[ROOT, 0].flat)
        state.effects[row, 0].size += level - centre - sums.makeup[ALL] / sums.n[ALL]
    for view in state.views[row, 0]:
        view.base_n = view.base_scale = made.weight
