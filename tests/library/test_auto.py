"""The options of `auto`, and how it takes outages, outliers and new categories."""

import numpy as np
import pytest

import shiftwatch
from shiftwatch._method import KINDS
from shiftwatch._registry import make_method
from shiftwatch._store import StateStore


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


def changes(kind, values, **options):
    return shiftwatch.tracker(kind, **options).run(values).changes


def directions(kind, values, **options):
    return [change.direction for change in changes(kind, values, **options)]


def events(rng, kind, levels, lengths):
    """For a level, with a standard deviation of 0.1."""
    truth = np.repeat(levels, lengths)
    return rng.normal(truth, 0.1) if kind == "level" else rng.random(len(truth)) < truth


@pytest.mark.parametrize("kind", KINDS)
def test_a_step_under_min_change_is_silent(rng, kind):
    values = events(rng, kind, [0.2, 0.3], 5000)
    assert len(changes(kind, values)) == 1
    assert changes(kind, values, min_change=0.2) == []


@pytest.mark.parametrize("kind", ["rate", "level"])
def test_small_steps_that_add_up_past_min_change_are_reported(rng, kind):
    [change] = changes(kind, events(rng, kind, [0.2, 0.3, 0.4, 0.5], 3000), min_change=0.25)
    assert 9000 <= change.index < 11_000
    assert change.before == pytest.approx(0.2, abs=0.03)
    assert change.after - change.before >= 0.25


@pytest.mark.parametrize("kind", ["rate", "level"])
def test_a_silent_fall_still_moves_the_baseline(rng, kind):
    values = events(rng, kind, [0.8, 0.1, 0.5], 1500)
    [rise] = changes(kind, values, direction="up", min_change=0.2)
    assert rise.direction == "up"
    assert rise.before == pytest.approx(0.1, abs=0.04)
    assert directions(kind, values, direction="down") == ["down"]


def test_a_mix_has_no_direction():
    with pytest.raises(shiftwatch.ShiftwatchError, match="track one category as a rate"):
        shiftwatch.tracker("mix", direction="up")


@pytest.mark.parametrize("kind", KINDS)
def test_a_larger_budget_is_slower(rng, kind):
    values = events(rng, kind, [0.3, 0.6], 1000)
    traces = [shiftwatch.tracker(kind, false_alarm_every=n).run(values) for n in (10, 1e6, 1e12)]
    assert len(traces[0].changes) < len(values) / 10
    eager, usual, patient = (next(c.index for c in t.changes if c.index >= 1000) for t in traces)
    assert eager < usual < patient


@pytest.mark.parametrize("kind", ["rate", "level"])
def test_a_budget_may_come_with_each_event(rng, kind):
    values = events(rng, kind, [0.3], 5000).astype(float)
    store = StateStore(make_method(kind, "auto", {}), rows=1)
    detections = store.advance(np.zeros(5000, np.int64), values, budgets=np.full(5000, 50.0))
    assert [f.change for f in detections] == changes(kind, values, false_alarm_every=50) != []


@pytest.mark.parametrize("usual", [0, 0.001, 0.05])
def test_a_short_outage_is_reported_and_so_is_its_end(rng, usual):
    start, end = changes("rate", events(rng, "rate", [usual, 1, usual], [5000, 40, 1000]))
    assert (start.direction, end.direction) == ("up", "down")
    assert (start.start, end.start) == pytest.approx((5000, 5040), abs=4)
    assert start.index < 5025


@pytest.mark.parametrize("calm", [100, 300, 5000])
def test_a_keys_first_failures_are_found_quickly_when_nothing_else_follows(calm):
    [change] = changes("rate", [0] * calm + [1] * 100)
    assert change.index < calm + 25


def test_a_mix_that_goes_through_its_categories_one_by_one_changes_each_time():
    found = changes("mix", [category for category in "abcde" for _ in range(450)])
    assert [change.start for change in found] == pytest.approx([450, 900, 1350, 1800], abs=4)


