"""Judges bucket after bucket, until something needs a closer look."""

from typing import NamedTuple

import numpy as np

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.incidents.calendar import Day
from shiftwatch_agents.engine.incidents.constants import FIRST
from shiftwatch_agents.engine.incidents.forecast.starting import find_hosts
from shiftwatch_agents.engine.incidents.likelihood import linked
from shiftwatch_agents.engine.incidents.model import Arrays
from shiftwatch_agents.engine.incidents.rules import GAUSSIAN, NONE, ROOT
from shiftwatch_agents.engine.incidents.scopes import gather
from shiftwatch_agents.engine.incidents.scopes.frame import Lookup
from shiftwatch_agents.engine.incidents.scopes.makeup import learn_effects
from shiftwatch_agents.engine.incidents.scopes.state import ALL, SEEN
from shiftwatch_agents.engine.incidents.scopes.watchlist import nominate
from shiftwatch_agents.engine.incidents.score.state import TRAIL
from shiftwatch_agents.engine.incidents.step import step
from shiftwatch_agents.engine.incidents.sums.adding import KEY_SLOTS
from shiftwatch_agents.engine.incidents.sums.cells import BOTH

DONE, NEWCOMERS, ALARM = range(3)
_OWN_SLOT = 10  # times the mean slot's events that a key needs, where keys share slots


class Room(NamedTuple):
    """Space to work in, since kernels allocate nothing."""

    nominees: np.ndarray
    touched: np.ndarray
    rows: np.ndarray  # one for each column
    centres: np.ndarray  # one for each channel
    values: np.ndarray


@kernel(allocates=False, nogil=True)
def scan(state: Arrays, cells: Record, lookup: Lookup, room: Room, day: Day, end: int) -> int:
    """Goes on from `progress.bucket` to before `end`, or to just after an alarm.

    It stops before a bucket with scopes or categories that should be watched from then on.
    """
    rules, progress = state.rules[0], state.progress[0]
    while progress.bucket < end:
        bucket, last = progress.bucket, progress.cell
        while last < len(cells) and cells[last].bucket == bucket:
            last += 1
        own = cells[progress.cell : last]
        if progress.nominated != bucket:
            progress.nominated = bucket
            progress.nominees = nominate(own, lookup, state.tiers, state.candidates, room.nominees)
            for cell in own:
                if progress.nominees or lookup.channels[cell.category] == NONE:
                    return NEWCOMERS
        has_alarm = _judge(state, own, lookup, room, day, bucket)
        progress.bucket, progress.cell = bucket + 1, last
        if has_alarm:
            return ALARM
        if not rules.is_volume:  # nothing happens without events
            progress.bucket = min(cells[last].bucket, end) if last < len(cells) else end
    return DONE


@kernel(allocates=False)
def _judge(state: Arrays, cells: Record, lookup: Lookup, room: Room, day: Day, bucket: int) -> bool:
    rules, scopes, sums = state.rules[0], state.scopes, state.sums
    for channel in range(sums.shape[1]):
        room.centres[channel] = linked(rules, state.forecasts[ROOT, channel].flat)
    count = gather.gather(
        rules, cells, lookup, scopes, sums, state.effects, room.centres, room.rows, room.touched
    )
    gather.count_over_cap(rules, cells, lookup, state.tiers)
    for row in room.touched[:count]:  # before quantiles take the place of the sums
        gather.note_spread(scopes[row], sums[row, 0])
    if rules.quantile:
        gather.gather_quantiles(rules, cells, lookup, scopes, sums, room.rows)
    if rules.is_volume:
        count = gather.add_empty(scopes, sums, bucket, room.touched, count)
    touched, has_alarm = room.touched[:count], False
    has_newcomer = False
    for row in touched:
        has_newcomer |= state.forecasts[row, 0].count < FIRST and scopes[row].parents[0] == row
    if has_newcomer and rules.family == GAUSSIAN and not rules.is_volume:
        find_hosts(state, cells, lookup, room.rows)
    is_crowded = len(cells) > 0 and cells[0].role != BOTH
    thinnest = _OWN_SLOT * sums[ROOT, 0].events / KEY_SLOTS if is_crowded else 0.0
    for depth in range(3):  # a scope borrows from wider ones
        for row in touched:
            scope, own = scopes[row], sums[row, 0]
            if depth != (0 if row == ROOT else 1 if scope.parents[0] == row else 2):
                continue
            _extend_trail(state, row, bucket)
            gather.note_arrivals(scope, own)
            if not (scope.depth or scope.exposure < 1 or own.n[SEEN] < own.n[ALL]):
                scope.covered_since = bucket
            if scope.tier == len(state.tiers) - 1 and max(scope.traffic, own.events) < thinnest:
                continue
            for channel in range(sums.shape[1]):
                has_alarm |= step(state, row, channel, day, room.centres[channel], room.values)
    has_centre = scopes[ROOT].visits > 1  # before its first bucket, nothing is usual
    if rules.has_effects and has_centre and count > 2 and not day.is_unusual and not has_alarm:
        learn_effects(rules, state.tiers, scopes, sums, state.effects, room.centres, touched)
    return has_alarm


@kernel(allocates=False, forceinline=True)
def _extend_trail(state: Arrays, row: int, bucket: int) -> None:
    scope = state.scopes[row]
    for channel in range(state.trail.shape[1]):
        own = state.scores[row, channel]
        own.score = own.n = 0.0
        for passed in range(max(scope.trailed + 1, bucket + 1 - TRAIL), bucket + 1):
            state.trail[row, channel, passed % TRAIL].n = 0.0
    scope.trailed = bucket
