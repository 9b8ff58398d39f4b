"""`auto` for a level. The same kernel tracks counts: see `scale`."""

import math

from shiftwatch._compile import Record, kernel
from shiftwatch._method import QUIET
from shiftwatch._methods.auto.alarm import release, threshold
from shiftwatch._methods.auto.base import QUANTILE, Auto
from shiftwatch._methods.auto.compiling import inlined, part
from shiftwatch._methods.auto.constants import (
    BLOCK,
    FAR_LAG,
    FIRST_VALUES,
    LEVEL_MEMORIES,
    RECENT,
    STEADY_CORRELATION,
    UNSURE_GAPS,
    Z_95,
)
from shiftwatch._methods.auto.dependence import (
    end_block,
    error_inflation,
    nearness,
    note_gaps,
    threshold_inflation,
)
from shiftwatch._methods.auto.estimate import begin, uncertainty
from shiftwatch._methods.auto.extremes import has_jumped, has_strayed
from shiftwatch._methods.auto.layout import LEVEL_CELL, LEVEL_STATE
from shiftwatch._methods.auto.level_alarm import (
    add_evidence,
    add_to_baseline,
    baseline,
    noise_variance,
)
from shiftwatch._methods.auto.level_change import EXCURSION, JUMP, SHIFT, accept_change
from shiftwatch._methods.auto.level_estimate import follow
from shiftwatch._methods.auto.migration import LEVEL_1
from shiftwatch._methods.auto.scale import (
    append,
    chance_for,
    limit_for,
    recent,
    recent_level,
    recent_noise,
    score_limit,
    trials_of,
    update_limit,
    weight_for,
    within,
)
from shiftwatch._methods.auto.simd import store, vector


@part
def track(
    state: Record,
    cells: Record,
    settings: Record,
    value: float,
    trials: float,
    binomial: float,
    report: Record,
) -> int:
    cell, evidence = cells[0], threshold(settings, 1.0)
    append(state, value, trials)
    if state.seen <= FIRST_VALUES:
        has_jumped(state, state.estimate, evidence, chance_for(binomial, trials))
        _start(state, cell, binomial)
        _learn_gaps(state, cell, binomial)
        return QUIET
    limit, weight = score_limit(state, binomial, trials), weight_for(state, binomial, trials)
    variance = noise_variance(state, limit, binomial / trials)
    follow(state, cells, settings, limit, variance, weight)

    expected, chance = baseline(state, cell), chance_for(binomial, trials)
    winsorised = within(value, expected, limit)
    score = (winsorised - expected) / limit if limit else 0.0
    total = add_evidence(state, cell, score, variance)
    add_to_baseline(state, cell, winsorised, score, weight)
    strays = has_strayed(state, (winsorised - expected) * weight / state.usual_weight, evidence)
    shifts = total > settings.false_alarm_every and _is_convincing(state, settings, total)
    jumps = has_jumped(state, expected, evidence, chance)
    # Whichever rule is met, a jump that is under way is what describes the latest values.
    rule = JUMP if state.jump_length else SHIFT if shifts else EXCURSION

    if state.seen % BLOCK == 0:
        end_block(state, cells, float(state.seen - state.onset))
    _learn_gaps(state, cell, binomial)
    if (shifts or jumps or strays) and accept_change(state, cell, rule, evidence, binomial):
        state.held_evidence = max(math.log(total), evidence)
    return _report_held(state, cell, settings, binomial, report) if state.held_evidence else QUIET


@part
def _start(state: Record, cell: Record, binomial: float) -> None:
    count = state.seen
    state.limit, state.variance = recent_noise(state, count)
    state.long_variance = state.latest_variance = state.variance
    state.gaps, state.baseline_size = 0, math.inf
    for ago in range(count - 1):
        state.gaps += recent(state, ago) != recent(state, ago + 1)
    state.estimate, size = recent_level(state, count, binomial)
    state.usual_weight = size / count
    # They count half, since their limit is still rough.
    state.baseline_size, cell.baseline_total = size / 2, size / 2 * state.estimate
    begin(state, cell, state.estimate, float(count))


