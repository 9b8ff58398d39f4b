"""The estimate of a level, under a normal likelihood for winsorised values."""

import math

from shiftwatch._compile import Record
from shiftwatch._methods.auto.compiling import inlined, part
from shiftwatch._methods.auto.constants import (
    BLOCK,
    EVENTS_PER_HYPOTHESIS,
    HYPOTHESES,
    JUMP_WEIGHT,
    LAG_CORRECTION,
    LEAST_PRIOR,
    MOST_MISS,
    MOST_PRIOR_VALUES,
    PRIOR_LIKENESS,
    VARIANCE_MEMORY,
)
from shiftwatch._methods.auto.estimate import (
    add_value,
    allow_for_change,
    estimate_of,
    normalise,
    note_spread,
)
from shiftwatch._methods.auto.hypotheses import NEWEST
from shiftwatch._methods.auto.layout import ESTIMATE
from shiftwatch._methods.auto.scale import median_of_three, recent, within
from shiftwatch._methods.auto.simd import add_to, store, vector


@part
def follow(
    state: Record, cells: Record, settings: Record, limit: float, variance: float, weight: float
) -> None:
    """Take the latest value. `variance` is that of its noise, in squared limits."""
    cell, index, size = cells[0], state.seen - 1, _relative_size(state, cells[0], weight)
    value, one, two = recent(state, 0), recent(state, 1), recent(state, 2)
    middle = median_of_three(value, one, two)
    # One or two far values are outliers. Three in a row on one side are believed.
    centre = min(max(state.estimate, min(value, one, two)), max(value, one, two))
    has_jumped = abs(centre - state.estimate) > limit
    if has_jumped or index % EVENTS_PER_HYPOTHESIS == 0:
        allow_for_change(state, cells)
        prior = min(PRIOR_LIKENESS / state.spread, MOST_PRIOR_VALUES) + LEAST_PRIOR
        mean = within(cell.usual, middle, limit)
        if has_jumped:
            prior, mean = 2.0, middle  # the two values before this one
            state.weight[ESTIMATE, NEWEST] += JUMP_WEIGHT
        state.size[ESTIMATE, NEWEST], cell.total[ESTIMATE, NEWEST] = prior, prior * mean
    value = within(value, centre, limit)
    if limit:
        deviation = limit * math.sqrt(variance)
        _weigh(state, cell, value, deviation, size)
        if index % BLOCK == 0:
            distance = min(abs(state.estimate - cell.usual) / deviation, MOST_MISS)
            note_spread(state, distance**2, index)
    add_value(cell, settings, value, size, size / state.seen)
    add_to(state.size[ESTIMATE], size)
    state.estimate = estimate_of(state, cell) if limit else centre


@inlined
def _relative_size(state: Record, cell: Record, weight: float) -> float:
    """The estimate counts in values of the usual weight, which for counts may change."""
    earlier = state.usual_weight
    if weight != earlier:
        state.usual_weight += (weight - earlier) / min(state.seen, VARIANCE_MEMORY)
        factor = float(earlier) / state.usual_weight
        store(state.size[ESTIMATE], vector(state.size[ESTIMATE]) * factor)
        store(cell.total[ESTIMATE], vector(cell.total[ESTIMATE]) * factor)
    return weight / state.usual_weight


@part
def _weigh(state: Record, cell: Record, value: float, deviation: float, size: float) -> None:
    per_deviation = 1 / deviation
    weights = earlier_weights = 0.0
    for i in range(HYPOTHESES):
        run = state.size[ESTIMATE, i]
        # A hypothesis that rests on few events expects to miss by more.
        sureness = 1 / math.sqrt(run * (run + size))
        miss = (run * value - cell.total[ESTIMATE, i]) * sureness * per_deviation
        earlier_weights += state.weight[ESTIMATE, i]
        state.weight[ESTIMATE, i] *= run * sureness * _likelihood(miss)
        weights += state.weight[ESTIMATE, i]
    state.step_weight *= weights / earlier_weights
    for j in range(len(cell.average)):
        miss = value - cell.average[j]
        state.average_weight[j] *= _likelihood(miss * per_deviation)
        state.trend_weight[j] *= _likelihood((miss - LAG_CORRECTION * cell.lag[j]) * per_deviation)
    normalise(state, weights)


@inlined
def _likelihood(miss: float) -> float:
    """Student's t with 31 degrees of freedom: close to the normal, and it needs no exponential."""
    return (1 / (1 + min(miss * miss, MOST_MISS**2) / 32)) ** 16
