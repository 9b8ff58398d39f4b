"""Moments and covariance against numpy and scipy."""

import pickle
from decimal import Decimal

import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

from shiftwatch import ShiftwatchError, stats

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
# Multiples of 1/1024 survive the offset exactly, so the reference can work without it.
values = st.integers(-(2**20), 2**20).map(lambda n: n / 1024)
windows = st.none() | st.integers(1, 12)
offsets = st.sampled_from([0.0, 1e9, -1e9])


def close(expected):
    return pytest.approx(expected, rel=1e-9, abs=1e-9)


def latest(taken, window):
    return np.array(taken[-window:] if window else taken)


@seeded
@given(st.lists(st.lists(values, min_size=1, max_size=8), max_size=8), windows, offsets)
def test_moments_agree_with_scipy_after_any_batches(batches, window, offset):
    moments, taken = stats.Moments(window), []
    for batch in batches:
        moments.extend(np.array(batch[:-1]) + offset)
        moments.update(batch[-1] + offset)
        taken += batch
        kept = latest(taken, window)
        assert moments.count == len(kept)
        assert moments.mean == pytest.approx(kept.mean() + offset, rel=1e-15, abs=1e-11)
        assert moments.variance == (close(kept.var(ddof=1)) if len(kept) > 1 else None)
        varies = np.ptp(kept) > 0
        assert moments.skewness == (close(scipy.stats.skew(kept)) if varies else None)
        assert moments.kurtosis == (close(scipy.stats.kurtosis(kept)) if varies else None)


@seeded
@given(
    st.lists(st.lists(st.tuples(values, values), min_size=1, max_size=6), max_size=8),
    windows,
    offsets,
)
def test_covariance_agrees_with_numpy_after_any_batches(batches, window, offset):
    pairs, taken = stats.Covariance(window), []
    for batch in batches:
        shifted = np.array(batch) + offset
        pairs.extend(*shifted[:-1].T)
        pairs.update(*shifted[-1])
        taken += batch
        x, y = latest(taken, window).T
        assert pairs.count == len(x)
        assert pairs.covariance == (close(np.cov(x, y)[0, 1]) if len(x) > 1 else None)
        varies = np.ptp(x) and np.ptp(y)
        assert pairs.correlation == (close(np.corrcoef(x, y)[0, 1]) if varies else None)


@pytest.mark.parametrize("window", [None, 100])
def test_a_long_stream_at_an_offset_loses_no_digits(window):
    stream = 1e9 + np.random.default_rng(0).exponential(0.01, 20_050)
    moments = stats.Moments(window)
    for value in stream.tolist():
        moments.update(value)
    kept = latest(stream, window) - 1e9
    assert moments.variance == pytest.approx(kept.var(ddof=1), rel=1e-11)
    assert moments.skewness == pytest.approx(scipy.stats.skew(kept), rel=1e-11)
    assert moments.kurtosis == pytest.approx(scipy.stats.kurtosis(kept), rel=1e-11)


@pytest.mark.parametrize("before", range(4))
def test_an_outlier_leaves_no_trace_in_a_window(before):
    moments, pairs = stats.Moments(3), stats.Covariance(3)
    for value in [*[7.0] * before, 1e70, 0.001, 0.002, 0.003]:
        moments.update(value)
        pairs.update(value, -value)
    assert moments.variance == pytest.approx(1e-6, rel=1e-12)
    assert moments.kurtosis == close(-1.5)
    assert pairs.covariance == pytest.approx(-1e-6, rel=1e-12)


def test_a_constant_has_no_variance_and_no_shape():
    moments = stats.Moments()
    assert (moments.count, moments.mean, moments.variance) == (0, None, None)
    moments.extend([0.1] * 1000)
    moments.update(0.1)
    assert (moments.mean, moments.variance) == (0.1, 0)
    assert (moments.skewness, moments.kurtosis) == (None, None)


@pytest.mark.parametrize("scale", [1e-70, 1e69])
def test_shape_does_not_depend_on_the_unit(scale):
    moments, pairs, sample = stats.Moments(), stats.Covariance(), np.array([1.0, 2, 2, 9])
    moments.extend(sample * scale)
    pairs.extend(sample * scale, sample * -scale)
    assert moments.kurtosis == close(scipy.stats.kurtosis(sample))
    assert pairs.correlation == close(-1)


@pytest.mark.parametrize("bad", [np.nan, np.inf, None, "3", 1e71, 10**400, [1], Decimal("sNaN")])
def test_an_unusable_value_changes_nothing(bad):
    moments, pairs = stats.Moments(window=2), stats.Covariance()
    moments.extend([1, Decimal(2)])
    before = pickle.dumps((moments, pairs))
    for call in (lambda: moments.update(bad), lambda: pairs.update(1, bad)):
        with pytest.raises(ShiftwatchError, match="expected a number"):
            call()
    for call in (lambda: moments.extend([5, bad, 6, 7]), lambda: pairs.extend([1, 2], [3, bad])):
        with pytest.raises(ShiftwatchError, match="at position 1"):
            call()
    assert pickle.dumps((moments, pairs)) == before


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stats.Moments(0), "window"),
        (lambda: stats.Covariance(2.5), "window"),
        (lambda: stats.Moments().extend(3), "many values"),
        (lambda: stats.Moments().extend(np.array([1, np.nan])), "position 1"),
        (lambda: stats.Moments().extend(np.ma.array([1, 2], mask=[0, 1])), "position 1"),
        (lambda: stats.Covariance().extend([1, 2], [1]), "2 xs but 1 ys"),
    ],
)
def test_misuse_is_explained(call, message):
    with pytest.raises(ShiftwatchError, match=message):
        call()
