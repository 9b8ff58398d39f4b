"""A slot's points. When they are full, those go that the chart would miss least."""

import math

import numpy as np

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.web.history.slots import NO_SLOT, find

MOMENT = np.dtype([("events", "<i8"), ("time", "<i8")])
# A point has one curve. For a mix it has a few, of the categories that are furthest from their
# share before the latest change. Until there is a change, those are the largest.
CURVE = np.dtype([("category", "<i8"), ("estimate", "<f8"), ("low", "<f8"), ("high", "<f8")])
UNUSED = -1  # as a category

# What a point on a straight line is worth, as a part of the chart's height. It keeps them spread.
_LEAST_BEND = 0.002


@kernel
def append(
    tags: np.ndarray,
    slots: Record,
    moments: Record,
    curves: Record,
    baselines: np.ndarray,
    base_tag: int,
    rows: np.ndarray,
    events: np.ndarray,
    times: np.ndarray,
    columns: np.ndarray,
    befores: np.ndarray,
) -> None:
    """`columns` are as from `StateStore.read_columns`. Rows without a slot are passed over.

    If the points are changes, `befores` has their former estimates; otherwise it is empty.
    """
    for i in range(len(rows)):
        at = find(tags, base_tag + rows[i])
        if at == NO_SLOT:
            continue
        size, baseline = slots[at].size, baselines[at]
        if len(befores) or not size:
            for category in range(len(baseline)):
                is_known = len(befores) > 0 and category < befores.shape[1]
                baseline[category] = befores[i, category] if is_known else 0
        while size and moments[at, size - 1].events >= events[i]:
            size -= 1
        if size == moments.shape[1]:
            size = _thin(moments[at], curves[at])
        moments[at, size].events, moments[at, size].time = events[i], times[i]
        _fill(curves[at, size], baseline, columns, i)
        slots[at].size = size + 1


@kernel(allocates=False)
def _fill(point: Record, baseline: np.ndarray, columns: np.ndarray, i: int) -> None:
    """Uses up the estimates that it takes."""
    for curve in point:
        curve.category, furthest = UNUSED, -1.0
        for category in range(columns.shape[2]):
            distance = abs(columns[0, i, category] - baseline[category])
            if distance > furthest:
                curve.category, curve.estimate = category, columns[0, i, category]
                furthest = distance
        if curve.category != UNUSED:
            curve.low, curve.high = columns[1, i, curve.category], columns[2, i, curve.category]
            columns[0, i, curve.category] = math.nan


@kernel
def _thin(moments: Record, curves: Record) -> int:
    """Drops a quarter of the points, never two neighbours, and returns how many are left."""
    size, lowest, highest = len(moments), math.inf, -math.inf
    for k in range(size):
        if curves[k, 0].category != UNUSED:
            lowest, highest = (
                min(lowest, curves[k, 0].estimate),
                max(highest, curves[k, 0].estimate),
            )
    least = _LEAST_BEND * (highest - lowest) if highest > lowest else 1.0
    worth, dropped = np.empty(size), np.zeros(size, np.bool_)
    worth[0] = worth[size - 1] = math.inf
    for k in range(1, size - 1):
        span = moments[k + 1].events - moments[k - 1].events
        age = moments[size - 1].events - moments[k - 1].events
        bend = _bend(curves, k, (moments[k].events - moments[k - 1].events) / span)
        worth[k] = (bend + least) * math.sqrt(span / age)
    wanted = size // 4
    for k in _rising(worth):
        if wanted and 0 < k < size - 1 and not (dropped[k - 1] or dropped[k + 1]):
            dropped[k] = True
            wanted -= 1
    kept = 0
    for k in range(size):
        if not dropped[k]:
            moments[kept] = moments[k]
            for curve in range(curves.shape[1]):
                curves[kept, curve] = curves[k, curve]
            kept += 1
    return kept


@kernel
def _rising(values: np.ndarray) -> np.ndarray:
    """The positions by value, with Shell's sort. `np.argsort` takes over a second to compile."""
    order, gap = np.empty(len(values), np.int64), len(values)
    for k in range(len(values)):
        order[k] = k
    while gap > 1:
        gap = gap // 3 + 1
        for k in range(gap, len(values)):
            moved, at = order[k], k
            while at >= gap and values[order[at - gap]] > values[moved]:
                order[at] = order[at - gap]
                at -= gap
            order[at] = moved
    return order


@kernel(allocates=False)
def _bend(curves: Record, k: int, along: float) -> float:
    """How far point `k` lies from the line between its neighbours."""
    farthest = 0.0
    for curve in curves[k]:
        if curve.category != UNUSED:
            before = _estimate(curves[k - 1], curve.category)
            after = _estimate(curves[k + 1], curve.category)
            farthest = max(farthest, abs(curve.estimate - before - (after - before) * along))
    return farthest


@kernel(allocates=False)
def _estimate(point: Record, category: int) -> float:
    for curve in point:
        if curve.category == category:
            return curve.estimate
    return 0.0
