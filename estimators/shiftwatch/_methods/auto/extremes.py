"""Two rules that compare a level with its own past, for steps that correlation would excuse.

A smooth or cyclic key shows a step only once, as one large difference, which might be an outlier.
So a jump is a move larger than any before, which then lasts. An excursion is a stay on one side of
the baseline; a cycle's are all alike, so a much larger one is a change.

`evidence` is the alarm's threshold for independent values, about 15 at the default budget.
"""

import math

from shiftwatch._compile import Record
from shiftwatch._methods.auto.compiling import inlined, part
from shiftwatch._methods.auto.constants import (
    BLOCK,
    BLOCK_MEMORY,
    BURST_WORTH,
    CHANCE_ERRORS,
    FIRST_EXCURSIONS,
    JUMP_LAG,
    MOST_GAP_RATIO,
    RECENT,
    RECORD_MARGIN,
    STEADY_CORRELATION,
    YOUTH_MARGIN,
)
from shiftwatch._methods.auto.scale import median_of_three, recent, within


@inlined
def shortest_run(evidence: float) -> float:
    """How many values a change must last: at least what a median of three needs."""
    return min(max(evidence / 2, 3.0), RECENT / 2)


@part
def has_jumped(state: Record, expected: float, evidence: float, chance: float) -> bool:
    """Take the latest value. `chance` is how far from the truth it may be by chance alone."""
    value, previous, age = recent(state, 0), recent(state, 1), state.seen - 1 - state.onset
    if age < 3:
        return False
    before = _smoothed(state, JUMP_LAG, age)
    move = before - _smoothed(state, 2 * JUMP_LAG, age)
    state.largest_move = max(state.largest_move, abs(move))
    side = 1 if value > before else -1
    # A young baseline has had little time to show its largest move.
    youth = max(RECENT / age, 1.0) / age
    margin = RECORD_MARGIN * state.largest_move + YOUTH_MARGIN * state.limit * youth
    least = state.largest_move + evidence * margin
    if state.correlation > STEADY_CORRELATION:
        least += 2 * max(side * move, 0.0)  # where a trend will be by the end of the run
    lasts = state.jump_length * (value - state.jump_edge) > abs(state.jump_length) * chance
    if abs(value - before) > least + chance and (not lasts or abs(state.jump_length) > RECENT):
        state.jump_length, state.jump_worth, state.jump_edge = side, 1.0, before + side * least
        state.jump_from = within(expected, before, least / 2)  # a drifting key's baseline is stale
    elif lasts:
        # A burst is erratic, or is one value that repeats. Only a huge one is believed as soon.
        distance = min(abs(value - state.jump_from), abs(previous - state.jump_from))
        is_huge = distance > MOST_GAP_RATIO * abs(state.jump_edge - state.jump_from)
        may_be_burst = abs(value - previous) > distance or (value == previous and state.ties > 0.5)
        state.jump_length += 1 if state.jump_length > 0 else -1
        state.jump_worth += BURST_WORTH if may_be_burst and not is_huge else 1.0
    else:
        state.ties += ((value == previous) - state.ties) / min(age - 2, BLOCK)
        state.jump_length = 0
        return False
    youth = RECENT / (state.seen + 1 - abs(state.jump_length))
    return state.jump_worth >= max(shortest_run(evidence), evidence * youth**2)


@inlined
def _smoothed(state: Record, ago: int, oldest: int) -> float:
    """The median of three values around `ago`, none of them from before the latest change."""
    middle = min(ago, oldest - 1)
    return median_of_three(
        recent(state, middle - 1), recent(state, middle), recent(state, middle + 1)
    )


@part
def has_strayed(state: Record, distance: float, evidence: float) -> bool:
    """Take the latest value's winsorised distance from the baseline."""
    side = 1.0 if (state.excursion or distance) > 0 else -1.0
    state.retreat -= side * distance
    if state.retreat < 0:
        state.excursion, state.retreat = state.excursion - side * state.retreat, 0.0
    elif state.retreat > state.excursion_mean / 2:  # a brief crossing does not end it
        beyond = state.retreat - state.excursion_mean / 2
        _end_excursion(state)
        state.excursion, state.excursion_length, state.retreat = -side * beyond, 0.0, 0.0
    state.excursion_length += 1
    if state.correlation <= 0.5 or state.excursions <= FIRST_EXCURSIONS:
        return False  # where less than half carries over, the sum is quick enough
    margin = RECORD_MARGIN * state.excursion_mean + _doubt(state)
    return abs(state.excursion) > state.excursion_mean + evidence * margin


@inlined
def _doubt(state: Record) -> float:
    """How much the areas vary; more while few have been seen."""
    unknown = state.excursion_mean / (state.excursions - FIRST_EXCURSIONS)
    return math.sqrt(state.excursion_variance) + unknown


@part
def _end_excursion(state: Record) -> None:
    """Each counts by its area, so that small ones hardly matter."""
    area, mean = abs(state.excursion), state.excursion_mean
    if state.excursions > FIRST_EXCURSIONS:  # the first part of a change must not pass for usual
        area = min(area, mean + CHANCE_ERRORS * _doubt(state))
    if area:
        total = min(state.excursions, BLOCK_MEMORY) * mean + area
        gain = area / total
        state.excursion_mean += gain * (area - mean)
        variance = state.excursion_variance + gain * (area - mean) ** 2
        state.excursion_variance = (1 - gain) * variance
        state.excursions = total / state.excursion_mean
