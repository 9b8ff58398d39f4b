"""Measures how far a key's events are from independent, so that bursts raise no alarm.

The lag-1 autocorrelation goes into the alarm's likelihood ratios. Dispersion is the unevenness that
remains between neighbouring blocks, as the excess of a mean χ² over that of independent events: it
inflates the threshold. Both compare nearby events only, so a real change disturbs them little.
"""

import math

import numpy as np

from shiftwatch._compile import Record
from shiftwatch._methods.auto.compiling import inlined, part
from shiftwatch._methods.auto.constants import (
    BLOCK,
    BLOCK_MEMORY,
    CHANCE_ERRORS,
    DISPERSION_POWER,
    DISTANCE_MEMORY,
    FAR_LAG,
    LEVEL_PRIOR_NEARNESS,
    MOST_BLOCK_RATIO,
    MOST_CHANCE_CORRELATION,
    MOST_LEVEL_CORRELATION,
    MOST_SHARE_CORRELATION,
    PRIOR_BLOCKS,
    PRIOR_DISTANCES,
    STEADY_CORRELATION,
)


@inlined
def note_distances(state: Record, near: float, far: float) -> None:
    """Take a value's distances, from 0 to 1, to the previous value and to an earlier one."""
    state.near += near
    state.far += far
    if state.far > DISTANCE_MEMORY:
        state.near /= 2
        state.far /= 2


@inlined
def nearness(state: Record, prior: float) -> float:
    """Near distances over far ones: 1 for independent events, less for correlated ones."""
    return min((state.near + prior * PRIOR_DISTANCES) / (state.far + PRIOR_DISTANCES), 1.0)


@inlined
def remember(state: Record, outcome: int, index: int) -> int:
    """Note the event's outcome, and return the previous one."""
    at = np.int64(np.uint64(index) % np.uint64(FAR_LAG + 1))
    previous, far = state.recent[at - 1], state.recent[at - FAR_LAG]
    state.recent[at] = outcome
    if index >= FAR_LAG:
        note_distances(state, 1.0 * (outcome != previous), 1.0 * (outcome != far))
    # Only between runs: an outage must not be explained away by the correlation that it shows.
    if outcome != previous:
        state.correlation = min(1 - nearness(state, 1.0), MOST_SHARE_CORRELATION)
    return previous


@inlined
def note_gaps(state: Record, near: float, far: float) -> None:
    """Take a number's gaps to the previous one and to an earlier one."""
    if near or far:
        # Each gap counts by its part of the two, so that an outlier weighs like any other value.
        near_part = 1 / (1 + (far / near) ** 2)
        note_distances(state, near_part, 1 - near_part)
    # For normal values, the squared nearness is 1 less the correlation.
    fresh = nearness(state, LEVEL_PRIOR_NEARNESS) ** 2
    chance = min(CHANCE_ERRORS / math.sqrt(state.far), MOST_CHANCE_CORRELATION)
    # Ties are not smoothness, or a series that only ever steps would pass for smooth.
    most = MOST_LEVEL_CORRELATION if near else STEADY_CORRELATION
    state.correlation = min(max(1 - fresh * (1 + chance), 0.0), most)


@inlined
def note_innovation(cell: Record, innovation: float) -> None:
    """Take the part of a value that did not carry over from the previous one."""
    cell.block_sum[0] += innovation
    cell.block_square[0] += innovation * innovation


@part
def end_block(state: Record, cells: Record, baseline_events: float) -> None:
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
    if count and baseline_events >= 2 * BLOCK:  # no known change lies in the blocks
        state.blocks = min(state.blocks + 1.0, BLOCK_MEMORY)
        excess = min(total / count, MOST_BLOCK_RATIO * max(1.0 + state.dispersion, 1.0)) - 1
        state.dispersion += (excess - state.dispersion) / (state.blocks + PRIOR_BLOCKS)


@part
def threshold_inflation(state: Record, burst_margin: float) -> float:
    """By what factor evidence may be overstated: 1 for independent events."""
    chance = CHANCE_ERRORS * math.sqrt(2 / (state.blocks + PRIOR_BLOCKS))  # χ² has variance 2
    proven = 1 + max(state.dispersion - chance, 0.0)
    return float(proven**DISPERSION_POWER * (1 + burst_margin * state.correlation))


@part
def error_inflation(correlation: float) -> float:
    """How much less precise a mean of correlated events is."""
    steady = min(correlation, STEADY_CORRELATION)
    return math.sqrt((1 + steady) / (1 - steady))
