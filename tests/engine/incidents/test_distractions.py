"""Things that are no fault, and must not hide one either."""

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.incidents.fleets import Fleet
from benchmarks.incidents.traffic import DAY, MINUTE, MONDAY, Traffic, monitor_of, openings
from tests.engine.incidents.test_life_cycle import BY, START, Payments, minute_of


@pytest.mark.parametrize("kind", ["rate", "volume"])
def test_retries_neither_open_an_incident_nor_delay_one(kind):
    p = Payments(minutes=400)
    is_bad = p.during(0, 40) & (p.processor == "a")
    failed = p.rng.random(len(p.minute)) < np.where(is_bad, 0.5, 0.02)
    rows = np.flatnonzero(~is_bad | (kind == "rate"))
    again = p.rng.choice(np.flatnonzero(failed & ~is_bad & (p.minute > 30)), 30)
    traffic = p.traffic(failed | (kind == "volume"), np.sort(np.r_[rows, np.repeat(again, 40)]))
    watched = monitor_of(kind, BY, key="merchant", value="v" if kind == "rate" else None)
    [opened] = openings(traffic.run(watched))
    assert opened.scopes == [{"processor": "a"}] and 0 < minute_of(opened.opened_at) <= 3


def test_a_key_that_goes_on_flooding_is_an_incident():
    p = Payments(minutes=400)
    p.merchant[p.merchant == 7] = 8
    p.merchant[np.flatnonzero(np.diff(p.minute))] = 7  # once a minute
    again = np.flatnonzero(p.during(0, 30) & (p.merchant == 7))
    rows = np.sort(np.r_[np.arange(len(p.minute)), np.repeat(again, 60)])
    watched = monitor_of("volume", BY, key="merchant", value=None)
    [opened] = openings(p.traffic(np.ones(len(p.minute)), rows).run(watched))
    assert opened.scopes == [{"merchant": "7"}] and 0 < minute_of(opened.opened_at) <= 3


def test_a_surge_of_many_keys_for_one_bucket_is_an_incident():
    minute, key = np.divmod(np.arange(400 * 50), 50)
    rows = np.repeat(np.arange(len(key)), np.where(minute == 300, 10, 1))
    traffic = Traffic(MONDAY + MINUTE * minute[rows], np.ones(len(rows)), {}, key[rows])
    [opened] = openings(traffic.run(monitor_of("volume", {}, key="merchant", value=None)))
    assert (opened.scopes, opened.observed, minute_of(opened.opened_at)) == ([{}], 500, 1)


def test_one_absurd_value_of_a_level_opens_nothing():
    p = Payments(per_minute=8)
    values = p.rng.lognormal(3, 0.3, len(p.minute))
    values[np.flatnonzero(p.minute == 300)[0]] = 1e12
    assert p.traffic(values).run(monitor_of("level", BY, key="merchant")) == []


def test_large_orders_of_thin_keys_open_nothing():
    rng = np.random.default_rng(3)
    seconds = MONDAY + np.sort(rng.integers(4 * DAY, size=8000))
    traffic = Traffic(seconds, rng.lognormal(3, 1.2, 8000), {}, rng.zipf(1.3, 8000) % 40)
    assert traffic.run(monitor_of("volume", {}, key="merchant")) == []


