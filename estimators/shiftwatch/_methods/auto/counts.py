"""`auto` for a rate whose events are counts, such as 12 out of 400.

Real counts vary more than chance, and the more so the larger they are. So their shares are tracked
as a level, which learns its own noise, with the noise of a binomial as the least.
"""

import math

from shiftwatch._compile import Record, kernel
from shiftwatch._method import MAX_TRIALS, QUIET
from shiftwatch._methods.auto.base import Auto
from shiftwatch._methods.auto.compiling import part
from shiftwatch._methods.auto.constants import (
    COUNT_LIMITS,
    DEVIATIONS_PER_LIMIT,
    LEVEL_MEMORIES,
    RECENT,
)
from shiftwatch._methods.auto.dependence import error_inflation, nearness
from shiftwatch._methods.auto.estimate import uncertainty, wilson
from shiftwatch._methods.auto.layout import LEVEL_CELL, LEVEL_STATE
from shiftwatch._methods.auto.level import deviation, track
from shiftwatch._methods.auto.level_alarm import baseline
from shiftwatch._methods.auto.scale import trials_of, weight_for
from shiftwatch._methods.auto.simd import store, vector


@part
def _binomial(state: Record, usual: float, trials: float) -> float:
    """With half a yes and half a no more, so that a clean key has some variance."""
    share = min(max(usual, 0.0), 1.0)
    unseen = 0.5 / (max(state.baseline_size, trials) + 2)
    return share * (1 - share) + unseen * (1 - 2 * share) ** 2


@kernel(allocates=False)
def _step(
    state: Record, cells: Record, settings: Record, count: Record, index: int, report: Record
) -> int:
    cell, trials, share = cells[0], max(count.trials, 1.0), count.hits / count.trials
    binomial = _binomial(state, baseline(state, cell) if state.seen else share, trials)
    verdict = track(state, cells, settings, share, trials, binomial, report)
    # Weights depend on the baseline. Earlier ones must follow it, or new counts would swamp them.
    moved = _binomial(state, baseline(state, cell), trials)
    factor = weight_for(state, moved, trials) / weight_for(state, binomial, trials)
    state.baseline_size *= factor
    cell.baseline_total *= factor
    state.usual_weight = min(state.usual_weight * factor, MAX_TRIALS)
    store(state.shift_size, vector(state.shift_size) * factor)
    if verdict == QUIET:
        return QUIET
    report.start += index + 1 - state.seen  # the key may have begun with single events
    report.before[0] = min(max(report.before[0], 0.0), 1.0)
    report.after[0] = min(max(report.after[0], 0.0), 1.0)
    return verdict if report.before[0] != report.after[0] else QUIET


@kernel(allocates=False)
def _read(state: Record, cells: Record, settings: Record, events: int, rate: Record) -> None:
    rate[0] = min(max(state.estimate, 0.0), 1.0)


@kernel(allocates=False)
def _interval(
    state: Record, cells: Record, settings: Record, events: int, low: Record, high: Record
) -> None:
    share, trials = min(max(state.estimate, 0.0), 1.0), 0.0
    for ago in range(min(state.seen, RECENT)):
        trials += trials_of(state, ago) / min(state.seen, RECENT)
    noise, disagreement = uncertainty(state, cells[0], settings, share, state.seen)
    noise *= error_inflation(1 - nearness(state, 1.0) ** 2)
    # A usual value's deviation, in those of one trial: as measured, or as chance alone gives it.
    measured = deviation(state, COUNT_LIMITS * DEVIATIONS_PER_LIMIT) / math.sqrt(state.usual_weight)
    low[0], high[0] = wilson(share, noise * max(measured, 1 / math.sqrt(trials)), disagreement)


class AutoCounts(Auto):
    takes_counts = True
    memories, state, cell = LEVEL_MEMORIES, LEVEL_STATE, LEVEL_CELL
    layout = 2
    step, read, interval = _step, _read, _interval
