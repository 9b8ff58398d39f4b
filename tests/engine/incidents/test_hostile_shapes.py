"""Inputs that must cost no more than they are worth."""

import tracemalloc
from dataclasses import replace

import msgspec
import numpy as np
import pytest

from benchmarks.incidents.traffic import DAY, HOUR, MINUTE, MONDAY, Traffic, monitor_of, openings
from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.columns.strings import StringColumn, join_fields
from shiftwatch_agents.engine.columns.times import LATEST, SECOND
from shiftwatch_agents.engine.incidents.scopes.watchlist import MOST_VALUES
from shiftwatch_agents.engine.incidents.sums import open_buckets
from shiftwatch_agents.engine.incidents.sums.measure import split_keys
from shiftwatch_agents.engine.incidents.sums.summer import Summer, fingerprint_of
from shiftwatch_agents.engine.incidents.tracker import IncidentTracker

pytestmark = pytest.mark.filterwarnings("error")


def failures(by, rng, minutes=200, per_minute=100):
    """The events whose `part` is 1 fail in the last half hour. Gives times, parts and outcomes."""
    seconds = np.linspace(0, minutes * MINUTE, minutes * per_minute, endpoint=False)
    parts = rng.integers(by, size=len(seconds))
    is_bad = (parts == 1) & (seconds >= (minutes - 30) * MINUTE)
    return MONDAY + seconds, parts, rng.random(len(seconds)) < np.where(is_bad, 0.6, 0.02)


def test_a_field_of_ids_is_capped_and_the_rest_goes_on():
    seconds, parts, failed = failures(4, np.random.default_rng(1))
    monitor = monitor_of("rate", {"by": ["request", "part"]})
    tracker = IncidentTracker(monitor)
    traffic = Traffic(seconds, failed, {"request": np.arange(len(parts)), "part": parts})
    assert [each.scopes for each in openings(traffic.run(monitor, tracker))] == [[{"part": "1"}]]
    assert tracker.capped_fields == ["request"]
    assert tracker.over_cap == len(parts) - MOST_VALUES


def test_many_fields_take_no_more_than_the_limits_allow():
    def run(count):
        rng = np.random.default_rng(11)
        seconds, parts, failed = failures(4, rng, minutes=70)
        fields = {f"f{n}": rng.integers(4, size=len(parts)) for n in range(count - 1)}
        traffic = Traffic(seconds, failed, {**fields, "part": parts})
        opened = openings(traffic.run(monitor_of("rate", {"by": [*fields, "part"]})))
        assert [each.scopes for each in opened] == [[{"part": "1"}]]

    def peak(count):
        tracemalloc.start()
        try:
            run(count)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    run(1)  # so that compiling is not counted
    assert max(peak(10), peak(30)) < 2 * peak(7)


def test_an_incident_stays_open_when_more_fields_leave_no_room_for_its_triple():
    rng = np.random.default_rng(12)
    seconds = np.linspace(0, 100 * MINUTE, 40_000, endpoint=False)
    fields = {name: rng.integers(2, size=len(seconds)) for name in "abcdefghij"}
    is_bad = (fields["h"] & fields["i"] & fields["j"] == 1) & (abs(seconds - HOUR) < 10 * MINUTE)
    failed, records, saved = rng.random(len(seconds)) < np.where(is_bad, 0.6, 0.02), [], None
    for by, rows in ([*"hij"], seconds < HOUR), ([*fields], seconds >= HOUR):
        tracker = IncidentTracker(monitor := monitor_of("rate", {"by": by}))
        if saved:
            tracker.restore(saved)
            assert [each.scopes for each in tracker.status().open] == [[{"h": "1", "i": "1"}]]
        traffic = Traffic(MONDAY + seconds[rows], failed[rows], {n: fields[n][rows] for n in by})
        records += traffic.run(monitor, tracker)
        saved = tracker.save()
    assert records[0].scopes == [dict.fromkeys("hij", "1")] and records[-1].outcome == "recovered"
    assert {each.id for each in records} == {records[0].id}


