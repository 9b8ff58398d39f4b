"""Silence, expiry, the cap on keys, and budgets given as a span."""

import random
from itertools import islice

import msgspec
import pytest

from shiftwatch_agents.engine.columns.times import SECOND, rfc3339
from shiftwatch_agents.engine.monitor import Monitor, MonitorConfig
from tests.support.engine import Run, monitor
from tests.support.shops import START, monitors_for, payments

YEAR = 365 * 86_400


def ticks(key, start, stop, step=1):
    return [{"key": key, "v": 0, "at": START + second} for second in range(start, stop, step)]


def in_order(*streams):
    return sorted((event for stream in streams for event in stream), key=lambda event: event["at"])


def told(run):
    return [(record.type, record.key) for record in run.records]


def test_silence_is_told_when_overdue_and_again_on_return():
    run = Run(monitor(silence=True)).feed(in_order(ticks("a", 0, 100), ticks("b", 0, 200)))
    assert told(run) == [("silence", "a")]
    assert run.records[0].started_at == rfc3339((START + 99) * SECOND)
    run.feed(in_order(ticks("a", 200, 210), ticks("b", 200, 210)))
    assert told(run) == [("silence", "a"), ("return", "a")]


def test_each_key_is_judged_by_its_own_rhythm():
    streams = ticks("hourly", 0, 150_000, 3600), ticks("busy", 0, 153_000, 10)
    assert told(Run(monitor(silence=True)).feed(in_order(*streams), 500)) == []


def runs_of_a_job(period, jitter, numbers):
    chance = random.Random(period)
    times = (START + n * period + chance.uniform(-jitter, jitter) * period for n in numbers)
    return [{"key": "job", "v": 0, "at": at} for at in times]


@pytest.mark.parametrize(("period", "jitter"), [(10, 0), (3600, 0.01), (86_400, 0.1)])
def test_a_punctual_job_that_misses_one_run_is_reported_before_its_next(period, jitter):
    missed = [22, 30, 200]
    job = runs_of_a_job(period, jitter, (n for n in range(400) if n not in missed))
    run = Run(monitor(silence=True)).feed(job)
    assert told(run) == [("silence", "job"), ("return", "job")] * len(missed)
    for number, silence in zip(missed, run.records[::2], strict=True):
        due, next_due = (START + (number + late) * period for late in (jitter, 1 - jitter))
        assert rfc3339(int(due * SECOND)) < silence.detected_at < rfc3339(int(next_due * SECOND))


@pytest.mark.parametrize(
    "numbers",
    [[n for n in range(1000) if n % 24 != 23], [*range(100), *range(100, 1000, 2)]],
    ids=["skips one run a day", "now runs half as often"],
)
def test_a_run_that_is_always_missed_becomes_usual(numbers):
    run = Run(monitor(silence=True)).feed(runs_of_a_job(3600, 0.01, numbers))
    assert told(run) == [("silence", "job"), ("return", "job")] * 2


def test_random_arrivals_are_no_silence():
    chance, events = random.Random(1), []
    for key in range(100):
        at = START
        events += [
            {"key": str(key), "v": 0, "at": (at := at + chance.expovariate(0.1))}
            for _ in range(500)
        ]
    busy_until = min(event["at"] for event in events[499::500])
    events = [event for event in in_order(events) if event["at"] < busy_until]
    assert told(Run(monitor(silence=True)).feed(events, 1000)) == []


def test_a_key_refreshed_just_in_time_survives():
    streams = ticks("saved", 0, 300, 59), ticks("gone", 0, 1), ticks("clock", 0, 300)
    run = Run(monitor(expire_after="60s")).feed(in_order(*streams), 7)
    assert {key: each.events for key, each in run.estimates.items()} == {"saved": 6, "clock": 300}
    assert run.trackers.take_unsaved()[1] == [b"gone"]


def test_an_expired_key_starts_afresh():
    run = Run(monitor(expire_after="60s")).feed(ticks("a", 0, 50) + ticks("a", 200, 203))
    assert run.estimates["a"].events == 3


@pytest.mark.parametrize("batch_size", [1, 1000])
def test_one_date_far_ahead_leaves_other_keys_alone(batch_size):
    events = in_order(ticks("a", 0, 100), ticks("b", 0, 100))
    events.insert(120, {"key": "wrong", "v": 0, "at": START + 70 * YEAR})
    run = Run(monitor(silence=True, expire_after="1h")).feed(events, batch_size)
    assert told(run) == []
    assert run.estimates["a"].events == run.estimates["b"].events == 100


def test_the_cap_refuses_new_keys_and_keeps_the_old():
    ids = [{"key": f"id-{n}", "v": 0, "at": START + n} for n in range(1000)]
    run = Run(monitor(max_keys=10)).feed(in_order(ticks("a", 0, 1000), ids), 300)
    assert (len(run.estimates), run.estimates["a"].events, run.trackers.over_cap) == (10, 1000, 991)


def test_a_span_is_a_budget_in_each_keys_own_events():
    span = monitor(options={"false_alarm_every": "1000s"})
    for step in (1, 10):
        run = Run(span).feed(ticks("a", 0, 50_000, step))
        assert run.trackers.expected_alarms == pytest.approx(50, rel=0.05)


def test_a_new_key_says_that_it_is_warming_up():
    estimates = Run(monitor()).feed(ticks("old", 0, 500) + ticks("new", 500, 501)).estimates
    assert (estimates["old"].warming_up, estimates["new"].warming_up) == (False, True)


def test_a_change_says_since_when_across_a_night():
    night = [{"key": "a", "v": 1, "at": START + 50_000 + second} for second in range(100)]
    (change,) = Run(monitor()).feed(ticks("a", 0, 1000) + night).records
    assert change.started_at == rfc3339((START + 50_000) * SECOND)


@pytest.mark.parametrize("batch_size", [97, 2500])
def test_results_do_not_depend_on_where_batches_end(batch_size):
    configs = msgspec.convert(monitors_for("t"), dict[str, MonitorConfig]).items()
    monitors, events = (
        [Monitor(*each) for each in reversed(configs)],
        list(islice(payments(3), 16_000)),
    )
    whole, cut = Run(*monitors).feed(events), Run(*monitors).feed(events, batch_size)
    assert len(whole.records) > 50
    assert sorted(cut.records, key=lambda r: r.id) == sorted(whole.records, key=lambda r: r.id)
    assert cut.estimates == whole.estimates
