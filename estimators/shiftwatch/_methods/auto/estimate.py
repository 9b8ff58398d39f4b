"""The estimate: a run-length filter for steps and fading averages for drift, weighted by Bayes.

The filter learns how often the key changes (`hazard`), and how far (`spread`). Each fading average
gives two forecasts: itself, and itself with part of its lag corrected. Each kind multiplies the
weights by its own likelihood.
"""

import math

import numpy as np

from shiftwatch._compile import Record
from shiftwatch._methods.auto.compiling import inlined, part
from shiftwatch._methods.auto.constants import (
    AVERAGE_REVIVAL,
    AVERAGE_SPAN,
    BLOCK,
    DISAGREEMENT_WEIGHT,
    EVENTS_PER_HYPOTHESIS,
    FIRST_HAZARD,
    HAZARD_GROWTH,
    HAZARD_WIDENING,
    HYPOTHESES,
    LAG_CORRECTION,
    LEAST_HAZARD,
    LONG_MEMORY,
    LOW_SLACK,
    MOST_HAZARD,
    NOISE_WEIGHT,
    SPREAD_MEMORY,
    STEADY_NARROWING,
    STEP_REVIVAL,
    TREND_AFTER,
    Z_95,
)
from shiftwatch._methods.auto.hypotheses import NEWEST, make_room
from shiftwatch._methods.auto.layout import ESTIMATE
from shiftwatch._methods.auto.simd import add_to, clipped, store, summed, vector

_LARGEST_SIZE = 1e6  # much beyond it, single precision would lose events


@part
def begin(state: Record, cell: Record, mean: float, size: float) -> None:
    """Start as if from `size` events that had this mean. Steps and drift are equally likely."""
    for i in range(HYPOTHESES):
        state.weight[ESTIMATE, i], state.hazard[i] = 1 / HYPOTHESES, FIRST_HAZARD
        state.size[ESTIMATE, i], cell.total[ESTIMATE, i] = size, size * mean
    for j in range(len(cell.average)):
        state.average_weight[j] = state.trend_weight[j] = 1 / (4 * len(cell.average))
        cell.average[j], cell.lag[j] = mean, 0.0
    state.step_weight, state.spread, cell.usual = 0.5, 1.0, mean


@inlined
def add_value(cell: Record, settings: Record, value: float, size: float, first_gain: float) -> None:
    """Take a value that is worth `size` usual ones.

    `first_gain` makes an average a plain mean until it has a full memory.
    """
    add_to(cell.total[ESTIMATE], size * value)
    # The tiny terms stop a decay short of the subnormal numbers, where arithmetic is slow.
    target = value + settings.tiny
    cell.usual += max(size / LONG_MEMORY, first_gain) * (target - cell.usual)
    gains, averages = clipped(vector(settings.gains) * size, 0.0, 1.0), vector(cell.average)
    excess = clipped(gains, first_gain, 1.0) * (averages - target)
    store(cell.average, averages - excess)
    if first_gain < 1 / TREND_AFTER:
        lags = vector(cell.lag) - excess
        store(cell.lag, lags - lags * gains + settings.tiny)


@inlined
def normalise(state: Record, weights: float) -> None:
    """Divide the hypotheses' weights by their sum, `weights`, and the models' by theirs."""
    models = summed(vector(state.average_weight) + vector(state.trend_weight)) + state.step_weight
    per_weight, per_model = np.float32(1) / weights, np.float32(1) / models
    store(state.weight[ESTIMATE], vector(state.weight[ESTIMATE]) * per_weight)
    state.step_weight *= per_model
    store(state.average_weight, vector(state.average_weight) * per_model)
    store(state.trend_weight, vector(state.trend_weight) * per_model)