def test_crowded_buckets_still_show_a_field_and_a_busy_key(monkeypatch):
    monkeypatch.setattr(open_buckets, "CROWDED", 100)
    rng = np.random.default_rng(2)
    seconds, parts, failed = failures(4, rng, per_minute=300)
    keys = np.where(rng.random(len(parts)) < 0.1, 0, rng.integers(10**6, size=len(parts)))
    is_bad = (keys == 0) & (abs(seconds - MONDAY - 110 * MINUTE) < 10 * MINUTE)
    traffic = Traffic(seconds, failed | is_bad, {"part": parts}, keys)
    opened = openings(traffic.run(monitor_of("rate", {"by": "part"}, key="user")))
    assert [each.scopes for each in opened] == [[{"user": "0"}], [{"part": "1"}]]


def test_a_missing_value_is_a_value():
    seconds, parts, failed = failures(3, np.random.default_rng(3))
    traffic = Traffic(seconds, failed, {"country": np.array(["DE", "", "FR"])[parts]})
    [opened] = openings(traffic.run(monitor_of("rate", {"by": "country"})))
    assert opened.scopes == [{"country": ""}] and "for no country" in opened.summary


def test_a_scope_may_name_one_field_of_a_key():
    seconds, parts, failed = failures(3, rng := np.random.default_rng(4))
    hosts = rng.choice(["x", "y", "z"], len(parts))
    keys = np.char.add(np.array(["a|", "b\\|c|", "d\\\\|"])[parts], hosts)
    monitor = monitor_of("rate", {}, key=["service", "host"])
    [opened] = openings(Traffic(seconds, failed, keys=keys).run(monitor))
    assert (opened.scopes, opened.keys) == ([{"service": "b|c"}], 3)


def test_keys_split_as_they_were_joined():
    rng = np.random.default_rng(5)
    fields = [
        ["".join(rng.choice(list("a|\\"), rng.integers(4))) for _ in range(300)] for _ in range(3)
    ]
    parts = split_keys(join_fields([StringColumn.of(each) for each in fields]), 3)
    assert [part.to_strings() for part in parts] == fields


@pytest.mark.parametrize("kind", ["rate", "level", "volume"])
@pytest.mark.parametrize("strays", [[0], [0, 10**8], [-6 * 10**10]])
def test_ancient_dates_cost_nothing(kind, strays):
    seconds = MONDAY + np.arange(0, 4 * HOUR, 2)
    values = np.where(seconds >= MONDAY + 3 * HOUR, 1.0, 0.0 if kind == "rate" else 0.1)
    traffic = Traffic(np.r_[strays, seconds], np.r_[[0.0] * len(strays), values])
    [opened] = traffic.run(monitor_of(kind, {}))
    assert opened.at == "2025-03-03T03:01:00Z"


SLIGHT = pytest.mark.xfail(
    strict=True, reason="docs/how-it-works/incidents.md, where it loses: a slight fall"
)


@pytest.mark.parametrize("kind", ["rate", pytest.param("volume", marks=SLIGHT)])
def test_closing_thousands_of_empty_years_ends(kind):
    seconds, _, failed = failures(2, np.random.default_rng(6))
    monitor = monitor_of(kind, {}, value="v" if kind == "rate" else None)
    tracker = IncidentTracker(monitor)
    records = Traffic(seconds, failed).run(monitor, tracker) + tracker.close(LATEST)
    assert records[-1].outcome == "new_normal" and not tracker.status().open


def test_late_events_are_counted_and_change_nothing():
    seconds, _, failed = failures(2, np.random.default_rng(7))
    monitor, traffic = monitor_of("rate", {}), Traffic(seconds, failed)
    tracker = IncidentTracker(monitor)
    traffic.run(monitor, tracker)
    saved = tracker.save()
    assert traffic.run(monitor, tracker) == []
    assert (tracker.late, tracker.save()) == (len(seconds), saved)


