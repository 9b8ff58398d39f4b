"""Settles how a monitor is judged, from its settings and its first buckets."""

import math

import numpy as np
from scipy.special import ndtri

from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.engine.incidents import tuning
from shiftwatch_agents.engine.incidents.cycles import DAY
from shiftwatch_agents.engine.incidents.state import COUNT, GAUSSIAN, RULES, SHARE
from shiftwatch_agents.engine.incidents.sums.cells import KEY_ONLY, Cells
from shiftwatch_agents.engine.incidents.sums.measure import Measure

FIRST_BUCKETS = 8  # with events; they show the values' size
_QUARTER_HOUR, _HOUR = 900, 3600


def first_rules(measure: Measure, cells: Cells) -> tuple[np.ndarray, float]:
    """The rules, and a first guess at the noise."""
    rules = np.zeros(1, RULES)
    rule, seconds = rules[0], measure.settings.bucket / SECOND
    cells = cells.take(cells.role != KEY_ONLY).in_order()
    x, n = measure.floats(cells)
    rule["bucket_seconds"], rule["is_volume"] = seconds, measure.is_volume
    rule["memory"] = min(max(3 * DAY / seconds, 72), 20_000)
    rule["block"] = min(max(3 * _HOUR // seconds, 6), 180)
    rule["chance_extreme"] = ndtri(1 - 0.6 / rule["block"])
    rule["day_bins"] = max(DAY // (seconds * math.ceil(_QUARTER_HOUR / seconds)), 1)
    rule["week_bins"] = 7 * max(DAY // max(seconds, _HOUR), 1) if seconds <= DAY else 1
    rule["fields"], rule["channels"] = len(measure.fields), 1
    rule["has_room_for_category"] = measure.kind.has_categories
    rule["quantile"], rule["has_amounts"] = measure.settings.quantile or 0, measure.has_amounts
    noise = 1.0
    if measure.is_level:
        rule["family"], noise = GAUSSIAN, _fit_level(measure, rule, cells, x / n, n)
    elif not measure.is_volume:
        rule["family"], rule["least_noise"] = SHARE, 1.0
        rule["is_flipped"] = not measure.kind.has_categories and x.sum() > n.sum() / 2
    elif not measure.has_amounts:
        rule["family"], rule["least_noise"] = COUNT, 0.5
    else:
        is_signed = x[x < 0].sum() < -0.2 * x[x > 0].sum()
        rule["family"], rule["least_noise"] = GAUSSIAN if is_signed else COUNT, 1e-200
        squares = (x * x / n).sum()
        noise = squares / (FIRST_BUCKETS if is_signed else max(np.abs(x).sum(), 1e-200)) or 1.0
    # A share seldom has a trend, and one bad day must not become most of what it remembers.
    rule["variance_memory"] = max(
        rule["memory"], 0 if rule["is_lone"] else min(500, 120 * DAY / seconds)
    )
    if rule["family"] == SHARE:
        rule["memory"] = rule["variance_memory"]
    apply_settings(measure, rules)
    return rules, noise


def _fit_level(
    measure: Measure, rule: np.void, cells: Cells, values: np.ndarray, n: np.ndarray
) -> float:
    sizes = np.abs(values[values != 0])
    # Positive values, such as durations, vary by factors. Others vary by amounts.
    unit = 1.0 if not len(sizes) else np.median(sizes) * (0.01 if values.min() >= 0 else 10)
    is_alone = not measure.fields and len(np.unique(cells.key.row_ids)) == 1
    rule["unit"], rule["is_lone"] = max(unit, 1e-150), is_alone and not rule["quantile"]
    rule["least_noise"] = 1e-200
    scaled = values if rule["is_lone"] else np.arcsinh(values / rule["unit"])
    variance = float(np.average((scaled - np.average(scaled, weights=n)) ** 2, weights=n))
    rule["event_spread"] = min(math.sqrt(variance), 1.0)
    return max(variance, 1e-200)


def apply_settings(measure: Measure, rules: np.ndarray) -> None:
    """Sets what a user may change without losing what was learnt."""
    rule, settings = rules[0], measure.settings
    direction = {"up": 1, "down": -1, "both": 0}[settings.direction]
    rule["direction"] = 0 if measure.kind.has_categories else direction
    rule["min_change"], rule["is_relative"] = settings.min_change, settings.min_change_is_relative
    blocks = settings.false_alarm_every / (3 * _HOUR * SECOND)
    margin = tuning.LONE_MARGIN if rule["is_lone"] else tuning.MARGIN
    rule["margin"] = 1 + (margin - 1) * math.log(2 + blocks) / math.log(240)
