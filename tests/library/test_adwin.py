"""ADWIN2 against the exact ADWIN, and what a user sees of it."""

import math

import numpy as np
import pytest

import shiftwatch


def exact_adwin(values, delta, cut):
    """Figure 1 of the paper, keeping every value. Returns the means, and when it shrank."""

    def has_cut(window):
        n = len(window)
        older = np.arange(1, n)
        sums = np.cumsum(window)[:-1]
        gaps = np.abs(sums / older - (window.sum() - sums) / (n - older))
        m = 1 / (1 / older + 1 / (n - older))
        if cut == "hoeffding":
            return (gaps > np.sqrt(np.log(4 * n / delta) / (2 * m))).any()
        log = math.log(2 * max(1, math.log(n)) / delta)
        return (gaps > np.sqrt(2 / m * window.var() * log) + 2 / (3 * m) * log).any()

    first, means, shrinks = 0, [], []
    for index in range(len(values)):
        was = first
        while has_cut(values[first : index + 1]):
            first += 1
        if first > was:
            shrinks.append(index)
        means.append(values[first : index + 1].mean())
    return np.array(means), shrinks


def stream(kind, seed):
    rng, means = np.random.default_rng(seed), np.repeat([0.8, 0.2, 0.7], 330)
    if kind == "rate":
        return (rng.random(len(means)) < means).astype(float), {}
    return rng.beta(3 * means, 3 * (1 - means)), {"low": 0, "high": 1}


each_case = pytest.mark.parametrize(
    ("kind", "cut", "seed"),
    [(k, c, s) for k in ("rate", "level") for c in ("variance", "hoeffding") for s in range(3)],
)


@each_case
def test_with_a_bucket_for_every_event_it_is_the_exact_adwin(kind, cut, seed):
    values, options = stream(kind, seed)
    means, shrinks = exact_adwin(values, 0.01, cut)
    options |= {"delta": 0.01, "cut": cut, "test_every": 1, "buckets": 1000}
    trace = shiftwatch.tracker(kind, "adwin", **options).run(values)
    assert trace.estimates == pytest.approx(means, abs=1e-12)
    assert trace.changes[0].index == shrinks[0]
    assert {change.index for change in trace.changes} <= set(shrinks)


@each_case
def test_with_five_buckets_a_size_it_stays_close_to_the_exact_adwin(kind, cut, seed):
    values, options = stream(kind, seed)
    means, shrinks = exact_adwin(values, 0.01, cut)
    options |= {"delta": 0.01, "cut": cut, "test_every": 1}
    trace = shiftwatch.tracker(kind, "adwin", **options).run(values)
    assert np.abs(trace.estimates - means).mean() < 0.02
    down, up = trace.changes
    assert 0 <= down.index - shrinks[0] <= 5
    assert (down.direction, up.direction) == ("down", "up")
    assert [down.start, up.start] == pytest.approx([330, 660], abs=16)


def test_two_categories_shrink_as_their_rate_does():
    values, _ = stream("rate", 0)
    as_rate = shiftwatch.tracker("rate", "adwin", delta=0.001, test_every=1).run(values)
    as_mix = shiftwatch.tracker("mix", "adwin", delta=0.002, test_every=1).run(values)
    assert as_mix.estimates[:, as_mix.categories.index(1)] == pytest.approx(as_rate.estimates)
    assert [c.index for c in as_mix.changes] == [c.index for c in as_rate.changes] != []


def test_a_rate_that_climbs_in_steps_gives_one_change_a_step():
    rates = np.repeat([0, 0.2, 0.4, 0.6, 0.8, 1, 0.8, 0.6, 0.4, 0.2, 0], 1000)
    trace = shiftwatch.tracker("rate", "adwin").run(np.random.default_rng(0).random(11_000) < rates)
    assert [change.direction for change in trace.changes] == ["up"] * 5 + ["down"] * 5


def test_an_outlier_that_has_left_the_window_no_longer_dulls_it():
    values = np.random.default_rng(0).normal(np.repeat([0, 1000, 1003], [500, 3000, 500]))
    values[100] = 5000
    changes = shiftwatch.tracker("level", "adwin").run(values).changes
    assert [change.start for change in changes] == pytest.approx([500, 3500], abs=16)


@pytest.mark.parametrize("kind", ["rate", "mix"])
def test_a_full_window_drops_its_oldest_events_in_silence(kind):
    tracker = shiftwatch.tracker(kind, "adwin")
    for _ in range(6):
        assert tracker.run(np.arange(1_000_000) % 4 == 0).changes == []
    assert (tracker.estimate if kind == "rate" else tracker.estimate[True]) == pytest.approx(0.25)
    assert len(tracker.run([True] * 100).changes) == 1
