"""What a rate and a mix have in common: every event is a hit or a miss for each cell.

An event's chance is `base` + `slope` × its cell's share. That covers a yes (0, 1), a no (1, -1),
and a sticky key, which repeats its previous outcome with a chance of `stickiness`.
"""

import math

import numpy as np
from numpy import float32

from shiftwatch._compile import Record, kernel
from shiftwatch._method import QUIET
from shiftwatch._methods.auto.alarm import add_guess, convincing_guess, move_baseline, release
from shiftwatch._methods.auto.base import Auto
from shiftwatch._methods.auto.bursts import (
    BLOCK,
    end_block,
    error_inflation,
    nearness,
    note_distances,
    note_surprise,
)
from shiftwatch._methods.auto.compiling import inlined, part
from shiftwatch._methods.auto.estimate import (
    LAG_MADE_UP,
    SPREAD_EVERY,
    add_value,
    allow_for_change,
    estimate_of,
    guessed,
    normalise,
    note_spread,
    uncertainty,
)
from shiftwatch._methods.auto.guesses import EVENTS_PER_GUESS, NEWEST
from shiftwatch._methods.auto.lanes import add_to, clipped, lanes, store, summed
from shiftwatch._methods.auto.layout import ALARM, ESTIMATE, cell_layout, state_layout

_MEMORIES = (22, 88, 352, 1408, 5632)
_FAR_LAG = 11  # outcomes this far apart are taken to be nearly independent

_LEAST_CHANCE, _LARGEST_BET = float32(1e-7), float32(100)
_LIKENESS = 0.5
_EVEN_EVENTS = 0.2
_PRIOR_NEARNESS = 0.5
_LOW_SLACK = 0.1  # lets the interval of a share seen once or twice reach down to 0
_MIX_WIDENING = 1.15  # merged guesses hide more when they can differ in more ways
_Z = 1.96


@inlined
def remember(state: Record, outcome: int, index: int) -> int:
    """Note the event's outcome, and return the previous one."""
    at = np.int64(np.uint64(index) % np.uint64(_FAR_LAG + 1))
    previous, far = state.recent[at - 1], state.recent[at - _FAR_LAG]
    state.recent[at] = outcome
    if index >= _FAR_LAG:
        note_distances(state, 1.0 * (outcome != previous), 1.0 * (outcome != far))
    # Only between runs: an outage must not be explained away by the stickiness that it shows.
    if outcome != previous:
        state.stickiness = min(1 - nearness(state, _PRIOR_NEARNESS), 0.9)
    return previous


@inlined
def weigh(state: Record, cell: Record, base: float32, slope: float32) -> None:
    """Reward the guesses and forecasts of the estimate that predicted the event."""
    chances = lanes(cell.total[ESTIMATE]) / lanes(state.size[ESTIMATE]) * slope + base
    rewarded = lanes(state.weight[ESTIMATE]) * clipped(chances, _LEAST_CHANCE, _LARGEST_BET)
    store(state.weight[ESTIMATE], rewarded)
    weights = summed(rewarded)
    state.step_trust *= weights
    # A short average of rare events is often 0, which is no reason to write it off.
    least = float32(0.02) * weights
    plain = lanes(cell.average) * slope + base
    trend = lanes(cell.lag) * (slope * float32(LAG_MADE_UP)) + plain
    store(state.trust, lanes(state.trust) * clipped(plain, least, _LARGEST_BET))
    store(state.trend_trust, lanes(state.trend_trust) * clipped(trend, least, _LARGEST_BET))
    normalise(state, weights)


@inlined
def bet(state: Record, cell: Record, base: float, slope: float, outcomes: int) -> float:
    """Multiply each guess of the alarm by its likelihood ratio, and return their sum."""
    expected = (cell.baseline_total + 0.5) / (state.baseline_size + 0.5 * outcomes)
    odds = 1 / (base + slope * expected)
    least_ratio, ratio_per_share = float32(base * odds), float32(slope * odds)
    # Each guess starts from `outcomes` events like the baseline's, and one spread evenly.
    prior_total, prior_size = float32(outcomes * expected + 1 / outcomes), float32(outcomes + 1)
    shares = (lanes(cell.total[ALARM]) + prior_total) / (lanes(state.size[ALARM]) + prior_size)
    ratios = clipped(shares * ratio_per_share + least_ratio, _LEAST_CHANCE, _LARGEST_BET)
    store(state.weight[ALARM], lanes(state.weight[ALARM]) * ratios)
    return np.float64(summed(lanes(state.weight[ALARM])))


