"""What the kernels know of a monitor: the constants, its settings, and the scale of its values."""

import math
from typing import Any, NamedTuple

import numpy as np

from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.engine.incidents import constants
from shiftwatch_agents.engine.incidents.sums.cells import KEY_ONLY, Cells
from shiftwatch_agents.engine.incidents.sums.measure import Measure

# How a series varies by chance. The kinds differ in nothing else.
SHARE, COUNT, GAUSSIAN = range(3)
ROOT, NONE = 0, -1
DAY, HOUR, MINUTE = 86_400, 3600, 60
TINY = 1e-300
_BIN_SECONDS = 900
_DEFAULT_BUDGET = 30 * DAY


def layout(floats: str = "", integers: str = "", **others: Any) -> np.dtype[Any]:
    """A record type, from the names of its fields."""
    fields = [(name, "<f8") for name in floats.split()]
    fields += [(name, "<i8") for name in integers.split()]
    return np.dtype([*fields, *others.items()], align=True)


RULES = layout(
    " ".join(constants.Constants._fields)
    + " unit seconds memory block hold flapping longest quantile min_change limit limit_for",
    "family is_volume has_amounts has_effects fields bins direction is_relative limit_side",
)


class Scale(NamedTuple):
    """What a monitor's first buckets show of its values. It never changes."""

    family: int
    unit: float  # a level's events are averaged as asinh(value / unit): far above it, in logarithms


def scale_of(measure: Measure, cells: Cells) -> Scale:
    """Medians and counts decide it, so that no single event can."""
    x, n = measure.floats(cells.take(cells.role != KEY_ONLY))
    if not (measure.is_level or measure.has_amounts):
        return Scale(COUNT if measure.is_volume else SHARE, 1.0)
    sizes, is_signed = np.abs(x / n)[x != 0], (x < 0).sum() > (x > 0).sum() / 4
    unit = np.median(sizes) * (10 if is_signed else 0.01) if len(sizes) else 1.0
    return Scale(GAUSSIAN if measure.is_level or is_signed else COUNT, max(float(unit), 1e-150))


def rules_of(measure: Measure, scale: Scale) -> np.ndarray:
    """One record. It is never saved, so settings may change without a loss of what was learnt."""
    settings, given = measure.settings, constants.CONSTANTS
    seconds, limit = settings.bucket / SECOND, settings.limit
    block = max(given.block_hours * HOUR // seconds, given.least_block)
    values = given._asdict() | scale._asdict()
    values |= {
        "seconds": seconds,
        "memory": max(given.memory_days * DAY / seconds, given.least_memory),
        "block": block,
        "hold": np.clip(given.hold_minutes * MINUTE / seconds, given.least_hold, given.most_hold),
        "flapping": min(given.flapping_hours * HOUR / seconds, given.most_flapping),
        "margin": 1 + (given.margin - 1) * rarity(settings.false_alarm_every / SECOND),
        "longest": -(-settings.new_normal_after // settings.bucket),
        "bins": max(DAY // (seconds * math.ceil(_BIN_SECONDS / seconds)), 1),
        "fields": len(measure.fields),
        "quantile": settings.quantile or 0,
        "is_volume": measure.is_volume,
        "has_amounts": measure.has_amounts,
        "has_effects": not (measure.is_volume or settings.quantile),
        "direction": 0 if measure.kind.has_categories else settings.side,
        "min_change": settings.min_change,
        "is_relative": settings.min_change_is_relative,
        "limit": limit.value if limit else 0,
        "limit_side": limit.side if limit else 0,
        "limit_for": limit.buckets if limit else 0,
    }
    return np.array([tuple(values[name] for name in RULES.names or ())], RULES)


def matters(rules: np.void, seen: Any, usual: Any) -> Any:
    """Whether a departure, or each of many, passes `min_change`."""
    return abs(seen - usual) >= rules["min_change"] * (abs(usual) if rules["is_relative"] else 1)


def rarity(seconds: float) -> float:
    """How the largest chance departure in so long compares with that in the default budget."""
    block = constants.CONSTANTS.block_hours * HOUR
    return math.log(2 + seconds / block) / math.log(2 + _DEFAULT_BUDGET / block)