def test_sums_dated_far_ahead_are_dropped_beyond_a_limit(monkeypatch):
    monkeypatch.setattr(open_buckets, "_MOST_WAITING", 20_000)
    monitor = monitor_of("rate", {})
    tracker = IncidentTracker(monitor)
    for parts, _ in Traffic(MONDAY + DAY * np.arange(150_000), np.ones(150_000)).sums(monitor):
        for part in parts:
            tracker.receive(part)
    assert tracker.over_cap > 50_000 and len(tracker.save()) < 1_000_000


@pytest.mark.parametrize("kind", ["level", "volume"])
@pytest.mark.parametrize("keys", [1, 3])
@pytest.mark.parametrize(
    ("usual", "noise", "bad"),
    [(0, 0, 5), (7, 0, 9), (-50, 2, -90), (0, 1, 30), (1e-12, 1e-14, 3e-12), (1e15, 1e13, 1e14)],
)
def test_values_of_any_size_and_sign(kind, keys, usual, noise, bad):
    seconds = np.repeat(MINUTE * np.arange(400), keys)
    values = np.random.default_rng(8).normal(np.where(seconds >= 380 * MINUTE, bad, usual), noise)
    traffic = Traffic(MONDAY + seconds, values, keys=np.arange(len(seconds)) % keys)
    [opened] = openings(traffic.run(monitor_of(kind, {}, key="k")))
    assert opened.started_at == "2025-03-03T06:20:00Z" and opened.scopes == [{}]
    assert opened.observed == pytest.approx(bad * (keys if kind == "volume" else 1), rel=0.2, abs=0)


def test_one_absurd_value_blinds_nothing():
    values = np.random.default_rng(9).normal(100, 2, 4000)
    values[2000], values[3000:3010] = 1e30, 200
    records = Traffic(MONDAY + MINUTE * np.arange(4000), values).run(monitor_of("level", {}))
    assert [each.state for each in records] == ["opened", "resolved"] * 2


def test_sums_fit_in_a_kafka_record():
    monitor = monitor_of("rate", {"by": "url"}, key="k")
    texts = np.char.add(np.arange(1500).astype(str), "x" * 3000)
    [(parts, _)] = Traffic(np.full(1500, MONDAY), np.ones(1500), {"url": texts}, texts).sums(
        monitor
    )
    assert len(parts) > 5 and max(map(len, parts)) < 800_000
    assert Summer(monitor).take() == []


def test_the_fingerprint_follows_only_what_changes_the_sums():
    def of(**settings):
        return fingerprint_of(monitor_of("level", settings))

    assert of() == of(by="a", direction="up", min_change=3, false_alarm_every="1y")
    assert len({of(), of(bucket="5m"), of(quantile=0.9)}) == 3


def test_new_settings_apply_to_saved_state():
    seconds, _, failed = failures(2, np.random.default_rng(10))
    traffic, early = Traffic(seconds, failed), seconds < MONDAY + 2 * HOUR
    first = IncidentTracker(monitor_of("rate", {}))
    replace(traffic, seconds=seconds[early], values=failed[early]).run(
        monitor_of("rate", {}), first
    )
    for direction, count in [("up", 1), ("down", 0)]:
        tracker = IncidentTracker(monitor := monitor_of("rate", {"direction": direction}))
        tracker.restore(first.save())
        assert not tracker.status().is_learning
        assert len(traffic.run(monitor, tracker)) == count


def test_state_of_a_later_layout_is_refused():
    tracker = IncidentTracker(monitor_of("rate", {}))
    assert tracker.close(MONDAY * SECOND) == [] and tracker.status().is_learning
    with pytest.raises(InvalidInput, match="a newer Shiftwatch"):
        tracker.restore(msgspec.msgpack.encode([99]))
