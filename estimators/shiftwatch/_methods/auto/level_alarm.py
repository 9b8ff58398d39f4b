"""The alarm of a level. Its bets assume no shape of distribution.

For any `surprise` of mean 0 and variance v, exp(s × surprise - s² (surprise² + 2 v) / 6) has a
mean of at most 1, whatever the stake s. It never exceeds e^1.5, so no single value is a change.
"""

import math

import numpy as np

from shiftwatch._compile import Record
from shiftwatch._methods.auto.alarm import clear_guesses, move_baseline
from shiftwatch._methods.auto.bursts import note_surprise
from shiftwatch._methods.auto.compiling import part
from shiftwatch._methods.auto.layout import ALARM, GUESSES
from shiftwatch._methods.auto.recent import RECENT, recent, recent_level, recent_reach, within

_LONG_MEMORY = 16384
_VARIANCE_MEMORY = 512
_VARIANCE_MARGIN = 1.2  # that of skewed values is often underestimated
_LATEST_MEMORY = 12
_LATEST_WEIGHT = 0.6
_LEAST_VARIANCE = 4e-4  # without it, the slightest offset of a constant series would be a change
_SATURATED_VARIANCE = 0.6  # most values are out of reach, so the reach is too short
_GAPS_WHEN_UNSURE = 48.0


@part
def noise_variance(state: Record) -> float:
    """Half the mean square of the differences between scores. It is quick to rise, so that a
    noisier spell is not taken for a change."""
    return max(state.variance, _LATEST_WEIGHT * state.latest_variance, _LEAST_VARIANCE)


@part
def bet(state: Record, cell: Record, index: int) -> float:
    """Take the latest value, and return the alarm's sum."""
    expected, reach, total = cell.baseline_total / state.baseline_size, state.reach, 0.0
    value = within(recent(state, index, 0), expected, reach)
    score, sticky = (value - expected) / reach if reach else 0.0, state.stickiness
    if reach:
        # A lull in a skewed series lowers its variance with its mean, and would look too sure.
        lasting = min(state.long_variance, 1.5 * state.variance)
        variance = max(noise_variance(state), lasting) * (1 + sticky) * _VARIANCE_MARGIN
        surprise = score - sticky * state.score
        per_reach, penalty = (1 - sticky) / reach, (surprise**2 + 2 * variance) / 6
        for i in range(GUESSES):
            size = state.size[ALARM, i]
            shift = (cell.total[ALARM, i] - size * expected) * per_reach / (size + 1)
            stake = 3 * shift / (3 * variance + shift**2)  # the best one, if the shift is right
            gain = max(stake * (surprise - stake * penalty), -16.0)
            state.weight[ALARM, i] *= (1 + gain / 32) ** 32  # a shade under exp(gain), and cheaper
            total += state.weight[ALARM, i]
        note_surprise(cell, surprise)
    half_square = (score - state.score) ** 2 / 2 + 1e-9
    known = state.baseline_size + 4
    state.long_variance += (half_square - state.long_variance) / min(known, _LONG_MEMORY)
    state.variance += (half_square - state.variance) / min(known, _VARIANCE_MEMORY)
    state.latest_variance += (half_square - state.latest_variance) / _LATEST_MEMORY
    state.score = score
    if state.latest_variance > _SATURATED_VARIANCE:
        state.gaps = min(state.gaps, _GAPS_WHEN_UNSURE)
    state.baseline_size += 1
    cell.baseline_total += value
    for i in range(GUESSES):
        state.size[ALARM, i] += 1
        cell.total[ALARM, i] += value
    return total


@part
def discount_noisier_past(state: Record, cells: Record) -> None:
    """Once the variance is down to an eighth, so is the baseline's worth in today's values.

    Otherwise calmer values would soon expose its old error, as if that were a change.
    """
    noise = math.log2(state.reach * math.sqrt(max(state.variance, _LEAST_VARIANCE)))
    if noise < state.noisiest - 1.5:
        kept = min(max(1 / 8, RECENT / state.baseline_size), 1.0)
        state.baseline_size *= kept
        cells[0].baseline_total *= kept
        state.noisiest = noise
        clear_guesses(state, cells)
    if state.variance > _LEAST_VARIANCE:
        state.noisiest = max(state.noisiest, noise)


@part
def move_level(state: Record, cells: Record, guess: int, total: float, index: int) -> None:
    """Start a new baseline. The guess holds values that were pulled towards the old one, which
    understates a large step; then the recent values say better when it came, and how far."""
    cell, size = cells[0], state.size[ALARM, guess]
    before = (cell.baseline_total - cell.total[ALARM, guess]) / (state.baseline_size - size)
    shift = (cell.total[ALARM, guess] / size - before) / state.reach
    best, moved, count = 0.0, 0.0, 0
    for length in range(1, min(RECENT, int(state.baseline_size) - 2) + 1):
        moved += within(recent(state, index, length - 1) - before, 0.0, state.reach) / state.reach
        if length >= 2 and moved**2 / length > best:
            best, count = moved**2 / length, length
    move_baseline(state, cells, guess, total, index)
    state.gaps, state.score, state.noisiest = min(state.gaps, _GAPS_WHEN_UNSURE), 0.0, -math.inf
    is_recent = size <= RECENT or (count < RECENT and best > 0.8 * size * shift**2)
    is_large = count >= RECENT - 4 and best > count * min(4 * noise_variance(state), 0.25)
    if count and is_recent:
        state.onset = index + 1 - count
    if count and (is_recent or is_large):
        reach = recent_reach(state, index, count, np.int64(5))
        if reach > 4 * state.reach or 0 < reach < state.reach / 16:  # the noise has changed too
            state.reach, state.gaps = reach, count
        state.baseline_size, cell.baseline_total = count, count * recent_level(state, index, count)