@inlined
def add_hit(cell: Record, settings: Record, hit: float, carried: float, least_gain: float) -> None:
    add_value(cell, settings, hit, least_gain)
    note_surprise(cell, hit - carried)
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
        guess = convincing_guess(state, settings, total)
        if guess >= 0:
            _discount_step(state, cells, guess)
            move_baseline(state, cells, guess, total, index)
    return _report(state, cells, settings, report) if state.held_evidence else QUIET


@part
def renew(state: Record, cells: Record, outcomes: int, index: int) -> None:
    """The work that is done before every fourth event only."""
    if index % BLOCK == 0:
        end_block(state, cells)
    if index % SPREAD_EVERY == 0:
        distance = 0.0
        for cell in cells:
            # Pearson's χ² for each degree of freedom; a rate's second outcome has no cell.
            rest = 1 - cell.usual if outcomes > len(cells) else outcomes - 1.0
            distance += (estimate_of(state, cell) - cell.usual) ** 2 / (cell.usual * rest + 1e-9)
        note_spread(state, min(distance, 1.0), index)
    allow_for_change(state, cells)
    # Most new guesses expect a move like the key's earlier ones. Every third expects anything.
    is_open = index % (3 * EVENTS_PER_GUESS) == 0
    like_usual, even = (
        (0.0, 1.0) if is_open else (min(_LIKENESS / state.spread, 50.0), _EVEN_EVENTS)
    )
    state.size[ESTIMATE, NEWEST] = like_usual + even
    for cell in cells:
        cell.total[ESTIMATE, NEWEST] = like_usual * cell.usual + even / outcomes
    add_guess(state, cells)


@part
def _discount_step(state: Record, cells: Record, guess: int) -> None:
    """Take back the far distances that span a change, lest it pass for stickiness."""
    size, squared_move = state.size[ALARM, guess], 0.0
    for cell in cells:
        before = (cell.baseline_total - cell.total[ALARM, guess]) / (state.baseline_size - size)
        squared_move += (cell.total[ALARM, guess] / size - before) ** 2
    extra_distance = squared_move / 2 if len(cells) > 1 else squared_move
    state.far = max(state.far - (_FAR_LAG - 1) * extra_distance, 0.0)


@part
def _report(state: Record, cells: Record, settings: Record, report: Record) -> int:
    move = variance = 0.0
    for c in range(len(cells)):
        before = min(max(cells[c].reported, 0.0), 1.0)
        after = min(cells[c].baseline_total / state.baseline_size, 1.0)
        report.before[c], report.after[c] = before, after
        if abs(after - before) > abs(move):
            share = (cells[c].baseline_total + 1) / (state.baseline_size + 2)
            move, variance = after - before, share * (1 - share)
    return release(state, settings, move, math.sqrt(variance), report)


@inlined
def share_of(state: Record, cell: Record) -> float:
    """A forecast can run past 0 or 1, which the guesses never do."""
    guess = min(max(guessed(state, cell), 1e-7), 1 - 1e-7)
    return min(max(estimate_of(state, cell), guess / 2), (1 + guess) / 2)


@kernel(allocates=False)
def _interval(
    state: Record, cells: Record, settings: Record, events: int, low: Record, high: Record
) -> None:
    """Wilson's interval, which stays honest for rare events, widened by the disagreement."""
    inflation = error_inflation(1 - nearness(state, 1.0))
    inflation *= _MIX_WIDENING if len(cells) > 1 else 1.0
    for c in range(len(cells)):
        share = share_of(state, cells[c])
        noise, disagreement = uncertainty(state, cells[c], settings, share, events)
        k = (_Z * noise * inflation) ** 2
        centre = (share + k / 2) / (1 + k)
        half = math.sqrt(
            k * (share * (1 - share) + k / 4) / (1 + k) ** 2 + (_Z * disagreement) ** 2
        )
        low[c], high[c] = max(centre - half - _LOW_SLACK * k, 0.0), min(centre + half, 1.0)


class AutoShares(Auto):
    memories, sticky_margin = _MEMORIES, 3.0
    state = state_layout("<f4", len(_MEMORIES), ("recent", "u1", _FAR_LAG + 1))
    cell = cell_layout("<f4", len(_MEMORIES))
    interval = _interval