def test_an_outlier_among_constants_hides_no_later_step():
    [change] = changes("level", [5] * 200 + [1e9] + [5] * 200 + [6] * 200)
    assert (change.before, change.after) == pytest.approx((5, 6), abs=0.01)


def test_repeated_outages_are_not_learnt_as_normal(rng):
    values = events(rng, "rate", [0.002, 1] * 20 + [0.002], [3000, 40] * 20 + [500])
    assert directions("rate", values) == ["up", "down"] * 20


@pytest.mark.parametrize("at", [0, 1, 10, 30, 700])
def test_an_outlier_is_no_change_and_hides_none(rng, at):
    values = rng.normal(np.repeat([0, 3], 1000))
    values[at] = 1e99
    trace = shiftwatch.tracker("level").run(values)
    [change] = trace.changes
    assert 1000 <= change.index < 1030
    assert np.abs(trace.estimates[40:1000]).max() < 1.5


@pytest.mark.parametrize("deviations", [(1, 20), (20, 1)])
def test_a_change_of_noise_alone_is_no_change_of_level(rng, deviations):
    assert changes("level", rng.normal(0, np.repeat(deviations, 4000))) == []


def test_a_thousandfold_rise_and_its_return_are_each_reported_once(rng):
    values = rng.lognormal(0, 0.3, 6000) * np.repeat([1, 1000, 1], 2000)
    trace = shiftwatch.tracker("level").run(values)
    # Each `after` rests on eight values, so its standard error is 11%.
    assert [change.after for change in trace.changes] == pytest.approx([1046, 1.046], rel=0.4)
    assert trace.estimates[[2200, 4200]] == pytest.approx([1046, 1.046], rel=0.3)


def test_a_small_step_in_skewed_values_is_not_sized_by_the_latest_few():
    for seed in range(20):
        values = np.random.default_rng(seed).lognormal(np.repeat([0, 0.3], 4000), 1.5)
        ratios = [change.after / change.before for change in changes("level", values)]
        assert 1.1 < min(ratios) <= max(ratios) < 2.5


def test_counts_that_are_mostly_zero_have_their_mean_as_level(rng):
    trace = shiftwatch.tracker("level").run(rng.poisson(np.repeat([0.1, 0.5], 5000)))
    assert [change.direction for change in trace.changes] == ["up"]
    assert trace.estimates[[4999, -1]] == pytest.approx([0.1, 0.5], rel=0.25)


def test_a_mix_says_which_categories_moved(rng):
    before = rng.choice(list("abcd"), 2000, p=[0.5, 0.1, 0.2, 0.2])
    after = rng.choice(list("abcd"), 500, p=[0.1, 0.5, 0.2, 0.2])
    [change] = changes("mix", [*before, *after])
    assert set(change.moved[:2]) == {"a", "b"}
    assert sum(change.before.values()) == pytest.approx(1, abs=1e-4)
    assert sum(change.after.values()) == pytest.approx(1, abs=1e-4)


def test_a_new_category_is_a_change_only_if_it_stays(rng):
    old = rng.choice(list("abc"), 5000).tolist()
    assert changes("mix", [*old, "new", *old]) == []
    [change] = changes("mix", [*old, *rng.choice(["a", "b", "c", "new"], 1000)])
    assert change.before["new"] < 0.01 < change.after["new"]
    assert change.index < 5100


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("period", [2, 3, 11, 12, 16])
def test_a_short_cycle_is_no_change(kind, period):
    assert changes(kind, np.arange(20_000) % period < period // 2) == []


@pytest.mark.parametrize("kind", KINDS)
def test_the_interval_holds_the_estimate(rng, kind):
    trace = shiftwatch.tracker(kind).run(events(rng, kind, [0, 1, 0.5, 0.01], 1000))
    assert (trace.low <= trace.estimates + 1e-6).all()
    assert (trace.estimates <= trace.high + 1e-6).all()
