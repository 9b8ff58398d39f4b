"""What the trails of the latest buckets say: the values, the onset, a fault within a fault."""

from typing import NamedTuple

import numpy as np

from shiftwatch_agents.engine.incidents import constants
from shiftwatch_agents.engine.incidents.constants import STEP, WINDOWS
from shiftwatch_agents.engine.incidents.locate.evidence import gains
from shiftwatch_agents.engine.incidents.model import Model
from shiftwatch_agents.engine.incidents.rules import GAUSSIAN, SHARE, TINY, matters
from shiftwatch_agents.engine.incidents.score.state import TRAIL

_LATEST = 4  # buckets in which a fault within a fault is looked for


class Trails(NamedTuple):
    """Sums by series and bucket, the latest last."""

    x: np.ndarray
    n: np.ndarray
    e: np.ndarray

    def means(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each series' value, expected value and weight."""
        x, n, e = (each.sum(axis=-1) for each in self)
        return x / np.maximum(n, TINY), e / np.maximum(n, TINY), n


def trails(
    model: Model, rows: list[int] | np.ndarray, channel: int, first: int, last: int
) -> Trails:
    """From `first`, or as far back as is known."""
    buckets = np.arange(max(first, last + 1 - TRAIL), last + 1)
    points = model.arrays.trail[np.asarray(rows)[:, None], channel, buckets % TRAIL]
    n = points["n"] * (buckets <= model.arrays.scopes["trailed"][rows][:, None]).astype(float)
    return Trails(points["value"] * n, n, points["expected"] * n)


def onset(model: Model, row: int, channel: int, view: int, sign: int, bucket: int) -> int:
    """The bucket from which on the departure is clearest."""
    gap = max(int(model.arrays.scopes["last_gap"][row]), 1)
    first = bucket + 1 - int(16 * WINDOWS[view] * gap)
    x, n, e = (each[0, ::-1].cumsum() for each in trails(model, [row], channel, first, bucket))
    family = model.scale.family if min(x.min(), e.min()) >= 0 else GAUSSIAN
    return bucket - int((sign * gains(family, x, n, e)).argmax())


def fault_within(
    model: Model, outer: int, rows: np.ndarray, channel: int, started: int, bucket: int
) -> tuple[int, int] | None:
    """The row and sign of a scope that has just left the incident around it far behind."""
    if not len(rows):
        return None
    rules, arrays, rows = model.rules, model.arrays, np.r_[outer, rows]
    now, usual, n = trails(model, rows, channel, bucket + 1 - _LATEST, bucket).means()
    first = max(started, bucket + 1 - TRAIL)
    was, was_usual, known = trails(model, rows, channel, first, bucket - 2 * _LATEST).means()
    signs, before = np.sign(now - usual), was - was_usual
    growth = 1.5 * (now[0] - usual[0]) / before[0] if before[0] else 0.0
    bound = usual + np.where(signs * before > 0, before * max(growth, rules["worse"]), 0.0)
    size = np.maximum(np.abs(now), np.abs(bound))
    size = {SHARE: np.clip(size, 0, 0.5), GAUSSIAN: size**2}.get(model.scale.family, size)
    own, views = arrays.scores[rows, channel], arrays.views[rows, channel, STEP]
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = own["noise"] * size * (1 / n + rules["worse"] ** 2 / known) + own["variance"]
        z = signs * (now - bound) / np.sqrt(variance + (before / 4) ** 2)
    tiers = arrays.tiers[arrays.scopes["tier"][rows]]
    usual_extreme = views["usual"][np.arange(len(rows)), (signs > 0).astype(int)]
    scores = np.nan_to_num(z) / np.maximum(tiers["floor"], rules["margin"] * usual_extreme)
    scores *= matters(rules, now, usual) & (own["count"] > constants.WARM_UP)
    best = 1 + int(scores[1:].argmax())
    return (int(rows[best]), int(signs[best])) if scores[best] > 1 else None
