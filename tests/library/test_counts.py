"""A rate whose events are counts, such as 12 out of 400."""

import math

import numpy as np
import pytest

import shiftwatch
from benchmarks.auto.streams import COUNTS

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def run(hits, totals, **options):
    return shiftwatch.tracker("rate", **options).run(hits, out_of=totals)


@pytest.mark.parametrize("total", [400, 10**9, 2**62])
def test_a_step_and_its_return_are_found_within_ten_counts(rng, total):
    trace = run(rng.binomial(total, np.repeat([0.03, 0.3, 0.03], 200)), total)
    up, down = trace.changes
    assert (up.start, down.start, up.index < 210, down.index < 410) == (200, 400, True, True)
    assert (up.before, up.after, down.after) == pytest.approx((0.03, 0.3, 0.03), rel=0.25)
    assert trace.estimates[[199, 399]] == pytest.approx([0.03, 0.3], rel=0.05)


@pytest.mark.parametrize(("before", "after"), [(0, 300), (1000, 990), (0, 3), (30, 60), (800, 400)])
def test_a_step_between_constant_counts_is_one_change(before, after):
    [change] = run([before] * 100 + [after] * 100, 1000).changes
    assert change.index < 110
    assert (change.before, change.after) == pytest.approx((before / 1e3, after / 1e3), abs=1e-3)


def test_a_larger_count_says_more(rng):
    totals = np.tile([2, 10_000], 500)
    errors = run(rng.binomial(totals, 0.3), totals).estimates[100:] - 0.3
    assert np.abs(errors).mean() < 0.002  # the plain mean of the shares is off by about 0.01


def test_one_wild_count_is_no_change(rng):
    hits = rng.binomial(1000, 0.001, 2000)
    hits[[5, 500]] = 1000
    trace = run(hits, 1000)
    assert (trace.changes, trace.estimates[-1]) == ([], pytest.approx(0.001, rel=0.15))


@pytest.mark.parametrize("name", COUNTS)
def test_counts_that_vary_more_than_chance_stay_within_the_budget(rng, name):
    assert len(run(*COUNTS[name](rng, 100_000), false_alarm_every=5000).changes) <= 20


def test_the_interval_covers_the_true_share(rng):
    totals = rng.integers(1, 2000, (60, 1000))
    traces = [run(rng.binomial(n, rng.beta(4, 96, len(n))), n) for n in totals]
    assert 0.92 <= np.mean([(t.low <= 0.04) & (t.high >= 0.04) for t in traces]) <= 0.99
    clean = run([0] * 100, 1000)
    assert clean.low[-1] == 0 < clean.high[-1] < 1e-3


def test_one_at_a_time_and_saving_anywhere_equal_a_batch(rng):
    totals = np.r_[0, 1, 1, 0, rng.integers(0, 50, 200)]
    hits = rng.binomial(totals, np.repeat([0.1, 0.7], 102))
    whole, single, found, estimates = shiftwatch.tracker("rate"), shiftwatch.tracker("rate"), [], []
    trace = whole.run(hits, out_of=totals)
    for count, total in zip(hits, totals, strict=True):
        found.append(single.update(count, out_of=total))
        single = shiftwatch.load(single.to_bytes())
        estimates.append(single.estimate)
    assert [change for change in found if change] == trace.changes != []
    assert estimates[1:] == trace.estimates[1:].tolist()
    assert (single.low, single.to_bytes()) == (trace.low[-1], whole.to_bytes())
    assert whole.events == np.count_nonzero(totals)  # "0 of 0" is no event


def test_counts_out_of_one_are_yeses_and_noes(rng):
    values = rng.random(2000) < np.repeat([0.1, 0.4], 1000)
    plain, counted = shiftwatch.tracker("rate").run(values), run(values, 1)
    assert (counted.changes, counted.estimates.tolist()) == (plain.changes, [*plain.estimates])


def test_a_tracker_of_single_events_goes_on_with_counts_and_back(rng):
    tracker = shiftwatch.tracker("rate")
    tracker.run(rng.random(5000) < 0.2)
    before = tracker.estimate
    tracker.update(1, out_of=4)
    assert (tracker.events, tracker.estimate) == (5001, pytest.approx(before, abs=0.02))
    [change] = tracker.run(rng.binomial(500, np.repeat([0.2, 0.6], 50)), out_of=500).changes
    assert change.start == 5051
    assert (tracker.update(True), tracker.events) == (None, 5102)


@pytest.mark.parametrize(
    ("count", "total"),
    [(5, 4), (1, 0), (-1, 4), (math.nan, 4), (1, math.inf), ("1", 4), (1, "4"), (1, 2.0**64)],
)
def test_a_wrong_count_is_refused_and_nothing_is_taken(count, total):
    tracker = shiftwatch.tracker("rate")
    saved = tracker.to_bytes()
    with pytest.raises(shiftwatch.ShiftwatchError, match="a count is a number from 0 to its total"):
        tracker.update(count, out_of=total)
    with pytest.raises(shiftwatch.ShiftwatchError, match="at position 1"):
        tracker.run([1, count], out_of=[2, total])
    assert tracker.to_bytes() == saved


@pytest.mark.parametrize(
    ("kind", "method", "totals", "message"),
    [
        ("level", "auto", 5, "`out_of` is for a rate, not a level"),
        ("rate", "adwin", 5, "'adwin' takes one yes or no at a time.*Use the method 'auto'"),
        ("rate", "auto", [5], "2 values, but `out_of` has 1"),
    ],
)
def test_counts_that_do_not_fit_the_tracker_are_refused(kind, method, totals, message):
    with pytest.raises(shiftwatch.ShiftwatchError, match=message):
        shiftwatch.tracker(kind, method).run([1, 2], out_of=totals)
