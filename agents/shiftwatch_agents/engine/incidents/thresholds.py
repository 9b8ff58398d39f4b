"""How large a z-score must be: beyond chance, and well beyond the series' usual extremes."""

import math

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.incidents import tuning
from shiftwatch_agents.engine.incidents.cycles import (
    DAY,
)
from shiftwatch_agents.engine.incidents.state import (
    DOWN,
    GAUSSIAN,
    JUMP,
    LONG,
    SHARE,
    UP,
)
from shiftwatch_agents.engine.incidents.surprise import departure


@kernel(allocates=False)
def score_of(
    rules: Record, series: Record, view: Record, index: int, z: float, spread: float, floor: float
) -> float:
    """A view's z-score over its threshold. It also notes the extremes that thresholds follow."""
    side, size = UP if z > 0 else DOWN, abs(z) * spread
    plain = abs(z) / (series.roughness if index < LONG else 1.0)
    if rules.family == GAUSSIAN and not rules.is_lone:  # one stray value is no incident
        freedom = 6 * view.n / max(series.irregularity, 0.03) * (4 if rules.quantile > 0 else 1)
        plain = math.sqrt(freedom * math.log1p(plain * plain / freedom))
    if rules.quantile > 0:  # a bucket's quantile is erratic, so the events beyond it must agree
        plain = min(plain, agreement(series, view.above, view.trials, z))
    usual = view.usual[side] + tuning.OTHER_SIDE * max(view.usual[1 - side] - view.usual[side], 0.0)
    margin = rules.margin * (tuning.JUMP_MARGIN if index == JUMP else 1.0)
    threshold = max(floor, margin * (usual - tuning.CHANCE_DISCOUNT * rules.chance_extreme))
    if rules.is_lone:  # nor is what is small beside the daily swing, or beside recent spikes
        swing = min(
            tuning.SWINGS * math.sqrt(series.distinct), tuning.SHARE_OF_LEVEL * abs(view.e / view.n)
        )
        swing = swing / spread if index < LONG else 0.0
        faded = view.record[side] * (
            1 - rules.bucket_seconds / (tuning.RECORD_DAYS * DAY + rules.bucket_seconds)
        )
        view.record[side] = max(faded, min(size, 30 * threshold * spread) * (series.count > 4))
        threshold = max(math.hypot(threshold, swing), tuning.SHARE_OF_RECORD * faded / spread)
    if series.count >= 4 and not series.relearning:
        view.top[side] = max(view.top[side], plain)
    return math.copysign(plain / threshold, z)


@kernel(allocates=False)
def agreement(series: Record, above: float, trials: float, z: float) -> float:
    """The z-score of the share of events above the expected quantile, if it has the sign of `z`."""
    share = min(max(series.share_above, 1e-4), 1 - 1e-4)
    odds, chance = departure(SHARE, above, trials, trials * share, 0.0, 1e6)
    return max(math.copysign(1.0, z) * odds, 0.0) / math.sqrt(chance)


@kernel(allocates=False)
def learn_extremes(rules: Record, series: Record, views: Record) -> None:
    """Ends a block: its highest z-scores move the usual extremes."""
    series.in_block = 0
    kept = tuning.LONE_BLOCKS_KEPT if rules.is_lone else tuning.BLOCKS_KEPT
    limit = tuning.LONE_EXTREME_LIMIT if rules.is_lone else tuning.EXTREME_LIMIT
    for view in views:
        view.blocks += 1
        gain = max(2 / (view.blocks + 1), 1 / kept)
        for side in range(2):
            top = min(view.top[side], limit * max(view.usual[side], 2.0))
            view.usual[side] += gain * (top - view.usual[side])
            view.top[side] = 0.0
