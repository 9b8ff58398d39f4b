"""`auto` for a quantile of a level.

The baseline is a sketch of the values since the latest change. The alarm asks whether values pass a
few of its quantiles, the cuts, more or less often than they did. While it suspects so, values also
go to a second sketch, which becomes the baseline if the suspicion is proved.

A quantile under the median is tracked as the upper one of the negated values.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from shiftwatch._compile import Record, kernel
from shiftwatch._method import QUIET
from shiftwatch._methods.auto.alarm import release, threshold
from shiftwatch._methods.auto.base import QUANTILE, Auto
from shiftwatch._methods.auto.compiling import inlined, part
from shiftwatch._methods.auto.constants import (
    BLOCK,
    CHANCE_ERRORS,
    CUT_ODDS,
    FAR_LAG,
    HYPOTHESES,
    LEAST_REPEAT,
    MOST_RATIO,
    MOST_SHARE_CORRELATION,
    ODDS_RATIOS,
    PRIOR_DISTANCES,
    RECENT,
    SHARE_BURST_MARGIN,
    SUSPICION,
    TAIL_MEMORY,
    Z_95,
)
from shiftwatch._methods.auto.dependence import (
    end_block,
    error_inflation,
    note_gaps,
    note_innovation,
    remember,
    threshold_inflation,
)
from shiftwatch._methods.auto.layout import BLOCKS, DEPENDENCE
from shiftwatch._methods.auto.sketch import SKETCH, cut_near, halve, insert, move, value_at

_OWN = 1  # a test whose cut is the quantile itself
_LEAST_RATIOS = np.sqrt(ODDS_RATIOS)
_STRETCH = RECENT // 2
_STATE = np.dtype(
    [
        ("onset", "<i8"),
        ("reported", "<f8"),  # the `before` of a held change
        ("previous", "<f8"),
        ("earlier", "<f8", 2),  # the last values of the latest two stretches of `_STRETCH`
        ("standing", "<f8"),  # the quantile when the cuts were set
        ("cut", "<f8", HYPOTHESES),
        ("above", "<f4", HYPOTHESES),  # how many values passed each cut,
        ("trials", "<f4"),  # and of how many,
        ("first_trials", "<f4"),  # which began at this
        ("sum", "<f4", HYPOTHESES),  # each test's part of the Shiryaev-Roberts sum,
        ("length", "<f4", HYPOTHESES),  # and the values since its change began
        ("held_evidence", "<f4"),
        ("tail", [("recent", "u1", FAR_LAG + 1), *DEPENDENCE]),  # of values past the quantile,
        ("bulk", DEPENDENCE),  # and of all values
    ]
)


@kernel(allocates=False)
def _step(
    state: Record, cells: Record, settings: Record, given: float, index: int, report: Record
) -> int:
    baseline, suspects, value = cells[0], cells[1], settings.sign * given
    total = _add_evidence(state, cells, settings, value, index) if state.trials else 0.0
    if index > _STRETCH:
        _note_correlation(state.bulk, abs(value - state.previous), abs(value - state.earlier[0]))
    if index % _STRETCH == 0:
        state.earlier[0], state.earlier[1] = state.earlier[1], value
    state.previous = value
    insert(baseline, value, settings.tails[0])
    if total > SUSPICION / settings.tail:
        insert(suspects, value, settings.tails[0])
        if total > max(SUSPICION**2 / settings.tail, settings.false_alarm_every):
            _judge(state, cells, settings, total, index)
    else:
        suspects.used = suspects.size = 0
        # Cuts that moved often would follow a change. They also wait out any high values.
        is_calm = value <= state.cut[_OWN] and state.sum[0] < 1 / settings.tail
        if (is_calm and state.trials >= 2 * state.first_trials) or not state.trials:
            _set_cuts(state, baseline, settings)
    return _report_held(state, baseline, settings, report) if state.held_evidence else QUIET


@part
def _note_correlation(bulk: Record, near: float, far: float) -> None:
    """A step of a constant must not be explained away by the correlation that it shows."""
    earlier = bulk.correlation
    note_gaps(bulk, near, far)
    shown = min(bulk.far / PRIOR_DISTANCES, 1.0)
    bulk.correlation = min(shown * bulk.correlation, MOST_SHARE_CORRELATION) if near else earlier


@part
def _add_evidence(
    state: Record, cells: Record, settings: Record, value: float, index: int
) -> float:
    is_high = value > state.cut[_OWN]
    was_high = remember(state.tail, int(is_high), index)
    note_innovation(cells[0], is_high - state.tail.correlation * was_high)
    if index % BLOCK == 0:
        end_block(state.tail, cells, float(index - state.onset))
    # The cuts' own correlations are unknown. So a repeat gains as if they were the largest that
    # was measured, and loses as if they were the tail's.
    total, carried = 0.0, state.tail.correlation / (1 - state.tail.correlation)
    most = max(carried, state.bulk.correlation / (1 - state.bulk.correlation))
    for i in range(HYPOTHESES):
        passes = _passes(state, i, value)
        usual = state.above[i] / state.trials
        # A young key's cut may be passed far more often than was meant.
        least = _LEAST_RATIOS[i] * usual / (1 + (_LEAST_RATIOS[i] - 1) * usual)
        moved = settings.moved[i]
        moved = max(moved, least) if ODDS_RATIOS[i] > 1 else min(moved, least)
        usual, moved = (usual, moved) if passes else (1 - usual, 1 - moved)
        if passes == _passes(state, i, state.previous):
            chance = max(usual + most, LEAST_REPEAT) if moved > usual else usual + carried
            ratio = 1 + (moved - usual) / chance
        else:
            ratio = moved / usual
        earlier = state.sum[i] + 1 / HYPOTHESES
        state.length[i] = state.length[i] * state.sum[i] / earlier + 1
        # The leak keeps a test that learns nothing, as on a constant, from growing suspicious.
        leak = settings.tail / SUSPICION if earlier < SUSPICION / settings.tail else 0.0
        state.sum[i] = earlier * min(ratio, MOST_RATIO) * (1 - leak)
        state.above[i] += passes
        total += state.sum[i]
    state.trials += 1
    return total


@inlined
def _passes(state: Record, test: int, value: float) -> bool:
    """A tie with the cut is evidence neither of a rise nor of a fall."""
    return value > state.cut[test] or (value == state.cut[test] and ODDS_RATIOS[test] < 1)


@part
def _set_cuts(state: Record, baseline: Record, settings: Record) -> None:
    if baseline.size < RECENT:
        return
    if baseline.size * settings.tail > TAIL_MEMORY:
        halve(baseline)
    for i in range(HYPOTHESES):
        state.cut[i], state.above[i] = cut_near(baseline, settings.tails[i], ODDS_RATIOS[i] < 1)
    state.trials = state.first_trials = baseline.size + 1
    state.standing = value_at(baseline, settings.tail)


@part
def _judge(state: Record, cells: Record, settings: Record, total: float, index: int) -> None:
    """If the sum is past the threshold, start a new baseline, and hold the change."""
    inflation = max(
        threshold_inflation(state.tail, SHARE_BURST_MARGIN),
        threshold_inflation(state.bulk, 1.0),
    )
    if math.log(total) < threshold(settings, inflation):
        return
    baseline, suspects, best = cells[0], cells[1], 0
    for i in range(HYPOTHESES):
        best = i if state.sum[i] > state.sum[best] else best
    if not state.held_evidence:
        state.reported = state.standing
    state.onset, state.held_evidence = index + 1 - int(state.length[best] + 0.5), math.log(total)
    if suspects.size > state.length[best] + 1:  # some of them came before the change
        suspects.used = suspects.size = 0
        insert(suspects, state.previous, settings.tails[0])
    move(suspects, baseline)
    state.trials = 0
    for i in range(HYPOTHESES):
        state.sum[i] = 0.0


@part
def _report_held(state: Record, baseline: Record, settings: Record, report: Record) -> int:
    """Values may change while the quantile stays. So wait until it has clearly moved."""
    before, after = state.reported, value_at(baseline, settings.tail)
    margin = CHANCE_ERRORS * _rank_error(state, baseline, settings)
    tail = settings.tail + (margin if after > before else -margin)
    nearest = value_at(baseline, tail)
    if not 0 < tail < 1 or (nearest - before) * (after - before) <= 0:
        if (
            margin < settings.tail / CHANCE_ERRORS
            and not settings.min_change + settings.min_fraction
        ):
            state.held_evidence = 0.0
        return QUIET
    report.before[0], report.after[0] = settings.sign * before, settings.sign * after
    error = abs(nearest - after) / CHANCE_ERRORS
    return release(state, settings, report.before[0], report.after[0], error, report)


@inlined
def _rank_error(state: Record, baseline: Record, settings: Record) -> float:
    variance = settings.tail * (1 - settings.tail) / baseline.size
    return math.sqrt(variance) * error_inflation(state.tail.correlation)


@kernel(allocates=False)
def _read(state: Record, cells: Record, settings: Record, events: int, level: Record) -> None:
    level[0] = settings.sign * value_at(cells[0], settings.tail)


@kernel(allocates=False)
def _interval(
    state: Record, cells: Record, settings: Record, events: int, low: Record, high: Record
) -> None:
    """Between two order statistics, so it cannot reach past the largest value."""
    margin = settings.sign * Z_95 * _rank_error(state, cells[0], settings)
    low[0] = settings.sign * value_at(cells[0], settings.tail + margin)
    high[0] = settings.sign * value_at(cells[0], settings.tail - margin)


class AutoQuantile(Auto):
    options = {**Auto.options, "quantile": QUANTILE}
    state, cell = _STATE, np.dtype([*SKETCH, *BLOCKS])
    layout = 2
    step, read, interval = _step, _read, _interval

    def _own_settings(self) -> Mapping[str, Any]:
        odds = CUT_ODDS * self._tail / (1 - self._tail)
        sign = 1.0 if self.chosen["quantile"] >= 0.5 else -1.0
        tails, moved = (each / (1 + each) for each in (odds, odds * ODDS_RATIOS))
        return {"sign": sign, "tail": self._tail, "tails": tails, "moved": moved}

    @property
    def _tail(self) -> float:
        return min(self.chosen["quantile"], 1 - self.chosen["quantile"])

    def cell_count(self) -> int:
        return 2

    def warm_up(self) -> int:
        """Until a few values have passed the quantile."""
        return max(super().warm_up(), round(3 / self._tail))
