"""iQPres as an estimator and as a detector."""

import numpy as np
import pytest

import shiftwatch


@pytest.mark.parametrize("quantile", [0.01, 0.25, 0.5, 0.95, 0.99])
def test_it_finds_any_quantile_of_a_skewed_law(quantile):
    values = np.random.default_rng(0).lognormal(sigma=1.5, size=10_000)
    tracker = shiftwatch.tracker("level", "iqpres", quantile=quantile)
    assert tracker.run(values).changes == []
    error = (quantile * (1 - quantile) / len(values)) ** 0.5
    assert (values < tracker.estimate).mean() == pytest.approx(quantile, abs=3 * error)


def test_without_presampling_it_is_the_sample_quantile():
    values = np.random.default_rng(0).normal(size=1000)
    trace = shiftwatch.tracker("level", "iqpres", quantile=0.6, presample=1).run(values)
    assert trace.estimates == pytest.approx([np.quantile(values[:n], 0.6) for n in range(1, 1001)])


@pytest.mark.parametrize("seed", range(5))
def test_the_95th_percentile_sees_a_slow_tail_come_and_go(seed):
    rng = np.random.default_rng(seed)
    is_slow = rng.random(30_000) < np.repeat([0, 0.15, 0], 10_000)
    millis = rng.normal(np.where(is_slow, 900, 100), 10)
    up, down = shiftwatch.tracker("level", "iqpres", quantile=0.95).run(millis).changes
    assert (up.direction, down.direction) == ("up", "down")
    assert [up.before, up.after, down.after] == pytest.approx([116, 904, 116], abs=15)
    assert [up.start, down.start] == pytest.approx([10_000, 20_000], abs=600)


def test_few_distinct_values_raise_no_change():
    values = np.random.default_rng(0).choice([1, 2, 3], 200_000, p=[0.3, 0.4, 0.3])
    trace = shiftwatch.tracker("level", "iqpres").run(values)
    assert (trace.changes, trace.estimates[-1]) == ([], 2)
