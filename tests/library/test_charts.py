"""`jump`, `ddm` and `ecdd` against their definitions."""

import numpy as np
import pytest
from river.drift.binary import DDM
from scipy.stats import norm

import shiftwatch


def events(rates, each, seed=0):
    return np.random.default_rng(seed).random(len(rates) * each) < np.repeat(rates, each)


def algorithm_1(values, retention, alpha, test_every, to_latest):
    """As printed, with the variance summed term by term (Equation 6)."""
    weak, mean, count, means = values[0], 0.0, 0, []
    for n, value in enumerate(values, 1):
        weak = retention * weak + (1 - retention) * value
        count += 1
        mean += (value - mean) / count
        weights = (1 - retention) * retention ** np.arange(count - 1.0)
        scale = (1 / count - retention ** (count - 1)) ** 2 + ((1 / count - weights) ** 2).sum()
        variance = mean * (1 - mean) * scale
        is_due = n % test_every == 0 and variance > 1e-15
        if is_due and abs(weak - mean) > norm.isf(alpha / 2) * variance**0.5:
            weak = mean = value if to_latest else weak
            count = 1 if to_latest else round(1 / (1 - retention))
        means.append(mean)
    return means


@pytest.mark.parametrize("jump_to", ["weak", "latest"])
@pytest.mark.parametrize("test_every", [1, 10])
def test_jump_is_algorithm_1(jump_to, test_every):
    values = events([0.2, 0.8, 0.3], 300).astype(float)
    options = {"retention": 0.9, "alpha": 0.001, "test_every": test_every}
    trace = shiftwatch.tracker("rate", "jump", jump_to=jump_to, **options).run(values)
    expected = algorithm_1(values, **options, to_latest=jump_to == "latest")
    assert trace.estimates == pytest.approx(expected)
    assert len(trace.changes) >= 2


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("limits", [(30, 2, 3), (100, 1.5, 2.5)])
def test_ddm_warns_and_reports_exactly_when_rivers_does(seed, limits):
    values = events([0.02, 0.3, 0.1, 0.6, 0.95, 0.2, 0.5], 700, seed)
    theirs, changes, warnings, warned = DDM(*limits), [], [], False
    for index, value in enumerate(values.tolist()):
        theirs.update(value)
        if theirs.drift_detected:
            changes.append(index)
        if theirs.warning_detected and not warned:
            warnings.append(index)
        warned = theirs.warning_detected
    options = dict(zip(("warm_up", "warning_limit", "change_limit"), limits, strict=True))
    trace = shiftwatch.tracker("rate", "ddm", **options).run(values)
    assert [change.index for change in trace.changes] == changes != []
    assert [warning.index for warning in trace.warnings] == warnings != []
    assert {change.direction for change in trace.changes + trace.warnings} == {"up"}


@pytest.mark.parametrize("name", ["ddm", "ecdd", "pdda"])
def test_watching_falls_mirrors_watching_rises(name):
    values = events([0.2, 0.8, 0.2, 0.7], 1500)
    rises = shiftwatch.tracker("rate", name, direction="up").run(values).changes
    falls = shiftwatch.tracker("rate", name, direction="down").run(~values).changes
    both = shiftwatch.tracker("rate", name, direction="both").run(values).changes
    assert [change.index for change in rises] == [change.index for change in falls] != []
    assert {change.direction for change in rises} == {"up"}
    assert {change.direction for change in falls} == {"down"}
    assert {change.direction for change in both} == {"up", "down"}


@pytest.mark.parametrize("name", ["ddm", "ecdd", "pdda"])
def test_a_steady_approach_to_a_change_warns_once(name):
    trace = shiftwatch.tracker("rate", name).run([1, 0, 0, 0, 0] * 200 + [1] * 400)
    [warning], [change] = trace.warnings, trace.changes
    assert 1000 <= warning.index < change.index - 1
    assert warning.direction == change.direction == "up"


@pytest.mark.parametrize("retention", [0.8, 0.93, 0.99])
@pytest.mark.parametrize("rate", [0.5, 0.05, 0.004])
def test_ecdd_keeps_near_its_budget_at_any_rate(rate, retention):
    tracker = shiftwatch.tracker("rate", "ecdd", false_alarm_every=5000, retention=retention)
    assert 30 <= len(tracker.run(events([rate], 1_000_000)).changes) <= 260
