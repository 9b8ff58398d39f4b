"""The χ² tests, the t-tests and the corrections, against scipy and their definitions."""

from collections import Counter

import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

from shiftwatch import ShiftwatchError, stats

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
windows = st.none() | st.integers(1, 30)
varied = st.lists(st.integers(-1000, 1000), min_size=2, max_size=20).filter(np.ptp)
directions = st.sampled_from([("both", "two-sided"), ("up", "greater"), ("down", "less")])


def counted(categories, window=None):
    counts = stats.Counts(window)
    counts.extend(categories)
    return counts


def moments_of(values):
    moments = stats.Moments()
    moments.extend(values)
    return moments


def assert_agrees(ours, theirs, degrees):
    assert ours.statistic == pytest.approx(theirs.statistic, rel=1e-9, abs=1e-9)
    assert ours.p_value == pytest.approx(theirs.pvalue, rel=1e-7)
    assert ours.degrees == degrees


@seeded
@given(
    st.lists(st.integers(0, 3), min_size=1, max_size=60),
    st.lists(st.floats(0.01, 10), min_size=4, max_size=6),
    windows,
)
def test_fit_agrees_with_scipy(throws, weights, window):
    kept = throws[-window:] if window else throws
    counts = counted(throws, window)
    assert counts == Counter(kept)
    expected = np.array(weights) / sum(weights) * len(kept)
    theirs = scipy.stats.chisquare(np.bincount(kept, minlength=len(weights)), expected)
    assert_agrees(stats.chi2_fit(counts, dict(enumerate(weights))), theirs, len(weights) - 1)


@seeded
@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 3)), min_size=1, max_size=60), windows)
def test_independence_and_homogeneity_agree_with_scipy(pairs, window):
    kept = pairs[-window:] if window else pairs
    table = scipy.stats.contingency.crosstab(*zip(*kept, strict=True)).count
    samples = [counted(y for x, y in kept if x == sample) for sample in range(3)]
    for ours in stats.chi2_independence(counted(pairs, window)), stats.chi2_homogeneity(*samples):
        if 1 in table.shape:
            assert ours is None
        else:
            theirs = scipy.stats.chi2_contingency(table, correction=False)
            assert_agrees(ours, theirs, theirs.dof)


@seeded
@given(varied, varied, directions, st.sampled_from([0, 1e9]))
def test_t_tests_agree_with_scipy(first, second, names, offset):
    direction, alternative = names
    a, b = moments_of(np.add(first, offset)), moments_of(np.add(second, offset))
    theirs = scipy.stats.ttest_1samp(first, second[0], alternative=alternative)
    assert_agrees(stats.t_test(a, second[0] + offset, direction=direction), theirs, theirs.df)
    theirs = scipy.stats.ttest_ind(first, second, alternative=alternative)
    assert_agrees(stats.t_test(a, b, direction=direction), theirs, theirs.df)


@seeded
@given(st.lists(st.integers(0, 64).map(lambda n: (n / 64) ** 4), max_size=8), st.integers(1, 63))
def test_corrections_reject_what_the_procedures_reject(p_values, level):
    alpha, k = level / 64, len(p_values)
    assert [p <= alpha for p in stats.bonferroni(p_values)] == [p <= alpha / k for p in p_values]
    rejected = [False] * k
    for step, at in enumerate(sorted(range(k), key=p_values.__getitem__)):
        if p_values[at] > alpha / (k - step):
            break
        rejected[at] = True
    assert [p <= alpha for p in stats.holm(p_values)] == rejected


def test_too_little_data_gives_no_result():
    assert stats.chi2_fit(stats.Counts(), {"a": 1, "b": 1}) is None
    assert stats.chi2_independence(stats.Counts()) is None
    for sample, reference in [([], [1, 2]), ([1, 2], []), ([1], [2]), ([3, 3], [4, 4])]:
        assert stats.t_test(moments_of(sample), moments_of(reference)) is None
    assert stats.t_test(moments_of([5]), 0) is None


@pytest.mark.parametrize("bad", [["a"], float("nan"), ("a", float("nan"))])
def test_an_unusable_category_changes_nothing(bad):
    counts = counted(["a"])
    with pytest.raises(ShiftwatchError, match="Cannot count"):
        counts.extend(["b", bad])
    assert counts == {"a": 1}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stats.chi2_fit({"c": 1}, {"a": 1, "b": 1, "c": 0}), "'c' was counted"),
        (lambda: stats.chi2_fit({"a": 1}, {"a": 1}), "two or more"),
        (lambda: stats.chi2_fit({"a": -1}, {"a": 1, "b": 1}), "at least 0"),
        (lambda: stats.chi2_fit({"a": 1}, {"a": 1, "b": np.nan}), "at least 0"),
        (lambda: stats.chi2_fit([3, 4], [0.5, 0.5]), "must map"),
        (lambda: stats.chi2_independence({"ab": 1}), "no pair"),
        (lambda: stats.t_test([1, 2], 0), "Moments"),
        (lambda: stats.t_test(stats.Moments(), 0, direction="less"), "both, up, down"),
        (lambda: stats.holm([0.1, 5]), "from 0 to 1"),
        (lambda: stats.bonferroni([None]), "position 0"),
    ],
)
def test_misuse_is_explained(call, message):
    with pytest.raises(ShiftwatchError, match=message):
        call()
