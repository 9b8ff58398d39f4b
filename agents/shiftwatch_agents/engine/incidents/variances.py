"""How much a series varies: its noise from bucket to bucket, and its slower wander."""

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.incidents import tuning
from shiftwatch_agents.engine.incidents.state import COUNT, GAUSSIAN, JUMP, SETTLED, SHARE
from shiftwatch_agents.engine.incidents.strays import IRREGULAR
from shiftwatch_agents.engine.incidents.surprise import TINY

_PRIOR_WEIGHT = 4.0  # of the noise as it stands, in buckets or events


@kernel(allocates=False)
def learn_variance(
    rules: Record,
    series: Record,
    view: Record,
    index: int,
    z: float,
    worth: float,
    known: float,
    gain: float,
    limit: float,
) -> None:
    """The jump from bucket to bucket gives the noise. What other views show beyond it is wander."""
    if rules.family == GAUSSIAN:
        information, variance = view.n, view.n
    else:
        information = variance = max(view.e, TINY)
        if rules.family == SHARE:
            information = variance = max(view.e * (1 - view.e / view.n), TINY)
    square, chance = min(z * z, limit * limit), 1 / (worth * information) + 1 / known
    if rules.is_lone and index < SETTLED and abs(z) > limit:  # its spikes may be ordinary
        square = min(limit * (2 * abs(z) - limit), max(100.0, square))
    if index == JUMP:
        _learn_noise(rules, series, view, variance * (1 + information / known), square, gain)
        return
    # The mean of the precision, since near-empty buckets would swamp that of the variance.
    view.chance = chance if view.chance == 0 else 1 / ((1 - gain) / view.chance + gain / chance)
    total = series.noise * chance + view.wander
    weight = min(((series.noise * view.chance + view.wander) / total) ** 2, 2.0)
    if rules.family != GAUSSIAN:  # a thin bucket can say little about wander
        weight *= min(4 * (view.wander + 0.02) / total, 1.0)
    by_chance = 1.0 if rules.family == GAUSSIAN else 1 + 0.2 * series.noise * chance / total
    view.wander = max(view.wander + min(gain * weight, 0.5) * (square - by_chance) * total, 0.0)
    if rules.family == SHARE:  # larger swings are what a person wants to hear of
        view.wander = min(view.wander, tuning.MOST_WANDER)


@kernel(allocates=False)
def _learn_noise(
    rules: Record, series: Record, view: Record, variance: float, square: float, gain: float
) -> None:
    """`square` is the jump's squared z-score, with a limit. The sample is held to about that."""
    weight = 1.0 if rules.family == GAUSSIAN else variance / (variance + series.noise)
    sample = min((view.x - view.e) ** 2 / variance, series.noise * max(square, 1.0) / weight)
    series.noise_weight = series.noise_weight * (1 - gain) + weight
    series.noise += weight / (series.noise_weight + _PRIOR_WEIGHT) * (sample - series.noise)
    series.late_noise += max(1 / series.count, 0.25) * (sample - series.late_noise)
    is_steady = rules.family == GAUSSIAN or (
        rules.family == COUNT and series.irregularity < IRREGULAR
    )
    if is_steady and 8 <= series.count < 64:  # the first guess may be far too high
        series.noise = min(series.noise, 10 * series.late_noise)
    if rules.family == SHARE:  # beyond this, bursts are for the usual extremes to allow for
        series.peak_variance = max(series.peak_variance * (1 - gain), variance * (square < 9))
        series.noise = min(
            series.noise, tuning.MOST_NOISE + tuning.MOST_WANDER * series.peak_variance
        )
    size = abs(view.level)
    least = 1e-9 * size * rules.is_volume
    if rules.family == COUNT and rules.has_amounts and series.irregularity > IRREGULAR:
        least = max(least, series.amount * (size < 4 * series.amount))  # empty buckets hide it
    if rules.family == GAUSSIAN:  # values that move in steps are not known more finely
        least = (1e-6 * size) ** 2 + (0.4 * series.resolution * min(series.moves / 4, 1.0)) ** 2
    series.noise = max(series.noise, rules.least_noise, least)
