"""Keys that come and go, other time zones, gaps, heavy tails, and faults side by side."""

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
from tests.engine.incidents.test_life_cycle import BY, Payments, minute_of

pytestmark = pytest.mark.filterwarnings("error")


def daily(seconds, depth=0.6):
    return 1 - depth * np.cos(2 * np.pi * seconds / DAY)


def during(seconds, start, length):
    return (seconds >= start) & (seconds < start + length)


def opened_at(records):
    return [seconds_of(each.at) - MONDAY for each in openings(records)]


def events_of(seconds, counts):
    seconds = np.repeat(seconds, counts)
    return Traffic(MONDAY + seconds, np.ones(len(seconds)))


@pytest.mark.parametrize("keys", [1, 5])
def test_a_spike_does_not_hide_a_later_doubling(keys):
    seconds = np.repeat(np.arange(0, 2 * DAY, MINUTE), keys)
    key = np.arange(len(seconds)) % keys
    factor = np.where(during(seconds, 30 * HOUR, 5 * MINUTE), 50, 1 + (seconds >= 34 * HOUR))
    values = np.random.default_rng(1).normal(100, 4, len(key)) * np.where(key == 0, factor, 1)
    records = Traffic(MONDAY + seconds, values, keys=key).run(monitor_of("level", {}, key="k"))
    assert opened_at(records) == [30 * HOUR + MINUTE, 34 * HOUR + MINUTE]


@pytest.mark.parametrize("is_key", [True, False])
@pytest.mark.parametrize("stagger", [0, 10 * MINUTE])
def test_pods_that_get_new_names_are_no_incident(stagger, is_key):
    seconds = np.repeat(np.arange(0, 14 * DAY, MINUTE), 4).reshape(-1, 4)
    release = np.maximum(seconds - stagger * np.arange(4), 0) // (2 * DAY)
    totals = np.random.default_rng(2).poisson(300, seconds.shape).cumsum(axis=0)
    for pod in range(4):
        totals[:, pod] -= totals[release[:, pod].searchsorted(release[:, pod]), pod]
    pods = (10 * release + range(4)).ravel()
    traffic = Traffic(
        MONDAY + seconds.ravel(), totals.ravel(), {"pod": pods}, pods if is_key else 0 * pods
    )
    monitor = monitor_of("volume", {"by": "pod"}, key="pod" if is_key else "service", counter=True)
    assert traffic.run(monitor) == []


def test_nothing_is_wrong_after_two_days_without_data():
    seconds = np.arange(0, 20 * DAY, MINUTE)
    counts = np.random.default_rng(3).poisson(20 * daily(seconds))
    traffic = events_of(seconds, counts * ~during(seconds, 10.4 * DAY, 2 * DAY))
    [at] = opened_at(traffic.run(monitor_of("volume", {}, value=None)))
    assert 0 < at - 10.4 * DAY <= 5 * MINUTE


