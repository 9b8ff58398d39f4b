"""The estimate: guesses for steps and fading averages for drift, trusted as they have predicted.

The guesses are a Bayesian run-length filter. It learns how often the key changes (`hazard`), and
how far (`spread`). Each fading average gives two forecasts: itself, and itself with part of its
lag made up. Each kind multiplies weights and trusts by its own likelihood.
"""

import math

import numpy as np

from shiftwatch._compile import Record
from shiftwatch._methods.auto.compiling import inlined, part
from shiftwatch._methods.auto.guesses import EVENTS_PER_GUESS, NEWEST, make_room
from shiftwatch._methods.auto.lanes import add_to, clipped, lanes, store, summed
from shiftwatch._methods.auto.layout import ESTIMATE, GUESSES

_FIRST_HAZARD = 1e-3
_LEAST_HAZARD = 1e-6
_MOST_HAZARD = 0.02
_HAZARD_GROWTH = 0.7  # by this share at each change; it sinks in between
_LEAST_TRUST = 1e-6  # handed to every forecast with each new guess, so that any can come back
_LEAST_STEP_TRUST = 1e-5
LAG_MADE_UP = 0.7
_USUAL_GAIN = 1e-5
_LARGEST_SIZE = 1e6  # much beyond it, single precision would lose events
SPREAD_EVERY = 32
_SPREAD_MEMORY = 300
# Set by simulation, so that the interval covers 95% or a little more.
_NOISE_WEIGHT = 0.88
_DISAGREEMENT_WEIGHT = 1.25
_AVERAGE_SPAN = 0.7
_WIDENING = 5.0
_STEADY_NARROWING = 0.2


@part
def begin(state: Record, cell: Record, mean: float, size: float) -> None:
    """Start as if from `size` events that had this mean."""
    for i in range(GUESSES):
        state.weight[ESTIMATE, i], state.hazard[i] = 1 / GUESSES, _FIRST_HAZARD
        state.size[ESTIMATE, i], cell.total[ESTIMATE, i] = size, size * mean
    for j in range(len(state.trust)):
        state.trust[j] = state.trend_trust[j] = 0.25 / len(state.trust)
        cell.average[j] = mean
    state.step_trust, state.spread, cell.usual = 0.5, 1.0, mean


@inlined
def add_value(cell: Record, settings: Record, value: float, least_gain: float) -> None:
    """`least_gain` makes an average a plain mean until it has a full memory."""
    add_to(cell.total[ESTIMATE], value)
    # The tiny terms stop a decay short of the subnormal numbers, where arithmetic is slow.
    target = value + settings.tiny
    cell.usual += max(_USUAL_GAIN, least_gain) * (target - cell.usual)
    gains, averages = lanes(settings.gains), lanes(cell.average)
    excess = clipped(gains, least_gain, 1.0) * (averages - target)
    store(cell.average, averages - excess)
    if least_gain < 0.05:  # a key's first few events show no trend
        lags = lanes(cell.lag) - excess
        store(cell.lag, lags - lags * gains + settings.tiny)


@inlined
def normalise(state: Record, weights: float) -> None:
    """Divide the weights by their sum, `weights`, and the trusts by theirs."""
    trusts = summed(lanes(state.trust) + lanes(state.trend_trust)) + state.step_trust
    per_weight, per_trust = np.float32(1) / weights, np.float32(1) / trusts
    store(state.weight[ESTIMATE], lanes(state.weight[ESTIMATE]) * per_weight)
    state.step_trust *= per_trust
    store(state.trust, lanes(state.trust) * per_trust)
    store(state.trend_trust, lanes(state.trend_trust) * per_trust)


@part
def allow_for_change(state: Record, cells: Record) -> None:
    """Add a guess that a change comes now. The caller gives it a prior: a size and totals."""
    born = born_hazard = 0.0
    for i in range(GUESSES):
        hazard = state.hazard[i]
        leaving = state.weight[ESTIMATE, i] * hazard * EVENTS_PER_GUESS
        state.weight[ESTIMATE, i] -= leaving
        born += leaving
        born_hazard += leaving * hazard
        state.hazard[i] = max(hazard - hazard**2 * EVENTS_PER_GUESS * _HAZARD_GROWTH, _LEAST_HAZARD)
    if state.size[ESTIMATE, 0] > _LARGEST_SIZE:
        state.size[ESTIMATE, 0] /= 2
        for cell in cells:
            cell.total[ESTIMATE, 0] /= 2
    make_room(state, cells, np.int64(ESTIMATE))
    state.weight[ESTIMATE, NEWEST] = born
    state.hazard[NEWEST] = min(born_hazard / born * (1 + _HAZARD_GROWTH), _MOST_HAZARD)
    state.step_trust += _LEAST_STEP_TRUST
    store(state.trust, lanes(state.trust) + _LEAST_TRUST)
    store(state.trend_trust, lanes(state.trend_trust) + _LEAST_TRUST)


@part
def note_spread(state: Record, squared_distance: float, index: int) -> None:
    memory = min(index / SPREAD_EVERY + 1, _SPREAD_MEMORY)
    state.spread += (squared_distance + 1e-9 - state.spread) / memory


@inlined
def guessed(state: Record, cell: Record) -> float:
    """The estimate of the guesses alone."""
    weighted = lanes(state.weight[ESTIMATE]) * lanes(cell.total[ESTIMATE])
    return np.float64(summed(weighted / lanes(state.size[ESTIMATE])))


@inlined
def estimate_of(state: Record, cell: Record) -> float:
    guess = guessed(state, cell)
    pulls = (lanes(cell.average) - guess) * (lanes(state.trust) + lanes(state.trend_trust))
    return guess + summed(pulls + lanes(cell.lag) * lanes(state.trend_trust) * LAG_MADE_UP)


@part
def uncertainty(
    state: Record, cell: Record, settings: Record, estimate: float, events: int
) -> tuple[float, float]:
    """Two parts of the standard error: noise, per standard deviation of one event, and
    disagreement among the guesses and forecasts."""
    span = disagreement = hazard = 0.0
    for i in range(GUESSES):
        share, size = state.step_trust * state.weight[ESTIMATE, i], state.size[ESTIMATE, i]
        span += share * size
        disagreement += share * abs(cell.total[ESTIMATE, i] / size - estimate)
        hazard += share * state.hazard[i]
    for j in range(len(state.trust)):
        plain, trend, gap = state.trust[j], state.trend_trust[j], cell.average[j] - estimate
        span += (plain + trend) * min(_AVERAGE_SPAN / settings.gains[j], events)
        disagreement += plain * abs(gap) + trend * abs(gap + LAG_MADE_UP * cell.lag[j])
    # Merging guesses hides some of their disagreement: the more, the oftener the key changes.
    widening = 1 + _WIDENING * math.sqrt(hazard)
    # A key that has never changed pays all the time for changes that do not come.
    widening *= 1 - _STEADY_NARROWING * min(span / events, 1.0)
    return widening * _NOISE_WEIGHT / math.sqrt(
        span
    ), widening * _DISAGREEMENT_WEIGHT * disagreement
