"""Measures how far a key's events are from independent, so that bursts raise no alarm.

Stickiness is the lag-one correlation: the alarm expects that much of each value to carry over.
Dispersion is the unevenness that remains between neighbouring blocks, as the excess of a mean χ²
over that of independent events: it raises the alarm's threshold. Both compare nearby events only,
so that a real change disturbs them little.
"""

import math

from shiftwatch._compile import Record
from shiftwatch._methods.auto.compiling import inlined, part

BLOCK = 32
_BLOCK_MEMORY = 1024
_PRIOR_BLOCKS = 8.0
_DISTANCE_MEMORY = 4096
_PRIOR_DISTANCES = 3.0
_DISPERSION_POWER = 1.5


@inlined
def note_distances(state: Record, near: float, far: float) -> None:
    """Take a value's distances, from 0 to 1, to the previous value and to an earlier one."""
    state.near += near
    state.far += far
    if state.far > _DISTANCE_MEMORY:
        state.near /= 2
        state.far /= 2


@inlined
def nearness(state: Record, prior: float) -> float:
    """Near distances over far ones: 1 for independent events, less for sticky ones.

    It starts from a sticky `prior`, so that a key's first burst is not taken for a change.
    """
    return min((state.near + prior * _PRIOR_DISTANCES) / (state.far + _PRIOR_DISTANCES), 1.0)


@inlined
def note_surprise(cell: Record, surprise: float) -> None:
    """Take the part of a value that did not carry over from the previous one."""
    cell.block_sum[0] += surprise
    cell.block_square[0] += surprise * surprise


@part
def end_block(state: Record, cells: Record) -> None:
    total, count = 0.0, 0
    for cell in cells:
        both = cell.block_sum[0] + cell.block_sum[1]
        squares = cell.block_square[0] + cell.block_square[1]
        variation = squares - both * both / (2 * BLOCK)
        if variation > 1e-3 * squares + 1e-12:  # less is a constant stretch, and rounding
            total += (cell.block_sum[0] - cell.block_sum[1]) ** 2 / variation
            count += 1
        cell.block_sum[1], cell.block_square[1] = cell.block_sum[0], cell.block_square[0]
        cell.block_sum[0] = cell.block_square[0] = 0.0
    if count and state.baseline_size >= 2 * BLOCK:  # no known change lies in the blocks
        state.blocks = min(state.blocks + 1.0, _BLOCK_MEMORY)
        # A step not yet found makes one huge χ², which must not count for much.
        excess = min(total / count, 5 * max(1.0 + state.dispersion, 1.0)) - 1
        state.dispersion += (excess - state.dispersion) / (state.blocks + _PRIOR_BLOCKS)


@part
def caution(state: Record, settings: Record) -> float:
    """By what factor evidence may be overstated: 1 for independent events.

    Real bursts have longer tails than either measure implies, hence the power and the margin.
    """
    proven = 1 + max(state.dispersion - 2.5 / math.sqrt(state.blocks + _PRIOR_BLOCKS), 0.0)
    # Stickiness that is only the prior needs no margin: a key's first outage is found sooner.
    seen = state.near / (state.near + _PRIOR_DISTANCES)
    return float(proven**_DISPERSION_POWER * (1 + settings.sticky_margin * seen * state.stickiness))


@part
def error_inflation(stickiness: float) -> float:
    """How much less precise a mean of sticky events is. Past 0.8 they are drifting, not sticky."""
    correlation = min(stickiness, 0.8)
    return math.sqrt((1 + correlation) / (1 - correlation))
