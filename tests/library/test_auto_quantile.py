"""`auto` with the option `quantile`."""

import numpy as np
import pytest
from scipy.stats import norm

import shiftwatch
from benchmarks.auto import streams

pytestmark = pytest.mark.filterwarnings("error")
STEADY = {n: s[1] for n, s in (streams.INDEPENDENT | streams.CORRELATED).items() if s[0] == "level"}


@pytest.fixture
def rng():
    return np.random.default_rng(4)


def run(values, quantile=0.99, **options):
    return shiftwatch.tracker("level", quantile=quantile, **options).run(values)


def test_two_percent_of_slow_requests_are_reported_within_a_thousand(rng):
    delays = []
    for _ in range(40):
        trace = run(streams.some_slow(rng, 10_000, 3000))
        [change] = trace.changes
        assert change.direction == "up"
        assert change.before == pytest.approx(np.exp(0.5 * norm.ppf(0.99)), rel=0.15)
        assert trace.estimates[change.index] == change.after > 2 * change.before
        delays.append(change.index - 10_000)
    assert np.percentile(delays, 90) < 1000


def test_their_end_is_reported_too(rng):
    values = np.r_[streams.some_slow(rng, 10_000, 5000), streams.some_slow(rng, 5000, 0)]
    assert [change.direction for change in run(values).changes] == ["up", "down"]
    assert [change.direction for change in run(values, direction="down").changes] == ["down"]
    assert run(values, min_change="10000%").changes == run(values, 0.5).changes == []


def test_a_low_quantile_mirrors_a_high_one(rng):
    values = streams.some_slow(rng, 10_000, 2000)
    high, low = run(values, 0.984375), run(-values, 0.015625)
    assert (low.estimates == -high.estimates).all() and (low.low == -high.high).all()
    assert [(c.index, -c.after) for c in low.changes] == [(c.index, c.after) for c in high.changes]
    assert [change.direction for change in low.changes] == ["down"]


@pytest.mark.parametrize("quantile", [0.1, 0.5, 0.99])
def test_the_estimate_is_that_quantile_and_the_interval_covers_it(rng, quantile):
    traces, truth = [run(rng.normal(size=5000), quantile) for _ in range(40)], norm.ppf(quantile)
    assert np.mean([trace.estimates[-1] for trace in traces]) == pytest.approx(truth, abs=0.04)
    assert 0.9 <= np.mean([((t.low <= truth) & (truth <= t.high))[500:] for t in traces]) < 0.995


@pytest.mark.parametrize("name", STEADY)
def test_false_alarms_stay_within_the_budget(rng, name):
    values = STEADY[name](rng, 50_000)
    for quantile in 0.5, 0.99:
        assert len(run(values, quantile, false_alarm_every=10_000).changes) <= 5


@pytest.mark.parametrize("quantile", [0.01, 0.5, 0.99])
def test_a_step_between_constants_is_one_change(quantile):
    trace = run([5] * 2000 + [7] * 5000, quantile)
    assert [(change.before, change.after) for change in trace.changes] == [(5, 7)]


def test_saving_anywhere_changes_nothing_and_takes_under_1_kb(rng):
    values = streams.some_slow(rng, 5000, 2000)
    whole, tracker, found = run(values), shiftwatch.tracker("level", quantile=0.99), []
    for part in np.array_split(values, 200):
        found += tracker.run(part).changes
        tracker = shiftwatch.load(tracker.to_bytes())
    assert (found, tracker.estimate) == (whole.changes, whole.estimates[-1])
    assert len(tracker.to_bytes()) <= 1000


@pytest.mark.parametrize(
    ("kind", "quantile", "message"),
    [("level", 99, "at most 0.999"), ("rate", 0.9, "no option 'quantile'")],
)
def test_a_wrong_quantile_is_refused(kind, quantile, message):
    with pytest.raises(shiftwatch.ShiftwatchError, match=message):
        shiftwatch.tracker(kind, quantile=quantile)
