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
from shiftwatch_agents.engine.incidents.tracker import IncidentTracker

START = 300  # the minute at which faults begin
BY = {"by": ["processor", "country"]}


class Payments:
    def __init__(self, minutes=480, per_minute=150, merchants=3000):
        self.rng = rng = np.random.default_rng(11)
        self.minute = np.repeat(np.arange(minutes), rng.poisson(per_minute, minutes))
        size = len(self.minute)
        self.merchant = np.where(rng.random(size) < 0.1, 0, rng.integers(merchants, size=size))
        self.processor, self.country = (
            rng.choice(list("abcd"), size),
            rng.choice(["DE", "FR", "US"], size),
        )

    def during(self, first, minutes):
        return (self.minute >= START + first) & (self.minute < START + first + minutes)

    def traffic(self, values, kept=slice(None)):
        by = {"processor": self.processor[kept], "country": self.country[kept]}
        return Traffic(MONDAY + MINUTE * self.minute[kept], values[kept], by, self.merchant[kept])

    def failing(self, is_bad, kept=slice(None), tracker=None, chance=0.5, **settings):
        failed = self.rng.random(len(self.minute)) < np.where(is_bad, chance, 0.02)
        return self.traffic(failed, kept).run(
            monitor_of("rate", BY | settings, key="merchant"), tracker
        )


def minute_of(time):
    return (seconds_of(time) - MONDAY) // MINUTE - START


