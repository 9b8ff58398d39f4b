"""The estimate of a level, under a normal likelihood for values that are pulled within reach."""

import math

from shiftwatch._compile import Record
from shiftwatch._methods.auto.compiling import inlined, part
from shiftwatch._methods.auto.estimate import (
    LAG_MADE_UP,
    SPREAD_EVERY,
    add_value,
    allow_for_change,
    estimate_of,
    normalise,
    note_spread,
)
from shiftwatch._methods.auto.guesses import EVENTS_PER_GUESS, NEWEST
from shiftwatch._methods.auto.layout import ESTIMATE, GUESSES
from shiftwatch._methods.auto.recent import recent, within


@part
def follow(state: Record, cells: Record, settings: Record, variance: float, index: int) -> None:
    """Take the latest value. `variance` is that of its noise, in squared reaches."""
    cell, reach = cells[0], state.reach
    value, one, two = recent(state, index, 0), recent(state, index, 1), recent(state, index, 2)
    lowest, highest = min(value, one, two), max(value, one, two)
    middle = max(min(value, one), min(max(value, one), two))
    # One or two far values are outliers. Three in a row on one side are believed.
    centre = min(max(state.estimate, lowest), highest)
    has_jumped = abs(centre - state.estimate) > reach
    if has_jumped or index % EVENTS_PER_GUESS == 0:
        allow_for_change(state, cells)
        size, mean = min(0.5 / state.spread, 10.0) + 0.1, within(cell.usual, middle, reach)
        if has_jumped:
            size, mean = 2.0, middle
            state.weight[ESTIMATE, NEWEST] += 1e-3
        state.size[ESTIMATE, NEWEST], cell.total[ESTIMATE, NEWEST] = size, size * mean
    value = within(value, centre, reach)
    if reach:
        _weigh(state, cell, value, variance)
        if index % SPREAD_EVERY == 0:
            distance = ((state.estimate - cell.usual) / reach) ** 2 / variance
            note_spread(state, min(distance, 100.0), index)
    add_value(cell, settings, value, 1 / (index + 1))
    for i in range(GUESSES):
        state.size[ESTIMATE, i] += 1
    state.estimate = estimate_of(state, cell) if reach else centre


@part
def _weigh(state: Record, cell: Record, value: float, variance: float) -> None:
    per_deviation = 1 / (state.reach * math.sqrt(variance))
    weights = earlier_weights = 0.0
    for i in range(GUESSES):
        size = state.size[ESTIMATE, i]
        # A guess that rests on few events expects to miss by more.
        sureness = 1 / math.sqrt(size * (size + 1))
        miss = (size * value - cell.total[ESTIMATE, i]) * sureness * per_deviation
        earlier_weights += state.weight[ESTIMATE, i]
        state.weight[ESTIMATE, i] *= size * sureness * _likelihood(miss)
        weights += state.weight[ESTIMATE, i]
    state.step_trust *= weights / earlier_weights
    for j in range(len(state.trust)):
        miss = value - cell.average[j]
        state.trust[j] *= _likelihood(miss * per_deviation)
        state.trend_trust[j] *= _likelihood((miss - LAG_MADE_UP * cell.lag[j]) * per_deviation)
    normalise(state, weights)


@inlined
def _likelihood(miss: float) -> float:
    """Close to exp(-miss² / 2), and much cheaper. A huge miss is merely very unlikely."""
    return (1 / (1 + min(miss * miss, 200.0) / 32)) ** 16
