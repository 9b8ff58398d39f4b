"""What follows an alarm of a level: where the change began, and the new baseline."""

import math

from shiftwatch._compile import Record
from shiftwatch._methods.auto.compiling import inlined, part
from shiftwatch._methods.auto.constants import (
    BLOCK,
    DEVIATIONS_PER_LIMIT,
    HYPOTHESES,
    JUMP_LAG,
    MOST_GAP_RATIO,
    NOISIER,
    RECENT,
    UNSURE_GAPS,
)
from shiftwatch._methods.auto.estimate import begin
from shiftwatch._methods.auto.extremes import shortest_run
from shiftwatch._methods.auto.level_alarm import baseline
from shiftwatch._methods.auto.scale import (
    chance_for,
    limit_for,
    recent,
    recent_level,
    recent_noise,
    recent_trials,
    score_limit,
    trials_of,
    weight_for,
    within,
)

SHIFT, JUMP, EXCURSION = 1, 2, 3


@part
def accept_change(state: Record, cell: Record, rule: int, evidence: float, binomial: float) -> bool:
    """Start a new baseline where the change began, or change nothing if it is too soon to tell."""
    age = state.seen - state.onset + state.lead
    length, before, mean, size = _find_onset(state, cell, rule, binomial)
    count = min(length, RECENT)
    limit, variance = recent_noise(state, count)
    if length < shortest_run(evidence):
        return False
    usual = limit_for(state, binomial, recent_trials(state, count))
    if rule != JUMP and limit > NOISIER * usual:
        # The values have become noisier. They must stand out from their new noise too.
        total = 0.0
        for ago in range(count):
            total += recent(state, ago) - before
        if length * (total / count / limit) ** 2 < 2 * evidence * variance:
            return False
    # A key that keeps going back and forth is learnt as a cycle, unless it stays away for long.
    away = abs(recent(state, 0) - (cell.reported + state.reached) / 2)
    goes_back = age < 2 * BLOCK and away < abs(state.reached - cell.reported)
    if goes_back and state.went_back:
        return False

    if 0 < limit < state.limit / MOST_GAP_RATIO or limit > usual * math.sqrt(MOST_GAP_RATIO):
        state.limit, state.gaps = limit, count
    latest, latest_size = recent_level(state, count, binomial)
    deviation = limit_for(state, binomial, latest_size / count) / DEVIATIONS_PER_LIMIT
    # `mean` is of values that were pulled towards the old baseline, and they may have moved on.
    if rule != SHIFT or length <= RECENT or abs(mean - latest) > deviation:
        length = count if rule == SHIFT else length  # drift has no onset
        few = min(count, JUMP_LAG + 1)
        low, high = _latest_range(state, few, binomial)
        mean, size = min(max(latest, low), high), latest_size
        if low == high:  # the key has become constant, and its old noise would hide its return
            state.limit, state.gaps, state.estimate, count = 0.0, 0, mean, few
            begin(state, cell, mean, float(count))
    cell.reported = cell.reported if state.held_evidence else before
    state.reached, state.went_back = mean, goes_back
    state.baseline_size, cell.baseline_total = size, size * mean
    state.onset, state.lead = state.seen - count, length - count
    _forget(state)
    return True


@inlined
def _forget(state: Record) -> None:
    state.gaps = min(state.gaps, UNSURE_GAPS)
    state.score = state.largest_move = state.jump_length = state.excursions = state.retreat = 0
    state.excursion = state.excursion_length = state.excursion_mean = state.excursion_variance = 0
    for i in range(HYPOTHESES):
        state.shift_sum[i] = 0.0


@part
def _find_onset(
    state: Record, cell: Record, rule: int, binomial: float
) -> tuple[int, float, float, float]:
    """The values since the onset, the level before it, and their mean and weight.

    Of the onsets on offer, it takes the one whose values lie the most standard errors away.
    """
    if rule == JUMP:
        return abs(int(state.jump_length)), state.jump_from, 0.0, 0.0
    expected, length, best = baseline(state, cell), 1.0 * state.excursion_length, -1.0
    shift, size = state.excursion / length, length * state.usual_weight
    for i in range(HYPOTHESES if rule == SHIFT else 0):
        clarity = _clarity(state, state.shift_mean[i] - expected, state.shift_size[i])
        if clarity > best:
            best, length = clarity, state.shift_length[i]
            shift, size = state.shift_mean[i] - expected, state.shift_size[i]
    best, total, weights = _clarity(state, shift, size), 0.0, 0.0
    for count in range(1, min(RECENT, state.seen - state.onset - 2) + 1):
        trials = trials_of(state, count - 1)
        weight, limit = weight_for(state, binomial, trials), score_limit(state, binomial, trials)
        total += weight * within(recent(state, count - 1) - expected, 0.0, limit)
        weights += weight
        if _clarity(state, total / weights, weights) > best:
            length, shift, size = count, total / weights, weights
            best = _clarity(state, shift, size)
    before = expected - shift * size / _rest(state, size)
    return int(length + 0.5), before, expected + shift, size


@inlined
def _clarity(state: Record, shift: float, size: float) -> float:
    """In proportion to the two-sample z of values that lie `shift` from the whole baseline."""
    return abs(shift) * math.sqrt(size / _rest(state, size))


@inlined
def _rest(state: Record, size: float) -> float:
    return max(state.baseline_size - size, state.baseline_size / RECENT)


@inlined
def _latest_range(state: Record, count: int, binomial: float) -> tuple[float, float]:
    """Where the level must be, if it is to describe the latest few values."""
    low, high = math.inf, -math.inf
    for ago in range(count):
        chance = chance_for(binomial, trials_of(state, ago))
        low, high = min(low, recent(state, ago) - chance), max(high, recent(state, ago) + chance)
    return low, high
