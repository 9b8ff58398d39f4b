"""The alarm of a level. Its bets assume no shape of distribution.

For any `surprise` of mean 0 and variance v, exp(s × surprise - s² (surprise² + 2 v) / 6) has a
mean of at most 1, whatever the stake s. It never exceeds e^1.5, so no single value is a change.
"""

import math

from shiftwatch._compile import Record
from shiftwatch._methods.auto.alarm import move_baseline
from shiftwatch._methods.auto.bursts import note_surprise
from shiftwatch._methods.auto.compiling import part
from shiftwatch._methods.auto.layout import ALARM, GUESSES
from shiftwatch._methods.auto.recent import RECENT, recent, recent_level, within

_VARIANCE_MEMORY = 512
_LATEST_MEMORY = 12
_LEAST_VARIANCE = 4e-4  # without it, the slightest offset of a constant series would be a change
_GAPS_AFTER_CHANGE = 64.0


@part
def noise_variance(state: Record) -> float:
    """Half the mean square of the differences between scores. It is quick to rise, so that a
    noisier spell is not taken for a change."""
    return max(state.variance, 0.7 * state.latest_variance, _LEAST_VARIANCE)


@part
def bet(state: Record, cell: Record, index: int) -> float:
    """Take the latest value, and return the alarm's sum."""
    expected, reach, total = cell.baseline_total / state.baseline_size, state.reach, 0.0
    value = within(recent(state, index, 0), expected, reach)
    if reach:
        score, sticky = (value - expected) / reach, state.stickiness
        surprise, variance = score - sticky * state.score, noise_variance(state) * (1 + sticky)
        for i in range(GUESSES):
            size = state.size[ALARM, i]
            shift = (cell.total[ALARM, i] - size * expected) / (size + 1) / reach * (1 - sticky)
            stake = shift / (variance + shift**2 / 3)  # the best one, if the shift is right
            gain = stake * surprise - stake**2 * (surprise**2 + 2 * variance) / 6
            state.weight[ALARM, i] *= math.exp(max(gain, -20.0))
            total += state.weight[ALARM, i]
        note_surprise(cell, surprise)
        half_square = (score - state.score) ** 2 / 2 + 1e-9
        state.variance += (half_square - state.variance) / min(index - 3, _VARIANCE_MEMORY)
        state.latest_variance += (half_square - state.latest_variance) / _LATEST_MEMORY
        state.score = score
    state.baseline_size += 1
    cell.baseline_total += value
    for i in range(GUESSES):
        state.size[ALARM, i] += 1
        cell.total[ALARM, i] += value
    return total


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
    state.gaps, state.score = min(state.gaps, _GAPS_AFTER_CHANGE), 0.0
    is_recent = size <= RECENT or (count < RECENT and best > 0.8 * size * shift**2)
    is_large = best > count * 0.5**2
    if count and is_recent:
        state.onset = index + 1 - count
    if count and (is_recent or is_large):
        state.baseline_size, cell.baseline_total = count, count * recent_level(state, index, count)
