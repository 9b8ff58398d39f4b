"""Judges bucket after bucket, until something needs a closer look."""

import numpy as np

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.incidents import gather as gathering
from shiftwatch_agents.engine.incidents.lookup import Lookup
from shiftwatch_agents.engine.incidents.priors import learn_effects
from shiftwatch_agents.engine.incidents.retries import find_retries
from shiftwatch_agents.engine.incidents.state import FREE, HISTORY, NONE, ROOT, SOLE, Arrays
from shiftwatch_agents.engine.incidents.step import step
from shiftwatch_agents.engine.incidents.sums.cells import BOTH, KEY_SLOTS
from shiftwatch_agents.engine.incidents.tuning import WARM_UP

DONE, NEWCOMERS, ALARM = range(3)


@kernel(allocates=False)
def scan(
    state: Arrays,
    cells: Record,
    lookup: Lookup,
    nominees: np.ndarray,
    touched: np.ndarray,
    scores: np.ndarray,
    end: int,
    utc_offset: float,
) -> int:
    """Goes on from `progress.bucket` to before `end`, or to just after an alarm.

    It stops before a bucket with scopes or categories that should be watched from then on.
    """
    rules, progress, scopes = state.rules[0], state.progress[0], state.scopes
    while progress.bucket < end:
        bucket, first = progress.bucket, progress.cell
        last = first
        while last < len(cells) and cells[last].bucket == bucket:
            last += 1
        own = cells[first:last]
        if progress.admitted != bucket:
            progress.admitted = bucket
            progress.nominees = gathering.nominate(
                own, lookup.members, lookup.codes, state.tiers, state.candidates, nominees
            )
            if progress.nominees or _has_new_category(rules, own, lookup):
                return NEWCOMERS
        find_retries(rules, progress, own, lookup, scopes)
        count = gathering.gather(
            rules, progress, own, lookup, state.tiers, scopes, state.series, touched
        )
        if rules.quantile > 0:
            gathering.gather_quantiles(
                rules, progress, own, lookup, scopes, state.series, state.views
            )
        if rules.is_volume:
            count = _touch_all(state, bucket, touched)
        # In a crowded bucket a key shares its sums with others, so only the busiest are judged.
        is_crowded = last > first and cells[first].role != BOTH
        thinnest = 10 * scopes[ROOT].traffic / KEY_SLOTS if is_crowded else 0.0
        local = (bucket + 0.5) * rules.bucket_seconds + utc_offset
        progress.score = 0.0
        for depth in range(3):  # a scope borrows its cycles from wider ones
            for row in touched[:count]:
                tier = scopes[row].tier
                is_key = tier == len(state.tiers) - 1
                if depth != (0 if row == ROOT else 1 if tier <= rules.fields or is_key else 2):
                    continue
                if is_key and scopes[row].traffic < thinnest:
                    scopes[row].touched = NONE
                    continue
                for channel in range(rules.channels):
                    step(state, row, channel, local, scores)
        if count > 2 and not rules.is_volume:
            learn_effects(state, touched[:count])
        progress.root_shapes[bucket % HISTORY] = state.series[ROOT, 0].shape
        progress.bucket, progress.cell = bucket + 1, last
        progress.judged += count > 0
        if progress.score > 1 and progress.judged > WARM_UP:
            return ALARM
        if not rules.is_volume:
            progress.bucket = min(cells[last].bucket, end) if last < len(cells) else end
    return DONE


@kernel(allocates=False)
def _has_new_category(rules: Record, cells: Record, lookup: Lookup) -> bool:
    found = False
    if rules.has_room_for_category:
        for cell in cells:
            found |= lookup.channels[cell.category] == NONE
    return found


@kernel(allocates=False)
def _touch_all(state: Arrays, bucket: int, touched: np.ndarray) -> int:
    """For a volume, no events is a value too."""
    count = 0
    for row in range(len(state.scopes)):
        scope = state.scopes[row]
        if scope.tier != NONE and (scope.born < bucket or state.progress[0].judged == 0):
            if scope.touched != bucket:
                gathering.clear(scope, state.series[row], bucket)
            scope.counted[FREE] = scope.n[FREE]
            scope.n[FREE], scope.n[SOLE] = scope.exposure[FREE], scope.exposure[SOLE]
            touched[count] = row
            count += 1
    return count
