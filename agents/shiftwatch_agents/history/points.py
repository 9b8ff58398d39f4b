"""A slot's points. When they are full, those go that the chart would miss least."""

import math

import numpy as np

from shiftwatch._compile import Record, kernel
from shiftwatch_agents.history.slots import NO_SLOT, find

MOMENT = np.dtype([("events", "<i8"), ("time", "<i8")])
# A point has one lane; for a mix, one for each of the categories that were then the largest.
LANE = np.dtype([("category", "<i8"), ("estimate", "<f8"), ("low", "<f8"), ("high", "<f8")])
UNUSED = -1  # as a category

# What a point on a straight line is worth, as a part of the chart's height. It keeps them spread.
_LEAST_BEND = 0.002


@kernel
def append(
    tags: np.ndarray,
    slots: Record,
    moments: Record,
    lanes: Record,
    owner: int,
    rows: np.ndarray,
    events: np.ndarray,
    times: np.ndarray,
    columns: np.ndarray,
) -> None:
    """`columns` are as from `Bank.read_columns`. Rows without a slot are passed over."""
    for i in range(len(rows)):
        at = find(tags, owner + rows[i])
        if at == NO_SLOT:
            continue
        size = slots[at].size
        while size and moments[at, size - 1].events >= events[i]:
            size -= 1
        if size == moments.shape[1]:
            size = _thin(moments[at], lanes[at])
        moments[at, size].events, moments[at, size].time = events[i], times[i]
        _fill(lanes[at, size], columns, i)
        slots[at].size = size + 1


@kernel(allocates=False)
def _fill(point: Record, columns: np.ndarray, i: int) -> None:
    """Uses up the estimates that it takes."""
    for lane in point:
        lane.category, lane.estimate = UNUSED, -math.inf
        for category in range(columns.shape[2]):
            if columns[0, i, category] > lane.estimate:
                lane.category, lane.estimate = category, columns[0, i, category]
        if lane.category != UNUSED:
            lane.low, lane.high = columns[1, i, lane.category], columns[2, i, lane.category]
            columns[0, i, lane.category] = math.nan


@kernel
def _thin(moments: Record, lanes: Record) -> int:
    """Drops a quarter of the points, never two neighbours, and returns how many are left."""
    size, lowest, highest = len(moments), math.inf, -math.inf
    for k in range(size):
        if lanes[k, 0].category != UNUSED:
            lowest, highest = min(lowest, lanes[k, 0].estimate), max(highest, lanes[k, 0].estimate)
    least = _LEAST_BEND * (highest - lowest) if highest > lowest else 1.0
    worth, dropped = np.empty(size), np.zeros(size, np.bool_)
    worth[0] = worth[size - 1] = math.inf
    for k in range(1, size - 1):
        span = moments[k + 1].events - moments[k - 1].events
        age = moments[size - 1].events - moments[k - 1].events
        bend = _bend(lanes, k, (moments[k].events - moments[k - 1].events) / span)
        worth[k] = (bend + least) * math.sqrt(span / age)
    wanted = size // 4
    for k in np.argsort(worth):
        if wanted and 0 < k < size - 1 and not (dropped[k - 1] or dropped[k + 1]):
            dropped[k] = True
            wanted -= 1
    kept = 0
    for k in range(size):
        if not dropped[k]:
            moments[kept] = moments[k]
            for lane in range(lanes.shape[1]):
                lanes[kept, lane] = lanes[k, lane]
            kept += 1
    return kept


@kernel(allocates=False)
def _bend(lanes: Record, k: int, along: float) -> float:
    """How far point `k` lies from the line between its neighbours."""
    farthest = 0.0
    for lane in lanes[k]:
        if lane.category != UNUSED:
            before = _estimate(lanes[k - 1], lane.category)
            after = _estimate(lanes[k + 1], lane.category)
            farthest = max(farthest, abs(lane.estimate - before - (after - before) * along))
    return farthest


@kernel(allocates=False)
def _estimate(point: Record, category: int) -> float:
    for lane in point:
        if lane.category == category:
            return lane.estimate
    return 0.0
