"""The alarm: a Shiryaev-Roberts sum against the baseline, the events since the latest change.

Every event adds 1 to the sum, and multiplies each guess's part of it by a bet that is fair while
nothing changes. So a steady key takes at least B events, on average, to lift the sum to B.
Each kind makes its own bets.
"""

import math

import numpy as np

from shiftwatch._compile import Record
from shiftwatch._method import CHANGE, QUIET
from shiftwatch._methods.auto.bursts import caution, error_inflation
from shiftwatch._methods.auto.compiling import part
from shiftwatch._methods.auto.guesses import EVENTS_PER_GUESS, NEWEST, make_room
from shiftwatch._methods.auto.layout import ALARM, GUESSES

# The baseline is itself estimated, and one false alarm tends to bring a second that undoes it.
_BUDGET_MARGIN = 3.0
_MOST_EVIDENCE = 75.0  # the sum must fit in single precision
# A move counts as past `min_change` once it is this many standard errors past it.
_STANDARD_ERRORS = 1.5


@part
def add_guess(state: Record, cells: Record) -> None:
    make_room(state, cells, np.int64(ALARM))
    state.weight[ALARM, NEWEST], state.size[ALARM, NEWEST] = EVENTS_PER_GUESS, 0.0
    for cell in cells:
        cell.total[ALARM, NEWEST] = 0.0


@part
def convincing_guess(state: Record, settings: Record, total: float) -> int:
    """The likeliest guess if the sum, `total`, is past the threshold; otherwise -1."""
    needed = math.log(settings.false_alarm_every * _BUDGET_MARGIN) * caution(state, settings)
    best, most = -1, 0.0
    if math.log(total) >= min(needed, _MOST_EVIDENCE):
        for i in range(GUESSES):
            fits = 2 <= state.size[ALARM, i] <= state.baseline_size - 2
            if fits and state.weight[ALARM, i] > most:
                best, most = i, state.weight[ALARM, i]
    return best


@part
def move_baseline(state: Record, cells: Record, guess: int, total: float, index: int) -> None:
    """Start the baseline at `guess`, and hold the change until `release` decides on it."""
    size = state.size[ALARM, guess]
    for cell in cells:
        since = cell.total[ALARM, guess]
        if not state.held_evidence:
            cell.reported = (cell.baseline_total - since) / (state.baseline_size - size)
        cell.baseline_total = since
    state.baseline_size, state.onset = size, index + 1 - int(size + 0.5)
    state.held_evidence = min(math.log(total), 2 * _MOST_EVIDENCE)
    clear_guesses(state, cells)


@part
def clear_guesses(state: Record, cells: Record) -> None:
    for i in range(GUESSES):
        state.weight[ALARM, i] = state.size[ALARM, i] = 0.0
        for cell in cells:
            cell.total[ALARM, i] = 0.0


@part
def release(state: Record, settings: Record, move: float, deviation: float, report: Record) -> int:
    """Report the held change, drop it, or hold it on.

    `move` leads from `reported` to the baseline, and `deviation` is that of one event.
    """
    if move * settings.direction < 0 or move == 0:
        state.held_evidence = 0.0
        return QUIET
    error = deviation * error_inflation(state.stickiness) / math.sqrt(state.baseline_size)
    if settings.min_change and abs(move) - _STANDARD_ERRORS * error < settings.min_change:
        return QUIET
    report.start, report.evidence = state.onset, state.held_evidence
    state.held_evidence = 0.0
    return CHANGE
