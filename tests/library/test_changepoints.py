"""The change-point models' statistics against scipy, and their limits against their budget."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import shiftwatch
from shiftwatch._methods.changepoints.fisher import log_tail
from shiftwatch._methods.memory.ordered import ENTRY, rank_scores

quick = settings(max_examples=30, derandomize=True, deadline=None, database=None)
RANK_MODELS = ["mann_whitney", "lepage", "kolmogorov_smirnov", "cramer_von_mises"]


def scores(values, newer):
    entries = np.zeros(len(values), ENTRY)
    entries["value"], entries["age"] = values, np.arange(len(values))
    return rank_scores(np.sort(entries), len(values), newer)


@quick
@given(seed=st.integers(0, 999), newer=st.integers(2, 50), older=st.integers(2, 50))
def test_rank_scores_are_scipys_statistics(seed, newer, older):
    n, values = newer + older, np.random.default_rng(seed).normal(size=newer + older)
    parts = values[:newer], values[newer:]
    cramer_von_mises = stats.cramervonmises_2samp(*parts, method="asymptotic").statistic
    assert scores(values, newer) == pytest.approx(
        (
            stats.ranksums(*parts).statistic ** 2,
            stats.mood(*parts).statistic ** 2,
            4 * newer * older / n * stats.ks_2samp(*parts).statistic ** 2,
            math.pi**2 * (cramer_von_mises - 1 / (6 * n)),  # an integral in place of a sum
        )
    )


@quick
@given(values=st.lists(st.integers(0, 4), min_size=12, max_size=40), newer=st.integers(1, 11))
def test_equal_values_share_their_rank(values, newer):
    parts = values[:newer], values[newer:]
    location, _, largest, _ = scores(values, newer)
    assert location == pytest.approx(stats.ranksums(*parts).statistic ** 2)
    weight = newer * (1 - newer / len(values))
    assert largest == pytest.approx(4 * weight * stats.ks_2samp(*parts).statistic ** 2)


@pytest.mark.parametrize("counts", [(20, 7, 5, 4), (1000, 10, 30, 10), (10**6, 5000, 2000, 31)])
def test_fishers_tail_is_hypergeometric(counts):
    *table, found = counts
    assert log_tail(*map(float, counts)) == pytest.approx(stats.hypergeom.logsf(found - 1, *table))


def test_students_evidence_is_the_t_statistic_at_the_reported_start():
    values = np.random.default_rng(0).normal(np.repeat([0, 1], 300))
    [change] = shiftwatch.tracker("level", "student").run(values).changes
    older, newer = values[: change.start], values[change.start : change.index + 1]
    t, n = stats.ttest_ind(older, newer).statistic, change.index + 1
    assert change.evidence == pytest.approx((n - 2.5) * math.log1p(t**2 / (n - 2)))
    assert (change.before, change.after) == pytest.approx((older.mean(), newer.mean()))


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("rate", "fisher"),
        ("rate", "student"),
        ("mix", "hotelling"),
        *(("level", name) for name in ["student", *RANK_MODELS]),
    ],
)
def test_the_stored_limits_give_the_promised_false_changes(kind, name):
    noise = np.random.default_rng(7).normal(size=150_000)
    values = {"rate": noise > 0, "mix": np.digitize(noise, [-0.5, 0.5]), "level": noise}[kind]
    changes = shiftwatch.tracker(kind, name, false_alarm_every=1500).run(values).changes
    assert 50 <= len(changes) <= 130


@pytest.mark.parametrize("name", ["fisher", "student", *RANK_MODELS])
def test_one_rare_event_is_no_change(name):
    assert shiftwatch.tracker("rate", name).run([0] * 100 + [1] + [0] * 100).changes == []


def test_a_stray_category_is_no_change_but_a_run_of_it_is():
    values = ["a", "b"] * 500 + ["c"] + ["a", "b"] * 500 + ["d"] * 50
    [change] = shiftwatch.tracker("mix", "hotelling").run(values).changes
    assert change.moved[0] == "d"
    assert change.start == pytest.approx(2001, abs=4)
