"""Situations in which a person on call should be told once, or not at all."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from benchmarks.incidents.traffic import (
    DAY,
    HOUR,
    MINUTE,
    MONDAY,
    Traffic,
    histories,
    monitor_of,
    openings,
    seconds_of,
)

WEEK = 7 * DAY


def delay(record, start):
    return seconds_of(record.at) - start


def office_hours(seconds, zone="UTC"):
    hours, at = np.unique(seconds // HOUR, return_inverse=True)
    local = [datetime.fromtimestamp(hour * HOUR, ZoneInfo(zone)) for hour in hours.tolist()]
    return np.array([each.weekday() < 5 and 9 <= each.hour < 17 for each in local])[at]


@pytest.mark.parametrize("kind", ["volume", "level"])
@pytest.mark.parametrize("noise", [0, 0.05])
def test_of_three_shops_the_one_that_halves_and_the_one_that_stops(kind, noise):
    rng = np.random.default_rng(1)
    seconds = np.repeat(MONDAY + HOUR * np.arange(8 * 7 * 24), 3)
    shops = np.resize(["steady", "halves", "stops"], len(seconds))
    usual = (600 - 400 * np.cos(2 * np.pi * seconds / DAY)) * rng.lognormal(0, noise, len(seconds))
    is_late = seconds >= MONDAY + 4 * WEEK
    usual[is_late] *= np.resize([1, 0.5, 0], is_late.sum())
    monitor = monitor_of(kind, {"bucket": "1h"}, key="shop")
    opened = openings(Traffic(seconds, rng.poisson(usual), keys=shops).run(monitor))
    assert sorted(each.scopes[0]["shop"] for each in opened) == ["halves", "stops"]
    assert all(each.direction == "down" for each in opened)
    assert all(0 < delay(each, MONDAY + 4 * WEEK) <= 9 * HOUR for each in opened)


@pytest.mark.parametrize("per_minute", [None, 40])
def test_logins_that_stop_on_a_tuesday_are_one_incident_through_the_nights(per_minute):
    seconds = MONDAY + MINUTE * np.arange(6 * WEEK // MINUTE)
    stop, back = MONDAY + 4 * WEEK + DAY + 11 * HOUR, MONDAY + 4 * WEEK + 4 * DAY + 9 * HOUR
    seconds = seconds[office_hours(seconds) & ((seconds < stop) | (seconds >= back))]
    if per_minute:
        seconds = np.repeat(seconds, np.random.default_rng(2).poisson(per_minute, len(seconds)))
    records = Traffic(seconds, np.ones(len(seconds))).run(monitor_of("volume", {}, value=None))
    [history] = histories(records)
    assert 0 < delay(history[0], stop) <= 30 * MINUTE
    assert history[-1].outcome == "recovered"
    assert 0 < delay(history[-1], back) <= 30 * MINUTE


@pytest.mark.parametrize("hours", [2, 30])
def test_logs_that_fall_to_a_tenth(hours):
    seconds = MONDAY + np.r_[: hours * HOUR, hours * HOUR : (hours + 50) * HOUR : 10]
    records = Traffic(seconds, np.ones(len(seconds))).run(monitor_of("volume", {}, value=None))
    opened, resolved = records
    assert delay(opened, MONDAY + hours * HOUR) <= 2 * MINUTE
    assert (opened.observed, opened.expected) == pytest.approx((6, 60), rel=0.05)
    assert resolved.outcome == "new_normal"
    assert delay(resolved, seconds_of(opened.at)) == pytest.approx(DAY, abs=MINUTE)


@pytest.mark.parametrize(("hours", "key"), [(12, []), (72, []), (72, "host")])
def test_a_memory_leak_is_one_incident_with_a_few_updates(hours, key):
    seconds = np.repeat(np.arange(0, (hours + 12) * HOUR, 30), 3 if key else 1)
    hosts = np.resize([0, 1, 2] if key else [0], len(seconds))
    leaked = np.maximum(seconds / HOUR - hours, 0) * 150 * (hosts == 0)
    megabytes = np.random.default_rng(3).normal(2000 + leaked, 5)
    traffic = Traffic(MONDAY + seconds, megabytes, keys=hosts if key else None)
    [history] = histories(traffic.run(monitor_of("level", {}, key=key)))
    assert 0 < delay(history[0], MONDAY + hours * HOUR) <= (HOUR if hours > 24 else 2 * HOUR)
    assert [each.state for each in history[1:]] in [["updated"] * count for count in range(1, 6)]
    assert history[-1].scopes == [{"host": "0"} if key else {}]


@pytest.mark.parametrize("as_key", [False, True])
@pytest.mark.parametrize("share", [0.02, 0.3])
def test_a_new_version_that_fails_from_its_first_event_is_named(as_key, share):
    rng = np.random.default_rng(4)
    seconds = np.arange(8 * HOUR)
    versions = rng.choice(["1.0", "1.1"], len(seconds))
    versions[(seconds >= 6 * HOUR) & (rng.random(len(seconds)) < share)] = "2.0"
    failed = rng.random(len(seconds)) < np.where(versions == "2.0", 0.99, 0.01)
    traffic = Traffic(MONDAY + seconds, failed, {"version": versions}, versions if as_key else None)
    monitor = (
        monitor_of("rate", {}, key="version") if as_key else monitor_of("rate", {"by": "version"})
    )
    [history] = histories(traffic.run(monitor))
    assert history[-1].scopes == [{"version": "2.0"}]
    assert delay(history[0], MONDAY + 6 * HOUR) <= 15 * MINUTE
    assert history[0].expected < 0.2


@pytest.mark.parametrize("step", [15, 25, 60])
def test_a_running_total_that_slows_is_an_incident_and_one_that_restarts_is_not(step):
    rng = np.random.default_rng(5)
    seconds = np.repeat(np.arange(0, 10 * HOUR, step), 2).reshape(-1, 2)
    totals = rng.poisson(np.where((seconds >= 8 * HOUR) & [True, False], 10, 100) * step).cumsum(0)
    for restart in (len(totals) // 2, len(totals) * 3 // 4 + 1):
        totals[restart:, 1] -= totals[restart, 1]
    is_read = np.arange(seconds.size) != seconds.size // 3  # and one reading is lost
    hosts = np.resize(["slows", "restarts"], seconds.size)[is_read]
    traffic = Traffic(MONDAY + seconds.ravel()[is_read], totals.ravel()[is_read], keys=hosts)
    [opened] = openings(traffic.run(monitor_of("volume", {}, key="host", counter=True)))
    assert opened.scopes == [{"host": "slows"}]
    assert opened.expected == pytest.approx(6000, rel=0.05)
    assert 0 < delay(opened, MONDAY + 8 * HOUR) <= 2 * MINUTE


def test_a_rate_of_two_running_totals():
    seconds = np.arange(0, 5 * HOUR, 20)
    errors = np.random.default_rng(6).binomial(200, np.where(seconds < 4 * HOUR, 0.01, 0.2))
    traffic = Traffic(
        MONDAY + seconds, errors.cumsum(), out_of=200 * np.arange(1, len(seconds) + 1)
    )
    [opened] = traffic.run(monitor_of("rate", {}, out_of="n", counter=True))
    assert (opened.observed, opened.expected) == pytest.approx((0.2, 0.01), rel=0.3)


@pytest.mark.parametrize("days", [20, 90])
@pytest.mark.parametrize("is_noisy", [False, True])
def test_a_row_a_day_that_halves_for_five_days(days, is_noisy):
    shares = np.r_[[0.8] * days, [0.4] * 5, [0.8] * 20]
    counts = np.random.default_rng(7).binomial(2000, shares) if is_noisy else 2000 * shares
    traffic = Traffic(
        MONDAY + DAY * np.arange(len(shares)), counts, out_of=np.full(len(shares), 2000)
    )
    opened, resolved = traffic.run(monitor_of("rate", {"bucket": "1d"}, out_of="n"))
    assert seconds_of(opened.started_at) == seconds_of(opened.at) - DAY == MONDAY + days * DAY
    assert opened.direction == "down"
    assert (opened.observed, opened.expected) == pytest.approx((0.4, 0.8), abs=0.03)
    assert seconds_of(resolved.ended_at) == MONDAY + (days + 5) * DAY


@pytest.mark.parametrize(
    ("kind", "least", "shops"),
    [
        ("level", "30%", ["small"]),
        ("volume", "30%", ["small"]),
        ("level", 120, []),
        ("volume", 120, []),
        ("level", 0, ["large", "small"]),
    ],
)
def test_min_change_may_be_a_share_of_the_expected_value(kind, least, shops):
    seconds = np.repeat(HOUR * np.arange(400), 2)
    values = np.resize([100, 10_000], len(seconds)) - 50 * (seconds >= 380 * HOUR)
    values = np.random.default_rng(8).normal(values, 2)
    traffic = Traffic(MONDAY + seconds, values, keys=np.resize(["small", "large"], len(seconds)))
    settings = {"bucket": "1h", "min_change": least, "direction": "down"}
    opened = openings(traffic.run(monitor_of(kind, settings, key="shop")))
    assert sorted(each.scopes[0]["shop"] for each in opened) == shops


@pytest.mark.parametrize(("zone", "is_quiet"), [("Europe/Berlin", True), ("UTC", False)])
def test_summer_time_is_no_incident_in_the_right_time_zone(zone, is_quiet):
    seconds = MONDAY + 5 * MINUTE * np.arange(5 * WEEK // (5 * MINUTE))  # it begins on 30 March
    counts = np.random.default_rng(9).poisson(
        np.where(office_hours(seconds, "Europe/Berlin"), 500, 25)
    )
    records = Traffic(seconds, counts).run(monitor_of("volume", {"bucket": "5m", "timezone": zone}))
    late = [each for each in openings(records) if delay(each, MONDAY) > 2 * DAY]
    assert (not late) == is_quiet


@pytest.mark.parametrize("usual", [0.01, 0])
def test_a_rate_that_rises_and_returns_is_one_incident_which_resolves(usual):
    seconds = np.arange(0, 7 * HOUR, 0.5)
    is_bad = (seconds >= 5 * HOUR) & (seconds < 5.5 * HOUR)
    failed = np.random.default_rng(10).random(len(seconds)) < np.where(is_bad, 0.3, usual)
    opened, resolved = Traffic(MONDAY + seconds, failed).run(monitor_of("rate", {}))
    assert (opened.state, opened.started_at, opened.at) == (
        "opened", "2025-03-03T05:00:00Z", "2025-03-03T05:01:00Z",
    )  # fmt: skip
    assert (resolved.id, resolved.outcome, resolved.ended_at, resolved.at) == (
        opened.id, "recovered", "2025-03-03T05:30:00Z", "2025-03-03T05:42:00Z",
    )  # fmt: skip
    assert resolved.observed == pytest.approx(0.3, abs=0.05)
