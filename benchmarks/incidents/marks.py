"""What marks are worth: a person calls each false incident no fault, soon after it has paged."""

from typing import NamedTuple

import numpy as np

from benchmarks.incidents.series import Series, found_windows, pages_of, run, traffic_of
from benchmarks.incidents.traffic import MINUTE, openings, seconds_of
from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.engine.incidents.tracker import IncidentTracker

_REACTION = 15 * MINUTE


class Count(NamedTuple):
    later_false: int  # pages outside every labelled incident, but for each series' first
    found: int


def counts(all_series: list[Series]) -> tuple[Count, Count]:
    """Without marks, and with them."""
    total = np.zeros((2, 2), int)
    for series in all_series:
        plain = run([series], False)
        total += [_count(series, each) for each in (plain, _marked(series, plain))]
    return Count(*total[0]), Count(*total[1])


def _is_false(series: Series, time: int) -> bool:
    return not found_windows(series, series.windows, np.array([time]))


def _count(series: Series, records: list[IncidentRecord]) -> Count:
    pages = pages_of(records, None).own
    false = sum(_is_false(series, each) for each in pages)
    return Count(max(false - 1, 0), found_windows(series, series.windows, pages))


def _marked(series: Series, plain: list[IncidentRecord]) -> list[IncidentRecord]:
    """The person looks whenever a run without marks would have paged."""
    traffic, monitor = traffic_of([series], False)
    tracker, records = IncidentTracker(monitor), []
    for parts, _ in traffic.sums(monitor):
        for part in parts:
            tracker.receive(part)
    looks = [seconds_of(each.at) + _REACTION for each in openings(plain)]
    for time in [*looks, int(series.seconds[-1]) + series.step]:
        records += (new := tracker.close(time * SECOND))
        for record in openings(new):
            if _is_false(series, seconds_of(record.at)):
                records += tracker.mark(record.id, "not_a_fault")
    return records