@pytest.mark.parametrize("kind", ["volume", "level"])
def test_regions_have_days_of_their_own(kind):
    seconds = np.repeat(np.arange(0, 21 * DAY, 5 * MINUTE), 3)
    region = np.arange(len(seconds)) % 3
    local = seconds + HOUR * np.array([-8, 0, 9])[region]
    is_open = during(local % DAY, 8 * HOUR, 10 * HOUR) & (local // DAY % 7 < 5)
    usual = np.where(is_open, 600, 60) * np.array([1, 3, 0.5])[region]
    usual[during(seconds, 18 * DAY + 2 * HOUR, HOUR) & (region == 2)] /= 3
    traffic = Traffic(MONDAY + seconds, np.random.default_rng(4).poisson(usual), {"region": region})
    opened = openings(traffic.run(monitor_of(kind, {"by": "region", "bucket": "5m"})))
    late = [each for each in opened if seconds_of(each.at) > MONDAY + 7 * DAY + 12 * HOUR]
    assert [(each.scopes, each.started_at) for each in late] == [
        ([{"region": "2"}], "2025-03-21T02:00:00Z")
    ]


@pytest.mark.xfail(
    strict=True, reason="docs/how-it-works/incidents.md, where it loses: a queue with bursts"
)
def test_a_queue_with_bursts_is_an_incident_when_it_stays_full():
    rng, depth = np.random.default_rng(5), np.zeros(5 * 1440)
    for start in rng.integers(len(depth), size=60):
        depth[start : start + rng.integers(1, 5)] = rng.uniform(200, 1000)
    depth[-300:] = 1000
    records = Traffic(MONDAY + MINUTE * np.arange(len(depth)), depth).run(monitor_of("level", {}))
    [at] = [each for each in opened_at(records) if each > DAY]
    assert 0 < at - (5 * DAY - 300 * MINUTE) <= 30 * MINUTE


@pytest.mark.parametrize("hour", [3, 14])
@pytest.mark.parametrize("change", ["halves", "amounts"])
def test_a_thin_volume_that_changes_for_good_is_one_incident(change, hour):
    rng, seconds = np.random.default_rng(6), np.arange(0, 24 * DAY, MINUTE)
    start, pace = 14 * DAY + hour * HOUR, 10 * daily(seconds)
    traffic = events_of(
        seconds, rng.poisson(pace / (1 + (seconds >= start) * (change == "halves")))
    )
    if change == "amounts":
        traffic.values = rng.lognormal(3, 0.7, len(traffic.values))
        traffic.values[traffic.seconds >= MONDAY + start] *= 100
    [at] = opened_at(
        traffic.run(monitor_of("volume", {}, value="v" if change == "amounts" else None))
    )
    assert 0 < at - start <= 5 * HOUR


@pytest.mark.parametrize("place", [0, 45, 130])
@pytest.mark.parametrize("kind", ["volume", "level"])
def test_an_absurd_amount_among_the_first_events_changes_nothing(kind, place):
    rng, seconds = np.random.default_rng(7), np.arange(0, 8 * HOUR, 2)
    amounts = rng.lognormal(3, 0.5, len(seconds)) * np.where(seconds >= 7 * HOUR, 5, 1)
    amounts[place] = 2147483647
    records = Traffic(MONDAY + seconds, amounts).run(monitor_of(kind, {}))
    assert opened_at(records) == [7 * HOUR + MINUTE]


@pytest.mark.parametrize("place", [2, 1000])
def test_a_rounding_error_in_a_level_of_zero_is_no_incident(place):
    values = np.zeros(2000)
    values[place], values[1500:] = 5e-20, 1
    records = Traffic(MONDAY + MINUTE * np.arange(2000), values).run(monitor_of("level", {}))
    assert opened_at(records) == [1501 * MINUTE]


@pytest.mark.parametrize("kind", ["volume", "level"])
def test_one_of_twelve_steady_keys_that_falls_to_zero_is_named_alone(kind):
    seconds = np.repeat(np.arange(0, 5 * DAY, MINUTE), 12)
    keys = np.arange(len(seconds)) % 12
    values = np.where(during(seconds, 2.5 * DAY, DAY) & (keys == 4), 0, 100)
    [history] = histories(
        Traffic(MONDAY + seconds, values, keys=keys).run(monitor_of(kind, {}, key="k"))
    )
    assert all((each.scopes, each.keys) == ([{"k": "4"}], 1) for each in history)


@pytest.mark.parametrize("period", [40 * MINUTE, 3 * HOUR, 11 * HOUR])
def test_a_rate_of_billions_may_wander(period):
    rng, seconds = np.random.default_rng(8), np.arange(0, 2 * DAY, MINUTE)
    out_of = rng.poisson(10**9, len(seconds))
    shares = 0.6 * (1 + 0.02 * np.sin(2 * np.pi * seconds / period)) - 0.2 * (seconds >= 47 * HOUR)
    traffic = Traffic(MONDAY + seconds, rng.binomial(out_of, shares), out_of=out_of)
    assert opened_at(traffic.run(monitor_of("rate", {}, out_of="n"))) == [47 * HOUR + MINUTE]


def test_values_from_different_worlds_are_each_judged_by_their_own_past():
    rng, seconds = np.random.default_rng(9), np.repeat(np.arange(0, 4 * DAY, MINUTE), 4)
    keys = np.arange(len(seconds)) % 4
    values = rng.normal(np.array([1e-3, 50, 1e9, -20])[keys], np.array([2e-5, 1, 2e7, 1])[keys])
    for key in range(4):
        values[during(seconds, 3 * DAY + 4 * HOUR * key, HOUR) & (keys == key)] *= 2
    records = Traffic(MONDAY + seconds, values, keys=keys).run(monitor_of("level", {}, key="k"))
    assert [each.scopes for each in openings(records)] == [[{"k": str(key)}] for key in range(4)]


def test_a_fault_in_four_of_eight_processors_names_the_four():
    p = Payments(per_minute=400)
    p.processor = p.rng.choice(list("abcdefgh"), len(p.minute))
    [history] = histories(p.failing(p.during(0, 60) & np.isin(p.processor, list("bdeh"))))
    assert sorted(each["processor"] for each in history[-1].scopes) == list("bdeh")


@pytest.mark.parametrize("per_minute", [60, 150])
def test_a_key_whose_failures_each_mark_three_records_is_found(per_minute):
    p = Payments(per_minute=per_minute)
    chance = np.where(p.during(0, 120) & (p.merchant == 0), 0.18, 0.01)
    failed = p.rng.random(len(chance)) < chance
    rows = np.repeat(np.arange(len(chance)), np.where(failed, 3, 1))
    [history] = histories(p.traffic(failed, rows).run(monitor_of("rate", BY, key="merchant")))
    assert history[-1].scopes == [{"merchant": "0"}] and 0 < minute_of(history[0].at) <= 60


def test_an_outage_beside_a_mild_incident_pages():
    p = Payments(per_minute=600)
    is_mild = p.during(0, 150) & (p.processor == "a") & (p.country == "DE")
    is_out = p.during(60, 60) & (p.processor == "b") & (p.country == "DE")
    mild, outage = histories(p.failing(is_mild | is_out, chance=np.where(is_out, 0.9, 0.12)))
    assert mild[-1].scopes == [{"processor": "a", "country": "DE"}]
    assert outage[0].scopes == [{"processor": "b", "country": "DE"}]
    assert (minute_of(outage[0].at), outage[0].severity) == (61, "critical")


@pytest.mark.parametrize("seed", range(3))
def test_of_two_scopes_that_fit_about_equally_one_keeps_the_name(seed):
    p, rng = Payments(), np.random.default_rng(seed)
    is_a = p.processor == "a"
    p.country = np.where(
        is_a ^ (rng.random(len(is_a)) < 0.002), "DE", rng.choice(["FR", "US"], len(is_a))
    )
    [history] = histories(p.failing(p.during(0, 90) & (is_a | (p.country == "DE"))))
    assert len({str(each.scopes) for each in history}) == 1
    assert "It could as well be " in history[0].summary


@pytest.mark.parametrize("gap", [25, 90, 200])
@pytest.mark.parametrize("length", [3, 20])
def test_a_fault_that_comes_back_is_found_each_time(gap, length):
    p, starts = Payments(minutes=1900, per_minute=80), np.arange(7) * (gap + length)
    is_bad = np.any([p.during(start, length) for start in starts], axis=0) & (p.processor == "a")
    spans = [(minute_of(h[0].at), minute_of(h[-1].at)) for h in histories(p.failing(is_bad))]
    assert all(any(a <= start + 5 and start + length <= b for a, b in spans) for start in starts)


@pytest.mark.parametrize("share", [0.02, 0.98])
def test_a_first_bucket_of_many_events_teaches_no_false_make_up(share):
    rng, leaves = np.random.default_rng(10), np.tile(np.arange(1000), 40)
    by = {name: leaves // 10**place % 10 for place, name in enumerate("abc")}
    out_of = rng.poisson(300, len(leaves))
    seconds = MONDAY + MINUTE * (np.arange(len(leaves)) // 1000)
    traffic = Traffic(seconds, rng.binomial(out_of, share), by, out_of=out_of)
    assert traffic.run(monitor_of("rate", {"by": list(by)}, out_of="n")) == []


@pytest.mark.parametrize("settings", [{}, {"quantile": 0.95}])
@pytest.mark.parametrize("factor", [1.2, 8])
def test_a_new_version_is_held_to_the_one_before_it_in_its_own_service(settings, factor):
    rng = np.random.default_rng(6)
    seconds = np.sort(rng.uniform(0, 3 * HOUR, 50_000))
    service = rng.integers(4, size=len(seconds))
    service[(service == 3) & (seconds < 2 * HOUR)] = 2  # a new service may be of any speed
    is_new = (service == 1) & (seconds > 2.5 * HOUR) & (rng.random(len(seconds)) < 0.3)
    took = rng.lognormal(np.log([3000, 30, 600, 100])[service], 0.4) * np.where(is_new, factor, 1)
    traffic = Traffic(MONDAY + seconds, took, {"version": np.where(is_new, 9, service)}, service)
    found = histories(
        traffic.run(monitor_of("level", {"by": "version", **settings}, key="service"))
    )
    assert [each[-1].scopes for each in found] == [[{"version": "9"}]] * (factor > 2)
    for first, *_ in found:
        assert first.opened_at <= "2025-03-03T02:33:00Z" and first.direction == "up"
        assert first.expected == pytest.approx(58 if settings else 30, rel=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_a_few_timeouts_among_even_latencies_are_usual_from_the_start(seed):
    rng = np.random.default_rng(seed)
    seconds = np.sort(rng.uniform(0, 4 * HOUR, 60_000))
    keys = rng.integers(9, size=len(seconds))
    share = np.where((keys == 4) & (seconds > 3.5 * HOUR), 0.4, 0.02)
    took = np.where(rng.random(len(keys)) < share, 900, 100 + rng.random(len(keys)))
    [history] = histories(
        Traffic(MONDAY + seconds, took, keys=keys).run(monitor_of("level", {}, key="k"))
    )
    assert history[0].scopes == [{"k": "4"}] and history[0].at <= "2025-03-03T03:33:00Z"


@pytest.mark.parametrize("factor", [5, 0.2])
def test_one_odd_hour_of_the_first_week_does_not_hide_a_fault_on_the_first_weekend(factor):
    seconds = np.arange(0, 6 * DAY, 5 * MINUTE)
    values = np.random.default_rng(1).normal(100, 3, len(seconds)) * daily(seconds, 0.1)
    values[seconds < HOUR] *= factor  # too early to be an incident
    values[during(seconds, 5.5 * DAY, HOUR)] *= factor**0.6
    records = Traffic(MONDAY + seconds, values).run(monitor_of("level", {"bucket": "5m"}))
    assert 5.5 * DAY + 5 * MINUTE in opened_at(records)


def test_a_slow_tail_is_located_as_clearly_after_hours_as_at_first():
    rng, seconds = np.random.default_rng(0), np.repeat(np.arange(0, 9 * HOUR, MINUTE), 150)
    device = rng.integers(3, size=len(seconds))
    is_slow = (device == 0) & (seconds >= 6 * HOUR) & (rng.random(len(seconds)) < 0.4)
    values = rng.lognormal(4, 0.5, len(seconds)) * np.where(is_slow, 20, 1)
    monitor = monitor_of("level", {"by": ["device"], "quantile": 0.95})

    def clearness(end):
        kept, tracker = seconds < end, IncidentTracker(monitor)
        Traffic(MONDAY + seconds[kept], values[kept], {"device": device[kept]}).run(
            monitor, tracker
        )
        recent = tracker._judge._recent()
        is_odd = np.ones(len(recent.model.arrays.scopes), bool)
        return recent.evidence(recent.bucket - 9, 0, 1, is_odd).scores.max()

    assert clearness(9 * HOUR) > clearness(6 * HOUR + 10 * MINUTE) / 2 > 100


def test_a_fault_that_was_slight_when_it_was_named_is_resolved_soon_after_its_end():
    rng, seconds = np.random.default_rng(1), np.repeat(np.arange(0, 12 * HOUR, MINUTE), 30)
    failed = rng.random(len(seconds)) < np.where(during(seconds, 6 * HOUR, 2 * HOUR), 0.3, 0.005)
    monitor, is_early = monitor_of("rate", {}), seconds < 6 * HOUR + 5 * MINUTE
    tracker = IncidentTracker(monitor)
    Traffic(MONDAY + seconds[is_early], failed[is_early]).run(monitor, tracker)
    [member] = tracker._judge.book.open[0].members
    member.seen = member.usual + 0.001  # as when its first buckets passed for a daily event
    last = Traffic(MONDAY + seconds[~is_early], failed[~is_early]).run(monitor, tracker)[-1]
    assert last.state == "resolved" and seconds_of(last.at) - MONDAY < 8.5 * HOUR
