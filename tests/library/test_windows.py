"""`fixed`, `flushing`, `pdda` and `window` against plain calculations and scipy."""

import math

import numpy as np
import pytest
from scipy import stats

import shiftwatch


def test_fixed_is_the_mean_of_the_latest_events_even_after_a_huge_one():
    values = np.random.default_rng(0).normal(size=100)
    values[20] = 1e90
    expected = [values[max(0, end - 7) : end].mean() for end in range(1, 101)]
    trace = shiftwatch.tracker("level", "fixed", size=7).run(values)
    assert trace.estimates == pytest.approx(expected)


def test_flushing_reports_when_the_latest_window_is_a_cut_away_from_the_first():
    values = np.random.default_rng(0).random(900) < np.repeat([0.1, 0.9], [400, 500])
    cut = math.sqrt(math.log(4 * 200 / 0.002) / 100)
    gaps = np.convolve(values, np.full(100, 0.01), "valid") - values[:100].mean()
    trace = shiftwatch.tracker("rate", "flushing", size=100, cut="hoeffding").run(values)
    [change] = trace.changes
    assert change.index == 99 + np.argmax(gaps > cut)
    assert trace.estimates[change.index + 5] == pytest.approx(values[change.index + 1 :][:5].mean())


@pytest.mark.parametrize("size", [150, 1000])
@pytest.mark.parametrize(
    ("options", "variance"),
    [
        ({"bound": "hoeffding"}, None),
        ({"bound": "popoviciu"}, 1 / 2),
        ({"bound": "unimodal"}, 1 / 9),
        ({"bound": "unimodal", "mode": 0.4}, 0.76 / 9),
    ],
)
def test_pdda_is_algorithm_1(options, variance, size):
    values = np.random.default_rng(0).beta(np.repeat([9, 2, 9, 2], 300), 3)
    log, first, expected = math.log(1 / 0.01), 0, []
    for end in range(1, len(values) + 1):
        if n := min(end - first, size) // 2:
            gap = values[end - 2 * n : end - n].mean() - values[end - n : end].mean()
            roots = np.roots([n, -2 / 3 * log, -2 * variance * log]) if variance else None
            if gap >= (roots.max() if variance else math.sqrt(log / n)):
                first = end
                expected.append(end - 1)
    tracker = shiftwatch.tracker(
        "level", "pdda", alpha=0.01, direction="down", size=size, **options
    )
    assert [change.index for change in tracker.run(values).changes] == expected != []


def ks_p_value(older, newer):
    weight = len(older) * len(newer) / (len(older) + len(newer))
    return stats.kstwobign.sf(math.sqrt(weight) * stats.ks_2samp(older, newer, method="asymp")[0])


def chi2_p_value(older, newer):
    names = np.unique(np.append(older, newer))
    table = [(part[:, None] == names).sum(axis=0) for part in (older, newer)]
    return stats.chi2_contingency(table, correction=False).pvalue


def quartiles_p_value(older, newer):
    edges = np.quantile(np.append(older, newer), [0.25, 0.5, 0.75])
    return chi2_p_value(np.digitize(older, edges), np.digitize(newer, edges))


@pytest.mark.parametrize("splits", [1, 4])
@pytest.mark.parametrize(
    ("kind", "options", "p_value"),
    [
        ("level", {"test": "t"}, lambda older, newer: stats.ttest_ind(older, newer).pvalue),
        ("level", {"test": "ks"}, ks_p_value),
        ("level", {"test": "chi2"}, quartiles_p_value),
        ("rate", {"test": "ks"}, ks_p_value),
        ("rate", {}, chi2_p_value),
        ("mix", {}, chi2_p_value),
    ],
)
def test_window_reports_when_scipys_test_first_rejects(kind, options, p_value, splits):
    level = np.random.default_rng(0).normal(np.repeat([0, 1.5], [140, 100]))
    values = {"level": level, "rate": level > 0.7, "mix": np.digitize(level, [0, 1])}[kind]
    places = [100 * (split + 1) // (splits + 1) for split in range(splits)]
    expected = next(
        end - 1
        for end in range(100, 240, 2)
        for window in [values[end - 100 : end]]
        if min(p_value(window[:at], window[at:]) for at in places) < 1e-4 / splits
    )
    options = {"size": 100, "splits": splits, "test_every": 2, "alpha": 1e-4, **options}
    [change] = shiftwatch.tracker(kind, "window", **options).run(values).changes
    assert change.index == expected
    assert change.start == pytest.approx(140, abs=10)
