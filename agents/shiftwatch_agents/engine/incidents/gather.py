"""Adds one bucket's cells up by scope."""

import math

import numpy as np

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.incidents.lookup import Lookup, cover_of, row_of
from shiftwatch_agents.engine.incidents.retries import start_bucket, weight_of
from shiftwatch_agents.engine.incidents.state import CANDIDATES, GAUSSIAN, NONE, ROOT, SETTLED
from shiftwatch_agents.engine.incidents.sums.cells import KEY_ONLY, LEAF_ONLY


@kernel(allocates=False)
def nominate(
    cells: Record,
    members: np.ndarray,
    codes: Record,
    tiers: Record,
    candidates: Record,
    nominees: np.ndarray,
) -> int:
    """Counts the events of unwatched scopes. Lists the cell and column of those now busy enough."""
    count, columns = 0, members.shape[1]
    for i in range(len(cells)):
        cell = cells[i]
        for column in range(columns + 1):
            index = cell.key if column == columns else members[cell.leaf, column]
            if index == NONE or codes[index].row != NONE:
                continue
            code = codes[index]
            if code.is_nominee or cell.role == (LEAF_ONLY if column == columns else KEY_ONLY):
                continue
            tier = tiers[code.tier]
            if tier.size >= tier.limit:
                continue
            if tier.bar > 0:
                slot = candidates[np.int64(code.id >> np.uint64(40)) % CANDIDATES]
                mark = np.uint32(code.id & np.uint64(0xFFFFFFFF))
                slot.count += cell.events if slot.id == mark else -cell.events
                if slot.count < 0:
                    slot.id, slot.count = mark, -slot.count
                if slot.id != mark or slot.count < tier.bar:
                    continue
                slot.count = 0
            code.is_nominee = 1
            nominees[count, 0], nominees[count, 1] = i, column
            count += 1
    return count


@kernel(allocates=False)
def gather(
    rules: Record,
    progress: Record,
    cells: Record,
    lookup: Lookup,
    tiers: Record,
    scopes: Record,
    series: Record,
    touched: np.ndarray,
) -> int:
    """Fills `n`, `x` and `makeup` for the scopes that have cells, and lists those in `touched`."""
    members, codes = lookup.members, lookup.codes
    count, columns = 0, members.shape[1]
    for cell in cells:
        cover = cover_of(cell, lookup)
        weight = weight_of(progress, cell, lookup, scopes)
        n = cell.n * weight
        for channel in range(rules.channels):
            effect = 0.0
            for column in range(1, rules.fields + 2):
                row = row_of(cell, lookup, columns if column > rules.fields else column)
                if row != NONE:
                    effect += series[row, channel].effect
            makeup = n * (effect if rules.family == GAUSSIAN else math.exp(effect))
            x = cell.x * weight if max(lookup.channels[cell.category], 0) == channel else 0.0
            for column in range(columns + 1):
                row = row_of(cell, lookup, column)
                if row == NONE:
                    if channel == 0 and 0 < column <= rules.fields and cell.role != KEY_ONLY:
                        tiers[codes[members[cell.leaf, column]].tier].over_cap += int(cell.events)
                    continue
                scope = scopes[row]
                if scope.touched != cell.bucket:
                    clear(scope, series[row], cell.bucket)
                    touched[count] = row
                    count += 1
                if channel == 0:
                    scope.events += cell.events
                    scope.largest_cell = max(scope.largest_cell, cell.events)
                if rules.family == GAUSSIAN and cell.events == 1 and cover == 0:
                    own = series[row, channel]
                    own.highest, own.lowest = max(own.highest, cell.x), min(own.lowest, cell.x)
                for layer in range(cover, 2):
                    if channel == 0:
                        scope.n[layer] += n
                    series[row, channel].x[layer] += x
                    series[row, channel].makeup[layer] += makeup
    return count


@kernel(allocates=False)
def clear(scope: Record, channels: Record, bucket: int) -> None:
    """Starts a scope's sums for `bucket`."""
    start_bucket(scope, bucket)
    scope.touched = bucket
    for layer in range(2):
        scope.n[layer] = scope.counted[layer] = 0.0
        for series in channels:
            series.x[layer] = series.makeup[layer] = series.above = 0.0
            series.highest, series.lowest = -math.inf, math.inf


@kernel(allocates=False)
def gather_quantiles(
    rules: Record,
    progress: Record,
    cells: Record,
    lookup: Lookup,
    scopes: Record,
    series: Record,
    views: Record,
) -> None:
    """Goes through cells in rising order, and puts each scope's quantile in `makeup`."""
    for cell in cells:
        cover, n = cover_of(cell, lookup), cell.n * weight_of(progress, cell, lookup, scopes)
        for column in range(lookup.members.shape[1] + 1):
            row = row_of(cell, lookup, column)
            if row != NONE:
                scope, own = scopes[row], series[row, 0]
                usual = views[row if own.count else ROOT, 0, SETTLED].last_expected
                own.above += n * (cover == 0 and cell.x > cell.n * usual)
                for layer in range(cover, 2):
                    if scope.counted[layer] < rules.quantile * scope.n[layer]:
                        series[row, 0].makeup[layer] = cell.x / cell.n
                    scope.counted[layer] += n
