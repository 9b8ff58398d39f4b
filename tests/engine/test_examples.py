"""`incidents.examples`: quotes of bad events in an incident's scopes."""

import numpy as np
import pytest

from benchmarks.incidents.traffic import HOUR, MONDAY, Traffic, monitor_of
from shiftwatch import ShiftwatchError
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.engine.incidents.examples import MOST_EXAMPLES, SLOTS
from shiftwatch_agents.engine.incidents.sums.summer import Summer, contents_of
from shiftwatch_agents.engine.incidents.tracker import IncidentTracker

COUNT = 60_000
CHANCE, SECONDS = np.random.default_rng(2), np.arange(COUNT) * 4 * HOUR / COUNT
BANKS, SHOPS, DRAWS = (
    CHANCE.integers(4, size=COUNT),
    CHANCE.integers(9, size=COUNT),
    CHANCE.random(COUNT),
)
IS_DUE = (SECONDS >= 3 * HOUR) & (SECONDS < 3.4 * HOUR)
NOISE = CHANCE.normal(0, 10, COUNT)
IDS = StringColumn.of(map(str, range(COUNT)))


def watched(kind, **settings):
    return monitor_of(kind, {"by": "bank", "examples": "trace", **settings}, key="shop")


def summed(summer, monitor, values, rows):
    found = Traffic(MONDAY + SECONDS, values, {"bank": BANKS}, SHOPS).extracted(monitor, rows)
    summer.add(found._replace(quoted=[IDS.take(rows)] * len(monitor.quoted)))
    return summer.take()


def judged(monitor, values, batch=COUNT, senders=1, stop=COUNT):
    """With several senders, the tracker is also saved and restored after each batch."""
    summers, tracker, records = (
        [Summer(monitor) for _ in range(senders)],
        IncidentTracker(monitor),
        [],
    )
    for start in range(0, stop, batch):
        rows = np.random.default_rng(start).permutation(np.arange(start, min(start + batch, stop)))
        for summer, own in zip(summers, np.array_split(rows, senders), strict=True):
            for part in summed(summer, monitor, values, own):
                tracker.receive(part)
        records += tracker.close(round((MONDAY + SECONDS[rows.max()]) * SECOND))
        if senders > 1:
            saved, tracker = tracker.save(), IncidentTracker(monitor)
            tracker.restore(saved)
    return records, tracker


def quoted(record):
    return [int(each["trace"]) for each in record.examples]


@pytest.mark.parametrize("sort", ["failures", "successes", "slow", "fast", "mix"])
def test_they_are_bad_events_in_its_scope_whatever_the_batches(sort):
    is_inside = SHOPS == 2 if sort in ("successes", "slow") else BANKS == 1
    is_bad = np.where(is_inside & IS_DUE, 0.7, 0.02 * (sort not in ("slow", "fast"))) > DRAWS
    kind, values = {
        "failures": ("rate", is_bad),
        "successes": ("rate", ~is_bad),
        "slow": ("level", np.where(is_bad, 900, 100) + NOISE),
        "fast": ("level", np.where(is_bad, -50, 100) + NOISE),
        "mix": ("mix", np.where(is_bad, 9, np.arange(COUNT) % 3)),
    }[sort]
    records, _ = judged(watched(kind), values)
    assert records[-1].state == "resolved" and records[-1].examples == records[-2].examples
    for record in records:
        assert len({*quoted(record)}) == 3 and (is_bad & is_inside & IS_DUE)[quoted(record)].all()
    assert judged(watched(kind), values, batch=4567, senders=3)[0] == records


def test_an_open_incident_shows_its_latest_ones():
    failed = np.where((BANKS == 1) & IS_DUE, 0.7, 0.02) > DRAWS
    records, tracker = judged(watched("rate"), failed, stop=SECONDS.searchsorted(3.3 * HOUR + 30))
    [detail] = tracker.details()
    assert detail.incident == records[-1] == tracker.status().open[0]
    assert {*SECONDS[quoted(detail.latest)] // 60} == {3.3 * 60 - 1}
    assert tracker.mark(detail.incident.id, "not_a_fault")[0].examples == records[-1].examples


def test_a_bucket_sends_few_however_many_events_and_keys_it_has():
    monitor, count = monitor_of("level", {"examples": "trace", "direction": "up"}, key="k"), 0
    events, summer = Traffic(np.full(COUNT, MONDAY), DRAWS, keys=np.arange(COUNT)), Summer(monitor)
    for rows in np.array_split(np.arange(COUNT), 20):
        summer.add(events.extracted(monitor, rows)._replace(quoted=[IDS.take(rows)]))
        sizes = [len(each.cells) for each in map(contents_of, summer.take()) if each.quoted]
        assert sum(sizes) <= MOST_EXAMPLES * SLOTS
        count += sum(sizes)
    assert MOST_EXAMPLES * SLOTS < count < 4 * MOST_EXAMPLES * SLOTS


def test_without_the_setting_nothing_is_quoted():
    monitor = watched("rate", examples=[])
    parts = summed(Summer(monitor), monitor, DRAWS < 0.5, np.arange(1000))
    assert parts and not any(contents_of(part).quoted for part in parts)


def test_what_cannot_be_quoted_is_refused():
    with pytest.raises(ShiftwatchError, match="at most 4 fields"):
        watched("rate", examples=[*"abcde"])
    with pytest.raises(ShiftwatchError, match="reads totals"):
        monitor_of("volume", {"examples": "id"}, counter=True)
