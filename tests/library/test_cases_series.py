"""Single series that break tools of this kind, with `auto` at its defaults."""

import math

import numpy as np
import pytest

import shiftwatch
from shiftwatch._method import KINDS

seeds = pytest.mark.parametrize("seed", range(5))


def changes(kind, values, **options):
    return shiftwatch.tracker(kind, **options).run(values).changes


def step_of_three(seed):
    return np.random.default_rng(seed).normal(np.repeat([0, 3], 500))


@seeds
def test_three_segments_with_unlike_noise_are_two_changes(seed):
    means, deviations = np.repeat([[0.8, 0.4, 0.6], [0.05, 0.02, 0.1]], 1000, axis=1)
    down, up = changes("level", np.random.default_rng(seed).normal(means, deviations))
    assert (down.direction, up.direction) == ("down", "up")
    assert (down.start, up.start) == pytest.approx((1000, 2000), abs=5)
    assert (down.before, down.after, up.before) == pytest.approx((0.8, 0.4, 0.4), abs=0.02)
    assert up.after == pytest.approx(0.6, abs=0.13)  # of eight values, so 3.7 standard errors


@seeds
@pytest.mark.parametrize(("scale", "offset"), [(0.001, 0), (1000, 0), (1, 1e9), (1e-90, 0)])
def test_units_change_nothing(seed, scale, offset):
    [plain] = changes("level", step_of_three(seed))
    [moved] = changes("level", step_of_three(seed) * scale + offset)
    assert (moved.index, moved.start) == (plain.index, plain.start)
    assert (moved.after - offset) / scale == pytest.approx(plain.after, abs=1e-3)


@pytest.mark.parametrize(("scale", "offset"), [(1e90, 0), (1e-90, 0), (1, 1e9)])
def test_units_do_not_change_the_estimate(scale, offset):
    plain, moved = (
        shiftwatch.tracker("level").run(values).estimates
        for values in (step_of_three(0), step_of_three(0) * scale + offset)
    )
    assert (moved - offset) / scale == pytest.approx(plain, abs=1e-3)


@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf, None])
def test_an_unusable_value_is_refused_and_the_step_still_found(bad):
    values, tracker = step_of_three(0), shiftwatch.tracker("level")
    tracker.run(values[:400])
    saved = tracker.to_bytes()
    with pytest.raises(shiftwatch.ShiftwatchError, match="a level takes a finite number"):
        tracker.update(bad)
    assert tracker.to_bytes() == saved
    [change] = tracker.run(values[400:]).changes
    assert [change] == changes("level", values)


def test_steady_log_normal_values_stay_within_the_budget():
    values = np.random.default_rng(0).lognormal(0, 1.5, 500_000)
    assert len(changes("level", values, false_alarm_every=10_000)) <= 50


@pytest.mark.parametrize(
    ("kind", "value"), [("rate", 0), ("rate", 1), ("mix", "a"), ("level", 0), ("level", -0.1)]
)
def test_a_constant_series_is_quiet(kind, value):
    trace = shiftwatch.tracker(kind).run([value] * 20_000)
    assert trace.changes == trace.warnings == []
    assert np.isfinite([trace.low, trace.estimates, trace.high]).all()
    assert trace.estimates[-1] == pytest.approx(1 if kind == "mix" else value, abs=1e-3)


def test_51_then_52_is_one_change():
    [change] = changes("level", [51] * 500 + [52] * 20_000)
    assert change.start == pytest.approx(500, abs=1)
    assert change.index < 600
    assert (change.before, change.after) == pytest.approx((51, 52), abs=0.01)


@pytest.mark.parametrize("noes", [100, 2_000_000])
def test_one_yes_after_many_noes_is_no_change(noes):
    assert changes("rate", np.r_[np.zeros(noes), 1, np.zeros(100)]) == []


@seeds
def test_a_staircase_is_five_ups_and_five_downs(seed):
    truth = np.repeat([0, 0.2, 0.4, 0.6, 0.8, 1, 0.8, 0.6, 0.4, 0.2, 0], 1000)
    found = changes("rate", np.random.default_rng(seed).random(len(truth)) < truth)
    assert [change.direction for change in found] == ["up"] * 5 + ["down"] * 5


@pytest.mark.parametrize("kind", KINDS)
def test_there_is_no_estimate_before_any_event_and_a_young_key_says_so(kind):
    tracker = shiftwatch.tracker(kind)
    assert (tracker.estimate, tracker.low, tracker.high) == (None, None, None)
    tracker.update(1)
    assert None not in (tracker.estimate, tracker.low, tracker.high)
    assert tracker.warming_up
    tracker.run([0, 1] * 20)
    assert not tracker.warming_up


@pytest.mark.parametrize("kind", KINDS)
def test_a_restart_at_every_event_changes_nothing(kind):
    values = (np.random.default_rng(0).random(400) < np.repeat([0.1, 0.9], 200)).astype(int)
    whole, restarted, found = shiftwatch.tracker(kind), shiftwatch.tracker(kind), []
    for value in values:
        found.append(restarted.update(value))
        restarted = shiftwatch.load(restarted.to_bytes())
    [change] = whole.run(values).changes
    assert [change] == [change for change in found if change]
    assert restarted.to_bytes() == whole.to_bytes()


def test_many_young_log_normal_keys_stay_within_the_budget():
    """Five million events allow five false alarms."""
    keys = np.random.default_rng(0).lognormal(0, 1.5, (1000, 5000))
    assert sum(len(shiftwatch.tracker("level").run(values).changes) for values in keys) <= 5