@part
def allow_for_change(state: Record, cells: Record) -> None:
    """Add the hypothesis that a change comes now. The caller gives it a prior: size and totals."""
    born = born_hazard = 0.0
    for i in range(HYPOTHESES):
        hazard = state.hazard[i]
        leaving = state.weight[ESTIMATE, i] * hazard * EVENTS_PER_HYPOTHESIS
        state.weight[ESTIMATE, i] -= leaving
        born += leaving
        born_hazard += leaving * hazard
        calmer = hazard - hazard**2 * EVENTS_PER_HYPOTHESIS * HAZARD_GROWTH
        state.hazard[i] = max(calmer, LEAST_HAZARD)
    if state.size[ESTIMATE, 0] > _LARGEST_SIZE:
        state.size[ESTIMATE, 0] /= 2
        for cell in cells:
            cell.total[ESTIMATE, 0] /= 2
    make_room(state, cells, np.int64(ESTIMATE))
    state.weight[ESTIMATE, NEWEST] = born
    state.hazard[NEWEST] = min(born_hazard / born * (1 + HAZARD_GROWTH), MOST_HAZARD)
    state.step_weight += STEP_REVIVAL
    add_to(state.average_weight, AVERAGE_REVIVAL)
    add_to(state.trend_weight, AVERAGE_REVIVAL)


@part
def note_spread(state: Record, squared_distance: float, index: int) -> None:
    """Call once in each block."""
    memory = min(index / BLOCK + 1, SPREAD_MEMORY)
    state.spread += (squared_distance + 1e-9 - state.spread) / memory


@inlined
def filtered(state: Record, cell: Record) -> float:
    """The estimate of the run-length filter alone."""
    sizes = vector(state.size[ESTIMATE])
    # In the precision of the sizes. A level of 10⁹ would show that the weights do not add up to 1.
    weights = sizes * 0.0 + vector(state.weight[ESTIMATE])
    return np.float64(summed(weights * vector(cell.total[ESTIMATE]) / sizes) / summed(weights))


@inlined
def estimate_of(state: Record, cell: Record) -> float:
    mean, trends = filtered(state, cell), vector(state.trend_weight)
    pulls = (vector(cell.average) - mean) * (vector(state.average_weight) + trends)
    return mean + summed(pulls + vector(cell.lag) * trends * LAG_CORRECTION)


@part
def uncertainty(
    state: Record, cell: Record, settings: Record, estimate: float, events: int
) -> tuple[float, float]:
    """Two parts of the standard error: noise, per standard deviation of one event, and
    disagreement among the hypotheses and averages."""
    span = disagreement = hazard = 0.0
    for i in range(HYPOTHESES):
        share, size = state.step_weight * state.weight[ESTIMATE, i], state.size[ESTIMATE, i]
        span += share * size
        disagreement += share * abs(cell.total[ESTIMATE, i] / size - estimate)
        hazard += share * state.hazard[i]
    for j in range(len(cell.average)):
        plain, trend = state.average_weight[j], state.trend_weight[j]
        gap = cell.average[j] - estimate
        span += (plain + trend) * min(AVERAGE_SPAN / settings.gains[j], events)
        disagreement += plain * abs(gap) + trend * abs(gap + LAG_CORRECTION * cell.lag[j])
    widening = 1 + HAZARD_WIDENING * math.sqrt(hazard)
    widening *= 1 - STEADY_NARROWING * min(span / events, 1.0)
    return widening * NOISE_WEIGHT / math.sqrt(span), widening * DISAGREEMENT_WEIGHT * disagreement


@inlined
def wilson(share: float, noise: float, disagreement: float) -> tuple[float, float]:
    """Wilson's interval, which stays honest for rare events, widened by the disagreement."""
    k = (Z_95 * noise) ** 2
    centre = (share + k / 2) / (1 + k)
    half = math.sqrt(k * (share * (1 - share) + k / 4) / (1 + k) ** 2 + (Z_95 * disagreement) ** 2)
    return max(centre - half - LOW_SLACK * k, 0.0), min(centre + half, 1.0)
