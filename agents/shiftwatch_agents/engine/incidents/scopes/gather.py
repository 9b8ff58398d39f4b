"""Adds one bucket's cells up by scope."""

import math

import numpy as np

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.incidents.constants import FIRST, WARM_UP
from shiftwatch_agents.engine.incidents.likelihood import unlinked
from shiftwatch_agents.engine.incidents.rules import GAUSSIAN, NONE, SHARE
from shiftwatch_agents.engine.incidents.scopes.frame import Lookup, code_of
from shiftwatch_agents.engine.incidents.scopes.state import ALL, SEEN
from shiftwatch_agents.engine.incidents.sums.cells import BOTH

_ARRIVALS = 50  # buckets that `irregularity` remembers


@kernel(allocates=False, forceinline=True)
def _is_new(rules: Record, scope: Record) -> bool:
    """Wider scopes leave out a level that is stuck at 0, and one whose effect is still unknown."""
    return (
        rules.has_effects
        and rules.family == GAUSSIAN
        and (scope.visits < WARM_UP // 2 or scope.is_idle)
    )


@kernel(allocates=False)
def find_rows(cell: Record, lookup: Lookup, rows: np.ndarray) -> int:
    """Fills in the watched scopes of a cell, by column. Returns how many are in incidents."""
    cover = 0
    for column in range(len(rows)):
        code = code_of(cell, lookup.members, column)
        rows[column] = NONE if code == NONE else lookup.codes[code].row
        cover += 0 if code == NONE else lookup.codes[code].cover
    return cover


@kernel(allocates=False)
def _retries(rules: Record, cell: Record, lookup: Lookup, scopes: Record) -> float:
    """The events of a cell that may be one key repeating itself."""
    if cell.role != BOTH or cell.key == NONE or cell.events <= rules.clump:
        return 0.0
    row = lookup.codes[cell.key].row
    usual = max(scopes[row].usual_cell if row != NONE else 0.0, 1.0)
    return min(cell.events - usual, rules.most_retries) * (cell.events > rules.clump * usual)


@kernel(allocates=False)
def _least_retries(rules: Record, cells: Record, lookup: Lookup, scopes: Record) -> float:
    """Only clumps larger than this are retries: at most `clumps` of them."""
    bar = math.inf
    for _ in range(int(rules.clumps) + 1):
        largest, equals = 0.0, 0
        for cell in cells:
            size = _retries(rules, cell, lookup, scopes)
            if largest <= size < bar:
                largest, equals = size, equals + 1 if size == largest else 1
        bar = largest
        if largest == 0 or equals > rules.clumps:
            break
    return bar


@kernel(allocates=False)
def gather(
    rules: Record,
    cells: Record,
    lookup: Lookup,
    scopes: Record,
    sums: Record,
    effects: Record,
    centres: np.ndarray,
    rows: np.ndarray,
    touched: np.ndarray,
) -> int:
    """Fills `sums` for the scopes that have cells, and lists those in `touched`.

    `centres` are all traffic's usual values, linked. `rows` is room for a cell's scopes.
    """
    count, bar = 0, _least_retries(rules, cells, lookup, scopes)
    for cell in cells:
        cover, retries = find_rows(cell, lookup, rows), _retries(rules, cell, lookup, scopes)
        kept = 1 - retries / cell.events if retries > bar and cover == 0 else 1.0
        has_newcomer = False
        for row in rows:
            if row != NONE:
                has_newcomer |= scopes[row].parents[0] == row and _is_new(rules, scopes[row])
                if scopes[row].touched != cell.bucket:
                    clear(scopes[row], sums[row], cell.bucket)
                    touched[count], count = row, count + 1
        for channel in range(sums.shape[1]):
            effect = 0.0
            for column in range(1, rules.fields + 2):
                row = rows[column if column <= rules.fields else -1]
                effect += 0.0 if row == NONE else effects[row, channel].size
            usual = unlinked(rules, centres[channel] + effect) if rules.family == SHARE else effect
            x = cell.x if max(lookup.channels[cell.category], 0) == channel else 0.0
            event = x / cell.n - usual
            part = event / 2 if rules.quantile else effect  # which has no effects to go by
            for row in rows:
                if row == NONE:
                    continue
                own, scope = sums[row, channel], scopes[row]
                own.events += cell.events
                own.covered += cell.events * (cover > scope.depth)
                own.largest_cell = max(own.largest_cell, cell.events)
                _add(own, ALL, x, cell.n, usual * cell.n)
                if cover <= scope.depth and (not has_newcomer or _is_new(rules, scope)):
                    _add(own, SEEN, kept * x, kept * cell.n, kept * usual * cell.n)
                    own.highest, own.lowest = max(own.highest, event), min(own.lowest, event)
                    own.event_square += kept * cell.n * event**2
                    own.part += kept * cell.n * part
                    own.part_square += kept * cell.n * part**2
    return count


@kernel(allocates=False, forceinline=True)
def _add(own: Record, layer: int, x: float, n: float, makeup: float) -> None:
    own.x[layer] += x
    own.n[layer] += n
    own.makeup[layer] += makeup


@kernel(allocates=False)
def clear(scope: Record, channels: Record, bucket: int) -> None:
    """Starts a scope's sums for `bucket`."""
    scope.touched = bucket
    for own in channels:
        own.events, own.largest_cell, own.highest, own.lowest = 0.0, 0.0, -math.inf, math.inf
        own.covered = own.above = own.part = own.part_square = own.event_square = 0.0
        own.hosted = own.host_level = own.host_variety = own.host_noise = 0.0
        for layer in range(2):
            own.x[layer] = own.n[layer] = own.makeup[layer] = 0.0


@kernel(allocates=False)
def gather_quantiles(
    rules: Record, cells: Record, lookup: Lookup, scopes: Record, sums: Record, rows: np.ndarray
) -> None:
    """Goes through cells in rising order, and makes each scope's `x / n` its quantile.

    `makeup`, which a quantile does not use, counts the events on the way.
    """
    for cell in cells:
        cover = find_rows(cell, lookup, rows)
        for row in rows:
            if row != NONE:
                own = sums[row, 0]
                own.above += cell.n * (
                    cell.x > cell.n * scopes[row].bound and cover <= scopes[row].depth
                )
                for layer in range(SEEN if cover <= scopes[row].depth else ALL, 2):
                    if own.makeup[layer] < rules.quantile * own.n[layer]:
                        own.x[layer] = own.n[layer] * cell.x / cell.n
                    own.makeup[layer] += cell.n


@kernel(allocates=False)
def add_empty(scopes: Record, sums: Record, bucket: int, touched: np.ndarray, count: int) -> int:
    """For a volume, no events is a value too. Returns how many scopes are now touched."""
    for row in range(len(scopes)):
        scope = scopes[row]
        if scope.tier != NONE and scope.touched != bucket and not scope.is_idle:
            clear(scope, sums[row], bucket)
            touched[count], count = row, count + 1
    return count


@kernel(allocates=False)
def note_spread(scope: Record, own: Record) -> None:
    """Learns how far a scope's parts, and its events, differ within a bucket."""
    n = own.n[SEEN]
    if n > 0:
        variety = max(own.part_square / n - (own.part / n) ** 2, 0.0)
        scatter = max(own.event_square / n - ((own.x[SEEN] - own.makeup[SEEN]) / n) ** 2, 0.0)
        gain = 1 / min(scope.visits / 4 + 1, _ARRIVALS)
        scope.variety += gain * (variety - scope.variety)
        scope.scatter += gain * (scatter - scope.scatter) * (scope.depth == 0 and n > 1)


@kernel(allocates=False)
def note_arrivals(scope: Record, own: Record) -> None:
    """Learns how a scope's events come."""
    if own.events > 0:
        gap = scope.touched - scope.last_visit
        if scope.visits > 1:
            is_uneven = own.events != scope.last_events or gap != scope.last_gap
            gain = 1 / min(scope.visits, _ARRIVALS)
            scope.uneven += gain * (is_uneven - scope.uneven)
            scope.irregularity = min(max(2.5 * scope.uneven - 0.5, 0.0), 1.0)
        scope.last_events, scope.last_gap, scope.last_visit = own.events, gap, scope.touched
        scope.usual_cell = max(own.largest_cell, (scope.usual_cell + own.largest_cell) / 2)
        n = own.n[SEEN]
        if n > 0:
            scope.lately += (own.x[SEEN] / n - scope.lately) / min(scope.visits + 1, FIRST)
        scope.events, scope.visits = scope.events + own.events, scope.visits + 1


@kernel(allocates=False)
def count_over_cap(rules: Record, cells: Record, lookup: Lookup, tiers: Record) -> None:
    """Counts the events whose value of a field is not watched."""
    for column in range(1, rules.fields + 1):
        for cell in cells:
            code = code_of(cell, lookup.members, column)
            if code != NONE and lookup.codes[code].row == NONE:
                tiers[column].over_cap += int(cell.events)
