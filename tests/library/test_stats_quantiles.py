"""The quantile estimators against numpy and scipy."""

import pickle

import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

from shiftwatch import ShiftwatchError, stats

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
quantiles = st.integers(1, 63).map(lambda n: n / 64)
seeds = st.integers(0, 2**32)
laws = st.sampled_from([scipy.stats.norm(), scipy.stats.expon(scale=4), scipy.stats.uniform()])
ESTIMATORS = [stats.StochasticQuantile, stats.BufferQuantile, stats.PresampledQuantile]


def assert_near_quantile(estimate, sample, quantile, errors):
    """Within so many of the sample quantile's own standard errors, measured in ranks."""
    error = np.sqrt(quantile * (1 - quantile) / len(sample))
    assert np.mean(sample < estimate) == pytest.approx(quantile, abs=errors * error)


@seeded
@given(
    st.lists(st.integers(-20, 20), min_size=1, max_size=60),
    quantiles,
    st.integers(2, 12),
    st.sampled_from([0, 1e9]),
)
def test_the_buffer_agrees_with_numpy_or_says_nothing(values, quantile, size, offset):
    buffer = stats.BufferQuantile(quantile, size=size)
    for count, value in enumerate(values, 1):
        buffer.update(value + offset)
        if buffer.estimate is not None or count <= size:
            exact = np.quantile(values[:count], quantile)
            assert buffer.estimate - offset == pytest.approx(exact, abs=1e-6)


@settings(seeded, max_examples=25)
@given(laws, quantiles, seeds)
def test_the_buffer_holds_the_quantile_of_a_steady_stream(law, quantile, seed):
    sample = law.rvs(10_000, random_state=np.random.default_rng(seed))
    buffer = stats.BufferQuantile(quantile)
    buffer.extend(sample)
    assert buffer.estimate == pytest.approx(np.quantile(sample, quantile), rel=1e-12)


def test_the_buffer_gives_no_estimate_once_the_quantile_has_left_it():
    buffer = stats.BufferQuantile(size=10)
    buffer.extend(range(100))
    assert buffer.estimate is None


@settings(seeded, max_examples=25)
@given(laws, st.integers(16, 48).map(lambda n: n / 64), seeds)
def test_stochastic_approximation_converges_with_a_fitting_step(law, quantile, seed):
    sample = law.rvs(10_000, random_state=np.random.default_rng(seed))
    estimator = stats.StochasticQuantile(quantile, step=2 / law.pdf(law.ppf(quantile)))
    estimator.extend(sample)
    assert_near_quantile(estimator.estimate, sample, quantile, errors=4)


@settings(seeded, max_examples=25)
@given(laws, quantiles, seeds)
def test_presampling_comes_near_the_sample_quantile_of_any_law(law, quantile, seed):
    sample = law.rvs(10_000, random_state=np.random.default_rng(seed))
    estimator = stats.PresampledQuantile(quantile, size=200)
    estimator.extend(sample)
    assert_near_quantile(estimator.estimate, sample, quantile, errors=3)


@pytest.mark.parametrize("make", ESTIMATORS)
@settings(seeded, max_examples=15)
@given(quantile=quantiles, seed=seeds, cut=st.integers(0, 500))
def test_neither_batches_nor_an_offset_matter(make, quantile, seed, cut):
    sample = np.random.default_rng(seed).integers(0, 1024, 500) / 1024
    whole, pieces = make(quantile), make(quantile)
    whole.extend(sample)
    pieces.extend(sample[:cut] + 1e9)
    pieces = pickle.loads(pickle.dumps(pieces))
    for value in sample[cut:]:
        pieces.update(value + 1e9)
    assert pieces.estimate - 1e9 == pytest.approx(whole.estimate, abs=1e-6)


@pytest.mark.parametrize("make", ESTIMATORS)
def test_unusable_input_is_refused_and_changes_nothing(make):
    estimator = make()
    with pytest.raises(ShiftwatchError, match="at position 1"):
        estimator.extend([1, np.nan])
    assert estimator.estimate is None
    for quantile in (0, 1, 95, "median"):
        with pytest.raises(ShiftwatchError, match="above 0 and below 1"):
            make(quantile)