@part
def _learn_gaps(state: Record, cell: Record, binomial: float) -> None:
    """Learn the autocorrelation and the limit, from the gaps to the previous value and to an
    earlier one. Which earlier one changes from value to value, so that no period can hide."""
    lag = min(RECENT - 1 - state.seen % FAR_LAG, state.seen - 1 - state.onset)
    if lag < 3:
        return
    near, far = abs(recent(state, 0) - recent(state, 1)), abs(recent(state, 0) - recent(state, lag))
    note_gaps(state, near, far)
    if state.latest_variance > 0.5:  # most values are past the limit, so it is too short
        state.gaps = min(state.gaps, UNSURE_GAPS)
    trials = 2 / (1 / trials_of(state, 0) + 1 / trials_of(state, lag))
    weight = weight_for(state, binomial, trials)
    growth = update_limit(state, far, limit_for(state, binomial, trials))
    if binomial:  # if this count is less precise than was thought, so were the earlier ones
        kept = min(weight_for(state, binomial, trials) / weight, 1.0)
        state.baseline_size *= kept
        cell.baseline_total *= kept
        state.usual_weight *= kept
        store(state.shift_size, vector(state.shift_size) * kept)
    else:
        state.variance /= growth**2
        state.long_variance /= growth**2


@part
def _is_convincing(state: Record, settings: Record, total: float) -> bool:
    # Real values have a longer memory than one lag describes: the more so, the smoother they are.
    inflation = threshold_inflation(state, 1.0) / math.sqrt(1 - state.correlation)
    return math.log(total) >= threshold(settings, inflation)


@part
def _report_held(
    state: Record, cell: Record, settings: Record, binomial: float, report: Record
) -> int:
    value, before, after = recent(state, 0), cell.reported, baseline(state, cell)
    limit = score_limit(state, binomial, trials_of(state, 0))
    if abs(value - after) > limit > 0 and (value < after) == (before < after):
        return QUIET  # no rise is announced while values fall
    size = state.baseline_size / weight_for(state, binomial, trials_of(state, 0))
    error = deviation(state, limit) * error_inflation(state.correlation) / math.sqrt(size)
    verdict = release(state, settings, before, after, error, report)
    report.before[0], report.after[0], report.start = before, after, state.onset - state.lead
    return verdict


@inlined
def deviation(state: Record, limit: float) -> float:
    """The standard deviation of one value, in its own unit."""
    return limit * math.sqrt(state.variance / (1 - min(state.correlation, STEADY_CORRELATION)))


@kernel(allocates=False)
def _step(
    state: Record, cells: Record, settings: Record, value: float, index: int, report: Record
) -> int:
    return track(state, cells, settings, value, 1.0, 0.0, report)


@kernel(allocates=False)
def _read(state: Record, cells: Record, settings: Record, events: int, level: Record) -> None:
    level[0] = state.estimate


@kernel(allocates=False)
def _interval(
    state: Record, cells: Record, settings: Record, events: int, low: Record, high: Record
) -> None:
    noise, disagreement = uncertainty(state, cells[0], settings, state.estimate, events)
    inflation = error_inflation(1 - nearness(state, 1.0) ** 2)
    half = Z_95 * math.hypot(noise * inflation * deviation(state, state.limit), disagreement)
    low[0], high[0] = state.estimate - half, state.estimate + half


class AutoLevel(Auto):
    """For a level, the estimate is a mean in which far values are pulled in.

    Options:
        quantile: Track this quantile in place of the mean, such as 0.99.
    """

    options = {**Auto.options, "quantile": QUANTILE}
    memories, state, cell = LEVEL_MEMORIES, LEVEL_STATE, LEVEL_CELL
    layout, former_layouts = 2, {1: LEVEL_1}
    step, read, interval = _step, _read, _interval
