"""What a rate and a mix have in common: every event is a hit or a miss for each cell.

An event's chance is `base` + `slope` × its cell's share: (0, 1) for a hit, and (1, -1) for a no.
"""

from numpy import float32

from shiftwatch._compile import Record, kernel
from shiftwatch._method import QUIET
from shiftwatch._methods.auto.base import Auto
from shiftwatch._methods.auto.compiling import inlined, part
from shiftwatch._methods.auto.constants import (
    BLOCK,
    EVENTS_PER_HYPOTHESIS,
    FAR_LAG,
    LAG_CORRECTION,
    LEAST_FORECAST,
    LEAST_PRIOR,
    MIX_WIDENING,
    MOST_PRIOR_SHARES,
    OPEN_EVERY,
    PRIOR_LIKENESS,
    SHARE_MEMORIES,
)
from shiftwatch._methods.auto.dependence import (
    end_block,
    error_inflation,
    nearness,
    note_innovation,
)
from shiftwatch._methods.auto.estimate import (
    add_value,
    allow_for_change,
    estimate_of,
    filtered,
    normalise,
    note_spread,
    uncertainty,
    wilson,
)
from shiftwatch._methods.auto.hypotheses import NEWEST
from shiftwatch._methods.auto.layout import ALARM, ESTIMATE, cell_layout, state_layout
from shiftwatch._methods.auto.share_alarm import LEAST_CHANCE, add_onset, judge, report_held
from shiftwatch._methods.auto.simd import add_to, clipped, store, summed, vector

_UNBOUNDED = float32("inf")


@inlined
def weigh(state: Record, cell: Record, base: float32, slope: float32) -> None:
    """Multiply the estimate's weights by the chances that they gave the event."""
    chances = vector(cell.total[ESTIMATE]) / vector(state.size[ESTIMATE]) * slope + base
    weighted = vector(state.weight[ESTIMATE]) * clipped(chances, LEAST_CHANCE, _UNBOUNDED)
    store(state.weight[ESTIMATE], weighted)
    weights = summed(weighted)
    state.step_weight *= weights
    least = float32(LEAST_FORECAST) * weights
    plain = vector(cell.average) * slope + base
    trend = vector(cell.lag) * (slope * float32(LAG_CORRECTION)) + plain
    store(state.average_weight, vector(state.average_weight) * clipped(plain, least, _UNBOUNDED))
    store(state.trend_weight, vector(state.trend_weight) * clipped(trend, least, _UNBOUNDED))
    normalise(state, weights)


@inlined
def add_hit(cell: Record, settings: Record, hit: float, carried: float, first_gain: float) -> None:
    add_value(cell, settings, hit, 1.0, first_gain)
    note_innovation(cell, hit - carried)
    cell.baseline_total += hit
    add_to(cell.total[ALARM], hit)


@inlined
def end_event(
    state: Record, cells: Record, settings: Record, total: float, index: int, report: Record
) -> int:
    """Call once every cell has the event. `total` is the alarm's sum."""
    state.baseline_size += 1
    add_to(state.size[ESTIMATE], 1.0)
    add_to(state.size[ALARM], 1.0)
    if total > settings.false_alarm_every:
        judge(state, cells, settings, total, index)
    return report_held(state, cells, settings, report) if state.held_evidence else QUIET


@part
def renew(state: Record, cells: Record, outcomes: int, index: int) -> None:
    """Add a hypothesis to the estimate and one to the alarm, and end a block if it is due."""
    if index % BLOCK == 0:
        end_block(state, cells, state.baseline_size)
        distance = 0.0
        for cell in cells:
            # Pearson's χ² for each degree of freedom; a rate's second outcome has no cell.
            rest = 1 - cell.usual if outcomes > len(cells) else outcomes - 1.0
            distance += (estimate_of(state, cell) - cell.usual) ** 2 / (cell.usual * rest + 1e-9)
        note_spread(state, min(distance, 1.0), index)
    allow_for_change(state, cells)
    like_usual, even = min(PRIOR_LIKENESS / state.spread, MOST_PRIOR_SHARES), 2 * LEAST_PRIOR
    if index % (OPEN_EVERY * EVENTS_PER_HYPOTHESIS) == 0:
        like_usual, even = 0.0, 1.0
    state.size[ESTIMATE, NEWEST] = like_usual + even
    for cell in cells:
        cell.total[ESTIMATE, NEWEST] = like_usual * cell.usual + even / outcomes
    add_onset(state, cells)


@inlined
def share_of(state: Record, cell: Record) -> float:
    """A corrected average can run past 0 or 1, which the filter never does."""
    mean = min(max(filtered(state, cell), 1e-7), 1 - 1e-7)
    return min(max(estimate_of(state, cell), mean / 2), (1 + mean) / 2)


@kernel(allocates=False)
def _interval(
    state: Record, cells: Record, settings: Record, events: int, low: Record, high: Record
) -> None:
    inflation = error_inflation(1 - nearness(state, 1.0))
    inflation *= MIX_WIDENING if len(cells) > 1 else 1.0
    for c in range(len(cells)):
        share = share_of(state, cells[c])
        noise, disagreement = uncertainty(state, cells[c], settings, share, events)
        low[c], high[c] = wilson(share, noise * inflation, disagreement)


class AutoShares(Auto):
    memories = SHARE_MEMORIES
    state = state_layout("<f4", 2, len(memories), ("recent", "u1", FAR_LAG + 1))
    cell = cell_layout("<f4", 2, len(memories))
    interval = _interval
