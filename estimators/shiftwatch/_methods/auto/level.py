"""`auto` for a level."""

import math

import numpy as np

from shiftwatch._compile import Record, kernel
from shiftwatch._method import QUIET
from shiftwatch._methods.auto.alarm import add_guess, convincing_guess, release
from shiftwatch._methods.auto.base import Auto
from shiftwatch._methods.auto.bursts import (
    BLOCK,
    end_block,
    error_inflation,
    nearness,
    note_distances,
)
from shiftwatch._methods.auto.compiling import part
from shiftwatch._methods.auto.estimate import begin, uncertainty
from shiftwatch._methods.auto.guesses import EVENTS_PER_GUESS
from shiftwatch._methods.auto.layout import cell_layout, state_layout
from shiftwatch._methods.auto.level_alarm import (
    bet,
    discount_noisier_past,
    move_level,
    noise_variance,
)
from shiftwatch._methods.auto.level_estimate import follow
from shiftwatch._methods.auto.recent import RECENT, gap_at, recent_level, recent_reach, update_reach

_MEMORIES = (3, 12, 48, 192, 768, 3072)
_FIRST_VALUES = RECENT  # judged together, since any of them may be an outlier
_FIRST_WORTH = 0.5  # of each in the baseline, since their reach is still rough
_FIRST_VARIANCE = 0.08  # of normal values, in squared reaches
_MOST_STICKINESS = 0.997
_MOST_STICKINESS_OF_TIES = 0.85  # or a series that only ever steps would pass for sticky
_NEAREST_FAR_LAG = 5
_FAR_LAGS = 11
_PRIOR_NEARNESS = 0.3
_CHANCE = 2.0
_MOST_CHANCE = 0.15


@kernel(allocates=False)
def _step(
    state: Record, cells: Record, settings: Record, value: float, index: int, report: Record
) -> int:
    cell = cells[0]
    state.recent[index % RECENT] = value
    if index < _FIRST_VALUES:
        _start(state, cell, index)
        return QUIET
    if index % EVENTS_PER_GUESS == 0:
        add_guess(state, cells)
    if index % BLOCK == 0:
        end_block(state, cells)
        discount_noisier_past(state, cells)
    follow(state, cells, settings, noise_variance(state), index)
    total = bet(state, cell, index)
    update_reach(state, _note_gaps(state, index))
    if total > settings.false_alarm_every:
        guess = convincing_guess(state, settings, total)
        if guess >= 0:
            move_level(state, cells, guess, total, index)
    if not state.held_evidence:
        return QUIET
    report.before[0], report.after[0] = cell.reported, cell.baseline_total / state.baseline_size
    return release(state, settings, report.after[0] - report.before[0], _deviation(state), report)


@part
def _start(state: Record, cell: Record, index: int) -> None:
    count = index + 1
    state.reach = recent_reach(state, index, count, np.int64(1))
    state.gaps = min(count, 12) if state.reach else 0
    moves = 0
    for i in range(index):
        moves += state.recent[i] != state.recent[i + 1]
    state.variance = state.latest_variance = _FIRST_VARIANCE * moves / count
    state.long_variance, state.noisiest = state.variance, -math.inf
    state.estimate = recent_level(state, index, count)
    state.baseline_size = _FIRST_WORTH * count
    cell.baseline_total = state.baseline_size * state.estimate
    begin(state, cell, state.estimate, float(count))
    if index >= 3:
        _note_gaps(state, index)


@part
def _note_gaps(state: Record, index: int) -> float:
    """Update the stickiness, and return the gap to an earlier value.

    Which earlier value changes from event to event, so that no period can hide behind it.
    """
    lag = min(_NEAREST_FAR_LAG + index % _FAR_LAGS, index)
    near, far = gap_at(state, index, 1), gap_at(state, index, lag)
    if near or far:
        # Each gap counts by its part of the two, so that an outlier weighs like any other value.
        near_part = 1 / (1 + (far / near) ** 2)
        note_distances(state, near_part, 1 - near_part)
    # For normal values, the square of these parts' ratio is 1 less the correlation.
    most = _MOST_STICKINESS if near else _MOST_STICKINESS_OF_TIES
    fresh = nearness(state, _PRIOR_NEARNESS) ** 2
    # A slight correlation may be chance, and believing it would cost delay.
    chance = min(_CHANCE / math.sqrt(state.far), _MOST_CHANCE)
    state.stickiness = min(max(1 - fresh * (1 + chance), 0.0), most)
    return far


@part
def _deviation(state: Record) -> float:
    """The standard deviation of one value, in its own unit."""
    return state.reach * math.sqrt(state.variance / (1 - min(state.stickiness, 0.8)))


@kernel(allocates=False)
def _read(state: Record, cells: Record, settings: Record, events: int, level: Record) -> None:
    level[0] = state.estimate


@kernel(allocates=False)
def _interval(
    state: Record, cells: Record, settings: Record, events: int, low: Record, high: Record
) -> None:
    noise, disagreement = uncertainty(state, cells[0], settings, state.estimate, events)
    inflation = error_inflation(1 - nearness(state, 1.0) ** 2)
    half = 1.96 * math.hypot(noise * inflation * _deviation(state), disagreement)
    low[0], high[0] = state.estimate - half, state.estimate + half


class AutoLevel(Auto):
    """For a level, the estimate is a mean in which far values are pulled in."""

    memories, sticky_margin = _MEMORIES, 1.0
    state = state_layout(
        "<f8",
        len(_MEMORIES),
        ("recent", "<f8", RECENT),
        ("estimate", "<f8"),
        ("reach", "<f8"),
        ("gaps", "<f4"),  # how many `reach` rests on
        ("score", "<f4"),  # the previous value less the baseline, in reaches
        ("variance", "<f4"),
        ("long_variance", "<f4"),
        ("latest_variance", "<f4"),
        ("noisiest", "<f4"),  # log₂ of the baseline's largest noise
    )
    cell = cell_layout("<f8", len(_MEMORIES))
    step, read, interval = _step, _read, _interval