def test_a_fault_spread_over_thin_keys_is_named_counted_and_drawn():
    p, tracker = Payments(), IncidentTracker(monitor_of("rate", BY, key="merchant"))
    is_bad = p.during(0, 60) & (p.processor == "a") & (p.country == "DE")
    records = p.failing(is_bad, tracker=tracker)
    [[opened, *_, last]] = histories(records)
    assert last.scopes == [{"processor": "a", "country": "DE"}]
    assert (minute_of(opened.started_at), minute_of(last.ended_at)) == pytest.approx((0, 60), abs=1)
    assert last.keys == pytest.approx(len(set(p.merchant[is_bad])), rel=0.25)
    assert last.top_keys[0] == "0"
    assert opened.summary.startswith("m for processor a, country DE rose to ")
    [detail] = tracker.details()
    assert detail.incident == last and detail.candidates[0].scope == last.scopes[0]
    chart = detail.chart
    minutes = (np.array(chart.times) // 1000 - MONDAY) // MINUTE - START
    is_above = np.array(chart.observed) > chart.high
    assert minutes[0] <= -30 and minutes[-1] >= 70
    assert (
        is_above[(minutes >= 0) & (minutes < 60)].mean() > 0.8 > 0.1 > is_above[minutes < 0].mean()
    )


def test_a_busy_key_is_named_by_its_field():
    p = Payments()
    [[*_, last]] = histories(p.failing(p.during(0, 40) & (p.merchant == 0)))
    assert (last.scopes, last.keys, last.top_keys) == ([{"merchant": "0"}], 1, ["0"])


def test_two_unrelated_faults_are_two_incidents_that_end_apart():
    p = Payments()
    first, second = p.during(0, 40) & (p.processor == "a"), p.during(0, 90) & (p.country == "FR")
    ends = {
        str(h[-1].scopes): minute_of(h[-1].ended_at) for h in histories(p.failing(first | second))
    }
    assert ends == {"[{'processor': 'a'}]": 40, "[{'country': 'FR'}]": 90}


def test_a_fault_that_spreads_stays_one():
    p = Payments()
    at_first = p.during(0, 90) & (p.processor == "a") & (p.country == "DE")
    [history] = histories(
        p.failing(at_first | p.during(30, 60) & (p.processor == "a") | p.during(60, 30))
    )
    scopes = [each.scopes for each in history]
    assert scopes[0] == [{"processor": "a", "country": "DE"}]
    assert [{"processor": "a"}] in scopes and scopes[-1] == [{}]
    assert history[-1].outcome == "recovered"


def test_a_fault_that_flaps_is_one_and_a_later_one_is_another():
    p = Payments(minutes=800)
    flaps = p.during(0, 100) & (p.minute % 15 < 5)
    first, second = histories(p.failing((flaps | p.during(400, 10)) & (p.processor == "b")))
    assert (minute_of(first[-1].ended_at), minute_of(second[0].started_at)) == (95, 400)
    assert first[0].id != second[0].id and first[-1].scopes == second[-1].scopes


def test_getting_worse_is_news_and_going_on_is_not():
    p = Payments()
    chance = np.where(p.during(60, 60), 0.7, 0.15)
    records = p.failing(p.during(0, 120), chance=chance)
    assert [(each.state, each.severity) for each in records] == [
        ("opened", "warning"), *[("updated", "critical")] * 2, ("resolved", "critical"),
    ]  # fmt: skip
    assert minute_of(records[1].at) <= 3 and 60 < minute_of(records[2].at) <= 70


def test_no_events_are_not_recovery():
    p = Payments(minutes=600)
    is_a = p.processor == "a"
    records = p.failing(p.during(0, 20) & is_a, kept=~(p.during(20, 200) & is_a))
    assert 220 < minute_of(records[-1].at) <= 235 and records[-1].outcome == "recovered"
    records = p.failing(
        p.during(0, 20) & is_a, kept=~(p.during(20, 999) & is_a), new_normal_after="2h"
    )
    assert (minute_of(records[-1].at), records[-1].outcome) == (140, "new_normal")
    assert "has had no events" in records[-1].summary


def test_a_lasting_fault_becomes_usual_and_its_end_is_no_incident():
    p = Payments(minutes=900)
    [history] = histories(p.failing(p.during(0, 300) & (p.country == "US"), new_normal_after="1h"))
    assert (minute_of(history[-1].at), history[-1].outcome) == (60, "new_normal")


def test_direction_hides_a_rise_and_the_return_from_it():
    p = Payments(minutes=700)
    assert p.failing(p.during(0, 120), direction="down") == []


def test_a_mix_names_the_category_that_is_new():
    p = Payments()
    statuses = p.rng.choice(["200", "404", "500"], len(p.minute), p=[0.9, 0.09, 0.01])
    statuses[p.during(0, 30) & (p.country == "FR") & (p.rng.random(len(statuses)) < 0.3)] = "503"
    [[opened, *_, last]] = histories(p.traffic(statuses).run(monitor_of("mix", BY, key="merchant")))
    assert (last.scopes, last.direction, last.outcome) == ([{"country": "FR"}], None, "recovered")
    assert last.observed["503"] == pytest.approx(0.3, abs=0.07) and last.expected["503"] < 0.01
    assert sum(last.expected.values()) == pytest.approx(1) and "503" in opened.summary


def test_a_quantile_sees_a_slow_tail():
    p = Payments(per_minute=400)
    ms = p.rng.lognormal(np.log(100), 0.4, len(p.minute))
    ms[p.during(0, 30) & (p.processor == "c") & (p.rng.random(len(ms)) < 0.08)] *= 15
    monitor = monitor_of("level", BY | {"quantile": 0.99}, key="merchant")
    [[*_, last]] = histories(p.traffic(ms).run(monitor))
    assert last.scopes == [{"processor": "c"}]
    assert last.expected == pytest.approx(100 * np.exp(0.4 * 2.326), rel=0.15)
    assert last.observed > 1500


@pytest.mark.parametrize("kind", ["rate", "level"])
def test_more_traffic_from_a_part_that_is_always_worse_is_no_incident(kind):
    p = Payments()
    p.country[p.during(0, 100) & (p.rng.random(len(p.minute)) < 0.8)] = "US"
    usual = np.where(p.country == "US", 0.3, 0.02)
    values = (
        p.rng.random(len(usual)) < usual if kind == "rate" else p.rng.lognormal(np.log(usual), 0.3)
    )
    assert p.traffic(values).run(monitor_of(kind, BY, key="merchant")) == []


@pytest.mark.parametrize("scope", [{"processor": "d"}, {"merchant": "0"}, {}])
def test_traffic_that_stops(scope):
    p = Payments()
    is_lost = p.during(0, 45)
    for name, value in scope.items():
        is_lost &= getattr(p, name).astype(str) == value
    traffic = p.traffic(np.ones(len(is_lost)), ~is_lost)
    [[opened, *_, last]] = histories(
        traffic.run(monitor_of("volume", BY, key="merchant", value=None))
    )
    assert (last.scopes, last.observed) == ([scope], 0) and 45 <= minute_of(last.ended_at) <= 46
    assert minute_of(opened.at) <= 4


@pytest.mark.parametrize("kind", ["volume", "level"])
def test_a_job_that_runs_every_night_is_learnt_and_one_at_noon_is_not_usual(kind):
    seconds = MINUTE * np.arange(12 * DAY // MINUTE)
    is_job = (seconds % DAY // (10 * MINUTE) == 19) & (seconds > 2 * DAY)
    noon = 11 * DAY + 12 * HOUR
    is_job |= (seconds >= noon) & (seconds < noon + 10 * MINUTE)
    values = np.random.default_rng(12).poisson(np.where(is_job, 800, 100))
    opened = openings(Traffic(MONDAY + seconds, values).run(monitor_of(kind, {})))
    assert len(opened) <= 5  # two workdays and the two days of a weekend
    assert [
        seconds_of(each.started_at) - MONDAY
        for each in opened
        if seconds_of(each.at) > MONDAY + 7 * DAY
    ] == [noon]


@pytest.mark.parametrize("kind", ["volume", "level"])
def test_steady_growth_is_usual(kind):
    hours = np.arange(120 * 24)
    usual = 1000 * 1.01 ** (hours / 24) * (1 + 0.4 * np.sin(2 * np.pi * hours / 24))
    usual[-3:] /= 2
    values = np.random.default_rng(13).poisson(usual)
    [opened] = openings(
        Traffic(MONDAY + HOUR * hours, values).run(monitor_of(kind, {"bucket": "1h"}))
    )
    assert opened.expected == pytest.approx(2 * usual[-3], rel=0.1)
