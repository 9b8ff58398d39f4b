import gc

import numpy as np
import pytest

from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.engine.tracking.trackers import Trackers
from shiftwatch_agents.web.history import History
from tests.web.streams import MARKUP, START, draw, events, feed, monitor


def observed(history, watched):
    return Trackers(watched, history.observe(watched))


def row_of(trackers, key):
    return int(trackers.index.rows(StringColumn.of([str(key)]))[0])


def series_of(trackers, key):
    return trackers.observer.series(trackers, row_of(trackers, key))


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("rate", {}),
        ("mix", {}),
        ("level", {}),
        ("rate", {"options": {"false_alarm_every": "30d"}, "expire_after": "10m"}),
    ],
)
def test_no_result_changes_even_when_keys_fight_for_room(kind, settings):
    keys = np.random.default_rng(1).zipf(1.3, 40_000) % 300
    given = events(keys, draw(kind, np.arange(len(keys)) // 7000 % 2))
    watched = monitor(kind, **settings)
    plain, seen = Trackers(watched), observed(History(32), watched)
    expected = feed(plain, given)
    assert len(expected) > 20
    assert feed(seen, given) == expected
    rows = plain.index.all_rows()
    assert seen.estimates(rows) == plain.estimates(rows)


def test_points_are_the_estimates_of_their_moments():
    keys = np.arange(3000) % 3
    given = events(keys, draw("level", np.zeros(3000)))
    trackers, plain = observed(History(32), monitor("level")), Trackers(monitor("level"))
    assert not feed(trackers, given)
    series = series_of(trackers, 1)
    assert len(series.events) > 30
    own, (line,), done = given.take(keys == 1), series.lines, 0
    for at, count in enumerate(series.events):
        plain.apply(own.take(slice(done, done := count)))
        (now,) = plain.estimates(np.array([0]))
        assert (line.estimate[at], line.low[at], line.high[at]) == (now.estimate, now.low, now.high)
        assert series.times[at] * 1000 == own.times[count - 1]


def test_short_spikes_outlive_the_thinning():
    at = np.arange(300_000)
    trackers = observed(History(32), monitor())
    feed(trackers, events(at * 0, draw("rate", at % 10_000 >= 9850)), batch=700)
    series = series_of(trackers, 0)
    assert len(series.events) <= 512
    counts, estimates = np.array(series.events), np.array(series.lines[0].estimate)
    assert (np.diff(counts) > 0).all()
    for end in range(10_000, 300_001, 10_000):
        assert estimates[(counts > end - 150) & (counts <= end + 100)].max() > 0.3
        assert np.interp(end - 2000, counts, estimates) < 0.12


def test_a_late_key_gets_a_history_by_changing_or_being_looked_at():
    trackers = observed(History(32), monitor())
    feed(trackers, events(range(500), np.zeros(500)))
    assert series_of(trackers, 0) and not series_of(trackers, 400)
    (output,) = feed(trackers, events([400] * 1000, draw("rate", np.arange(1000) > 500)), 50)
    series = series_of(trackers, 400)
    assert (series.events[0], series.events[-1]) == (output.record.events, 1001)
    assert len(series.events) > 8

    trackers.observer.watch(trackers, row_of(trackers, 300))
    keys = np.arange(100_000) % 250
    assert len(feed(trackers, events(keys, draw("rate", np.arange(len(keys)) > 70_000)))) > 200
    assert series_of(trackers, 300)


def test_a_small_monitor_keeps_its_keys_beside_a_large_one():
    history = History(32)
    large, small = observed(history, monitor()), observed(history, monitor())
    feed(large, events(range(5000), np.zeros(5000)))
    feed(small, events("abc", np.zeros(3)))
    assert all(series_of(small, key) for key in "abc")
    assert sum(bool(series_of(large, key)) for key in range(5000)) == 16 - 3


def test_a_partition_that_leaves_gives_its_room_back():
    history = History(32)
    leaving, staying = observed(history, monitor()), observed(history, monitor())
    feed(leaving, events(range(16), np.zeros(16)))
    del leaving
    gc.collect()
    feed(staying, events(range(16), np.zeros(16)))
    assert all(series_of(staying, key) for key in range(16))


def test_a_new_key_in_an_expired_row_inherits_nothing():
    trackers = observed(History(32), monitor(expire_after="1h"))
    feed(trackers, events(["old"] * 100, np.ones(100)))
    trackers.sweep(START + 7200 * SECOND)
    feed(trackers, events(["new"] * 200, np.zeros(200)))
    assert row_of(trackers, "new") == 0
    assert max(series_of(trackers, "new").lines[0].estimate) < 0.5


def test_a_mix_follows_a_category_that_becomes_large():
    trackers = observed(History(32), monitor("mix"))
    feed(trackers, events([0] * 4000, draw("mix", np.arange(4000) > 3000)))
    lines = {line.category: line for line in series_of(trackers, 0).lines}
    assert lines[MARKUP].estimate[-1] == pytest.approx(0.7, abs=0.06)