@pytest.mark.parametrize(("regions", "incidents"), [("abc", 3), ("aaa", 2)])
def test_faults_at_one_time_of_day_become_usual_only_in_one_place(regions, incidents):
    rng = np.random.default_rng(5)
    minute = np.repeat(np.arange(0, 5 * 1440, 5), 200)
    region = rng.choice(list("abcd"), len(minute))
    is_bad = np.zeros(len(minute), bool)
    for day, name in enumerate(regions, 2):
        is_bad |= (minute // 30 == day * 48 + 20) & (region == name)
    values = rng.lognormal(3, 0.3, len(minute)) * np.where(is_bad, 5, 1)
    watched = monitor_of("level", {"by": ["region"], "bucket": "5m", "quantile": 0.9})
    opened = openings(Traffic(MONDAY + MINUTE * minute, values, {"region": region}).run(watched))
    assert [each.scopes for each in opened] == [[{"region": r}] for r in regions[:incidents]]


@pytest.mark.parametrize("first_hour", [2, 13, 21])
def test_a_sharp_cycle_is_learnt_whenever_the_monitor_starts(first_hour):
    rng, start = np.random.default_rng(7), 4 * 1440 + 60 * first_hour  # on a Friday
    minutes = np.arange(start, start + 12 * 1440)
    pace = np.where(abs(minutes % 1440 - 780) < 360, 60, 12) * np.where(
        minutes // 1440 % 7 > 4, 0.8, 1
    )
    faults = [14 * 1440 + 600, 15 * 1440 + 120]
    for first in faults:
        pace[(minutes >= first) & (minutes < first + 60)] *= 0.3
    seconds = MONDAY + MINUTE * np.repeat(minutes, rng.poisson(pace))
    opened = openings(
        Traffic(seconds, np.ones(len(seconds))).run(monitor_of("volume", {}, value=None))
    )
    late = [at for each in opened if (at := minute_of(each.opened_at) + START) > start + 4 * 1440]
    assert late == pytest.approx(faults, abs=15)


def test_the_slow_wander_of_a_busy_level_is_learnt():
    rng = np.random.default_rng(9)
    wander = lfilter([1], [1, -0.95], rng.normal(0, 0.015, 6 * 1440))
    minute = np.repeat(np.arange(len(wander)), 150)
    values = rng.lognormal(4 + wander[minute], 0.2)
    traffic = Traffic(
        MONDAY + MINUTE * minute, values, {"region": rng.integers(3, size=len(minute))}
    )
    assert traffic.run(monitor_of("level", {"by": ["region"]})) == []


def test_a_first_weekend_may_be_quieter_than_any_night_before_it():
    rng, minutes = np.random.default_rng(2), np.arange(3 * 1440, 7 * 1440)
    pace = 40 * (1 + 0.2 * np.sin(minutes / 1440 * 2 * np.pi)) * np.where(minutes < 7200, 1, 0.5)
    seconds = MONDAY + MINUTE * np.repeat(minutes, rng.poisson(pace))
    monitor = monitor_of("volume", {}, value=None)
    assert Traffic(seconds, np.ones(len(seconds))).run(monitor) == []


@pytest.mark.parametrize(("minutes", "incidents"), [(1, 0), (3, 1)])
def test_a_modest_surge_is_an_incident_once_it_outlasts_one_bucket(minutes, incidents):
    counts = np.random.default_rng(2).poisson(20, 3000)
    counts[2900 : 2900 + minutes] = 65
    seconds = MONDAY + MINUTE * np.repeat(np.arange(3000), counts)
    records = Traffic(seconds, np.ones(len(seconds))).run(monitor_of("volume", {}, value=None))
    assert len(openings(records)) == incidents


def test_in_a_storm_further_keys_join_the_last_incident():
    minutes, keys = np.divmod(np.arange(330 * 40), 40)
    is_bad = (keys < 6) & (minutes >= 300 + 3 * keys)  # too far apart to share an onset
    values = np.random.default_rng(3).normal(100 + 200 * is_bad, 1)
    traffic = Traffic(MONDAY + MINUTE * minutes, values, keys=keys)
    records = traffic.run(monitor_of("level", {}, key="k"))
    assert len(openings(records)) == 5
    assert {scope["k"] for each in records for scope in each.scopes} == set("012345")


@pytest.mark.parametrize("seed", [2, 7])
def test_the_cycles_of_a_first_day_are_followed_without_an_incident(seed):
    fleet = Fleet("volume", seed, keys=50, per_day=150_000, days=1)
    assert fleet.traffic.run(fleet.monitor) == []
