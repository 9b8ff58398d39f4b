"""The alarm of a rate and of a mix: each hypothesis learns the shares since its own onset."""

import math

import numpy as np
from numpy import float32

from shiftwatch._compile import Record
from shiftwatch._methods.auto.alarm import release, threshold
from shiftwatch._methods.auto.compiling import inlined, part
from shiftwatch._methods.auto.constants import (
    EVENTS_PER_HYPOTHESIS,
    FAR_LAG,
    HYPOTHESES,
    LEAST_REPEAT,
    MOST_RATIO,
    SHARE_BURST_MARGIN,
    YOUNG_REPEATS,
)
from shiftwatch._methods.auto.dependence import (
    error_inflation,
    threshold_inflation,
)
from shiftwatch._methods.auto.hypotheses import NEWEST, make_room
from shiftwatch._methods.auto.layout import ALARM
from shiftwatch._methods.auto.simd import clipped, store, summed, vector

LEAST_CHANCE = float32(1e-7)


@part
def add_onset(state: Record, cells: Record) -> None:
    make_room(state, cells, np.int64(ALARM))
    state.weight[ALARM, NEWEST], state.size[ALARM, NEWEST] = EVENTS_PER_HYPOTHESIS, 0.0
    for cell in cells:
        cell.total[ALARM, NEWEST] = 0.0


@inlined
def add_evidence(
    state: Record, cell: Record, base: float, slope: float, repeats: bool, outcomes: int
) -> float:
    """Multiply each hypothesis by its likelihood ratio, and return their sum.

    A fresh event's chance is `base` + `slope` × the cell's share. But the key repeats its previous
    outcome with a chance of `correlation`.
    """
    expected = (cell.baseline_total + 0.5) / (state.baseline_size + 0.5 * outcomes)
    # Each hypothesis starts from `outcomes` events like the baseline's, and one spread evenly.
    prior_total, prior_size = float32(outcomes * expected + 1 / outcomes), float32(outcomes + 1)
    shares = (vector(cell.total[ALARM]) + prior_total) / (vector(state.size[ALARM]) + prior_size)
    usual, chances = base + slope * expected, shares * slope + base
    carried = repeats * state.correlation / (1.0 - state.correlation)
    ratios = clipped((chances + carried) * (1 / (usual + carried)), LEAST_CHANCE, MOST_RATIO)
    # A rare outcome has had little occasion to show that it comes in bursts, so assume that it may.
    least = repeats * (LEAST_REPEAT + YOUNG_REPEATS / (state.baseline_size + YOUNG_REPEATS))
    if usual + carried < least:
        ratios = clipped(ratios, 0.0, (chances - usual) * (1 / least) + 1.0)
    store(state.weight[ALARM], vector(state.weight[ALARM]) * ratios)
    return np.float64(summed(vector(state.weight[ALARM])))


@part
def judge(state: Record, cells: Record, settings: Record, total: float, index: int) -> None:
    """If the sum is past the threshold, start a new baseline, and hold the change."""
    if math.log(total) < threshold(settings, threshold_inflation(state, SHARE_BURST_MARGIN)):
        return
    best, most = -1, 0.0
    for i in range(HYPOTHESES):
        fits = 2 <= state.size[ALARM, i] <= state.baseline_size - 2
        if fits and state.weight[ALARM, i] > most:
            best, most = i, state.weight[ALARM, i]
    if best < 0:
        return
    size, squared_move = state.size[ALARM, best], 0.0
    for cell in cells:
        since = cell.total[ALARM, best]
        before = (cell.baseline_total - since) / (state.baseline_size - size)
        squared_move += (since / size - before) ** 2
        if not state.held_evidence:
            cell.reported = before
        cell.baseline_total = since
        for i in range(HYPOTHESES):
            cell.total[ALARM, i] = 0.0
    for i in range(HYPOTHESES):
        state.weight[ALARM, i] = state.size[ALARM, i] = 0.0
    state.baseline_size, state.onset = size, index + 1 - int(size + 0.5)
    state.held_evidence = math.log(total)
    # Take back the far distances that span the change, lest it pass for correlation.
    spanning = (FAR_LAG - 1) * (squared_move / 2 if len(cells) > 1 else squared_move)
    state.far = max(state.far - spanning, 0.0)


@part
def report_held(state: Record, cells: Record, settings: Record, report: Record) -> int:
    """The share that moved most decides."""
    most = 0
    for c in range(len(cells)):
        report.before[c] = min(max(cells[c].reported, 0.0), 1.0)
        report.after[c] = min(cells[c].baseline_total / state.baseline_size, 1.0)
        if abs(report.after[c] - report.before[c]) > abs(report.after[most] - report.before[most]):
            most = c
    share = (cells[most].baseline_total + 1) / (state.baseline_size + 2)
    variance = share * (1 - share) / state.baseline_size
    error = math.sqrt(variance) * error_inflation(state.correlation)
    return release(state, settings, report.before[most], report.after[most], error, report)
