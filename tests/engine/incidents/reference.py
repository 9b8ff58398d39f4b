"""docs/how-it-works/incident-model.md in plain NumPy, for one series of hourly readings."""

import numpy as np
from scipy.special import ndtri, xlogy

from shiftwatch_agents.engine.incidents.constants import (
    BASELINES,
    CONSTANTS,
    DAYS,
    DOUBTS,
    FIRST,
    WARM_UP,
    WINDOWS,
)

C, MEMORY = CONSTANTS, CONSTANTS.least_memory


def deviance(seen, usual, n, known, is_share):
    """Twice the log likelihood ratio of two samples having different rates."""
    counts, weights = np.array([seen * n, usual * known]), np.array([n, known])
    sides = [counts, weights - counts] if is_share else [counts]
    return sum(2 * xlogy(x, x / weights / (x.sum() / weights.sum())).sum() for x in sides)


def forecasts(values):
    """The forecast and the doubt for each value after the first few. They begin on a Monday."""
    flat, weight, loss, found = np.median(values[:FIRST]), FIRST, np.zeros(4), []
    for t in range(FIRST, len(values)):
        earlier = np.arange(t - 24, max(t - 29 * 24, FIRST - 1), -24)
        is_weekend = (earlier // 24 % 7 >= 5) == (t // 24 % 7 >= 5)
        sorts = earlier, earlier[is_weekend], earlier[(t - earlier) % 168 == 0]
        days = [values[each[:count]] for each, count in zip(sorts, DAYS, strict=True)]
        middles = np.array([flat, *(np.median(each) if len(each) else np.nan for each in days)])
        spreads = [0] + [
            np.sort(np.abs(each - np.median(each)))[len(each) // 2] if len(each) else 0
            for each in days
        ]
        has = ~np.isnan(middles)
        trust = ((loss.min() + 1e-300) / (loss[has] + 1e-300)) ** C.sharpness
        mixed = np.average(middles[has], weights=trust)
        squares = (middles - mixed) ** 2 + np.square(spreads)
        found.append((mixed, np.sqrt(np.average(squares[has], weights=trust))))
        errors = np.abs(np.where(has, middles, mixed) - values[t])
        loss += max(2 / (t - FIRST + 2), 1 / 96) * (errors - loss)
        weight = weight * (1 - 1 / MEMORY) + 1
        flat += (values[t] - flat) / weight
    return np.array(found).T


def scores(values):
    """Each view's z-score and the score, while there is no alarm and no day of a new type."""
    windows, first = np.array(WINDOWS), np.sort(values[:FIRST])
    is_long = np.array(BASELINES) == 0
    n, x, e, scales, doubts, residual, base, top = *np.zeros((7, 5)), np.zeros((2, 5))
    size, usual = np.full(5, (first[-2] - first[1]) / 2), np.zeros((2, 5))
    level = swing = past_doubt = in_block = blocks = 0
    floor = C.floor_margin - ndtri(C.warnings / (30 * 1440 * 2 * 5))
    margin = C.margin * np.array([C.jump_margin, 1, 1, 1, 1])
    for count, (y, f, doubt) in enumerate(zip(values[FIRST:], *forecasts(values), strict=True)):
        busy = C.steady_wander + (1 - C.steady_wander) * (f / level if level else 1)
        kept, ratio = 1 - 1 / windows, residual / (base + 1e-300)
        n, x, e, scales = n * kept + 1, x * kept + y, e * kept + f, scales * kept + busy
        m = (e + scales * ratio) / n
        plain = np.where(is_long, e / n, m)
        d = x / n - np.clip(x / n, np.minimum(m, plain), np.maximum(m, plain))
        doubts = doubts * kept + doubt
        allowed = np.maximum(np.array(DOUBTS) * doubts / n, abs(doubt - past_doubt))
        sigma = np.sqrt(np.pi / 2 * (size * busy) ** 2 + (1e-4 * m) ** 2 + allowed**2)
        z, side = d / sigma, (1 * (d > 0), np.arange(5))
        small = np.minimum(C.of_level * m, C.of_swing * swing) * ~is_long
        threshold = np.hypot(np.maximum(floor, margin * usual[side]) * sigma, small)
        each = d / threshold / (1 + (C.youth + C.slow_youth * windows) / (count + FIRST))
        ends = np.r_[f + busy * ratio[2:4], f]
        is_away = d * (y - np.clip(y, ends.min(), ends.max())) > C.away * d**2
        each *= (is_away | is_long) & (count + FIRST > WARM_UP)
        yield z, each[np.abs(each).argmax()]

        past_doubt += (doubt - past_doubt) / BASELINES[0]
        if count:
            size += max(2 / (count + 3), 1 / MEMORY) * (np.abs(x / n - m) / busy - size)
            top[side], in_block = np.maximum(top[side], np.abs(z)), in_block + 1
            if in_block == C.least_block:
                in_block, blocks = 0, blocks + 1
                usual, top = usual + (top - usual) / min(blocks, C.blocks), 0 * top
        gain = max(2 / (count + 2), 1 / MEMORY)
        level += gain * (f - level)
        swing += gain * (abs(f - level) - swing)
        fading = np.where(is_long, (gain + 1 / MEMORY) / 2, 1 / np.maximum(BASELINES, 1))
        now = C.steady_wander + (1 - C.steady_wander) * f / level
        residual = residual * (1 - fading) + y - f
        base = base * (1 - fading) + np.r_[busy, [now] * 4]
