"""`auto` misses nothing obvious: far steps, on keys that are young, smooth, cyclic or clean."""

from itertools import pairwise

import numpy as np
import pytest

import shiftwatch
from benchmarks.auto.streams import SHAPES, hourly_orders


def changes(values, kind="level", **options):
    return shiftwatch.tracker(kind, **options).run(values).changes


def first_after(onset, values, kind="level"):
    return next((change for change in changes(values, kind) if change.index >= onset), None)


def test_a_young_constant_that_steps_rises_once_within_ten_values():
    [change] = changes([500] * 22 + [1100] * 500)
    assert (change.start, change.before, change.after) == (22, 500, 1100)
    assert change.index < 32


@pytest.mark.parametrize("age", [3, 5, 10, 15])
def test_even_a_step_among_the_first_values_is_reported(age):
    [change] = changes([500] * age + [1100] * 500)
    assert (change.start, change.before, change.after) == (age, 500, 1100)


def test_rounding_does_not_hold_back_a_step_between_constants():
    for value in np.random.default_rng(0).normal(size=500):
        assert len(changes([value] * 20 + [value + 10] * 10)) == 1


@pytest.mark.parametrize(("factor", "hours"), [(0, 24), (0.5, 72), (2, 48)])
def test_hourly_orders_that_stop_halve_or_double_are_reported(factor, hours):
    for hour in range(24):
        orders, onset = hourly_orders(np.random.default_rng(hour), 1344), 672 + hour
        assert changes(orders) == []
        orders[onset:] *= factor
        change = changes(orders)[0]
        assert onset <= change.index < onset + hours
        assert change.direction == ("up" if factor > 1 else "down")
        assert factor or change.after == 0


def test_orders_that_come_back_are_reported_too():
    orders = hourly_orders(np.random.default_rng(0), 1344)
    orders[680:730] = 0
    assert [change.direction for change in changes(orders)] == ["down", "up"]


def test_a_dip_in_a_ramp_is_a_fall_and_no_rise_is_announced_during_it():
    # Wherever the dip comes, for the ramp's own rises are reported now and then.
    for onset in [4899, *range(1500, 1560), *range(2800, 2860)]:
        values = np.arange(1.0, onset + 100)
        values[onset : onset + 11] = round(0.6123 * onset)
        [fall] = [change for change in changes(values) if onset <= change.index < onset + 11]
        assert (fall.direction, fall.start, fall.after) == ("down", onset, values[onset])
        assert fall.before == pytest.approx(onset, abs=30)


@pytest.mark.parametrize("noes", [5000, 5001, 5002, 5003, 200_000])
def test_ten_yeses_after_many_noes_are_a_rise_and_a_cleaner_key_is_never_slower(noes):
    draws, delays = np.random.default_rng(noes).random(noes), []
    draws[-20:] = 1  # a yes just before would be a part of the run
    for usual in (0, 0.001, 0.01, 0.05):
        change = first_after(noes, np.r_[draws < usual, [1] * 30], "rate")
        assert (change.direction, change.after > 0.6) == ("up", True)
        delays.append(change.index - noes)
    assert delays[0] == min(delays) < 10


@pytest.mark.parametrize("yeses", [48, 49, 50, 51])
def test_noes_after_fifty_yeses_are_found_within_fifteen(yeses):
    [change] = changes([1] * yeses + [0] * 100, "rate")
    assert (change.direction, change.index < yeses + 15) == ("down", True)


@pytest.mark.parametrize("shape", SHAPES)
def test_far_steps_are_reported_rightly_and_larger_ones_no_later(shape):
    rng = np.random.default_rng(15)
    for _ in range(40):
        onset, side = int(10 ** rng.uniform(np.log10(20), 3.5)), rng.choice([-1, 1])
        values = SHAPES[shape](rng, onset + 100) * 10 ** rng.uniform(-6, 6)
        span, delays = np.ptp(values) or 1.0, []
        for spans in (5, *np.sort(10 ** rng.uniform(1, 7, 3))):
            stepped = values + side * spans * span * (np.arange(len(values)) >= onset)
            change = first_after(onset, stepped)
            latest = stepped[onset : change.index + 1]
            assert change.direction == ("up" if side > 0 else "down")
            assert latest.min() - span / 100 <= change.after <= latest.max() + span / 100
            delays.append(change.index - onset)
        assert all(smaller >= larger for smaller, larger in pairwise(delays)), (onset, delays)


@pytest.mark.parametrize("onset", [30, 300])
@pytest.mark.parametrize("shape", ["normal", "AR 0.8", "log-normal"])
def test_a_larger_step_within_the_noise_is_found_sooner_on_average(shape, onset):
    rng = np.random.default_rng(onset)
    runs = [SHAPES[shape](rng, onset + 200) for _ in range(40)]
    steps = (np.repeat([0, size], [onset, 200]) for size in (1, 2, 3, 5, 10))
    found = [[first_after(onset, run + step) for run in runs] for step in steps]
    delays = [np.mean([change.index - onset if change else 200 for change in row]) for row in found]
    assert delays == sorted(delays, reverse=True)


@pytest.mark.parametrize("onset", [20, 50, 2000])
@pytest.mark.parametrize("shape", ["normal", "uniform", "AR 0.8", "daily cycle"])
def test_ten_deviations_are_found_within_ten_values_in_95_percent_of_runs(shape, onset):
    rng, step = np.random.default_rng(onset), np.repeat([0, 10], [onset, 10])
    runs = (SHAPES[shape](rng, onset + 10) + step * (-1) ** run for run in range(200))
    assert np.mean([first_after(onset, values) is not None for values in runs]) >= 0.95


def test_a_key_that_keeps_going_back_and_forth_is_learnt_as_a_cycle():
    values = np.random.default_rng(0).normal(np.tile(np.repeat([0, 1], 20), 100), 0.01)
    assert 1 <= len(changes(values)) <= 3


def test_every_step_of_a_quick_staircase_is_reported():
    values = np.random.default_rng(0).normal(np.repeat(np.arange(8), 30), 0.01)
    assert [change.start for change in changes(values)] == list(range(30, 240, 30))


@pytest.mark.parametrize("kind", ["rate", "level"])
def test_min_change_may_be_a_percentage_of_the_value_before(kind):
    def falls(before, after):
        truth, rng = np.repeat([before, after], 20_000), np.random.default_rng(0)
        values = rng.normal(truth, 0.01) if kind == "level" else rng.random(len(truth)) < truth
        return [len(changes(values, kind, min_change=least)) for least in (0, "30%")]

    assert (falls(0.1, 0.05), falls(0.9, 0.85)) == ([1, 1], [1, 0])


def test_options_may_be_quoted_and_are_saved():
    tracker = shiftwatch.tracker("level", min_change=" 12.5 %", false_alarm_every="1e4")
    restored = shiftwatch.load(tracker.to_bytes())
    assert restored.run([-100] * 50 + [-110] * 500).changes == []
    assert len(restored.run([-120] * 50).changes) == 1
    assert changes([0] * 50 + [100] * 50, min_change="100.5") == []


@pytest.mark.parametrize("bad", ["-5%", "%", "nan%", "30 percent", "inf", True, None])
def test_a_wrong_min_change_is_refused(bad):
    with pytest.raises(shiftwatch.ShiftwatchError, match="or a percentage such as '30%'"):
        shiftwatch.tracker("level", min_change=bad)


def wild_stretch(rng):
    """Up to 500 values, of any shape, size and offset."""
    length, scale = int(10 ** rng.uniform(0, 2.7)), 10 ** rng.uniform(-250, 98)
    shape = list(SHAPES.values())[rng.integers(len(SHAPES))]
    return rng.choice([0, scale, 10 ** rng.uniform(-5, 98)]) + scale * shape(rng, length)


@pytest.mark.parametrize("quantile", [None, 0.9])
def test_no_series_makes_a_result_that_is_not_a_number(quantile):
    rng = np.random.default_rng(0)
    for _ in range(200):
        values, budget = (
            np.concatenate([wild_stretch(rng) for _ in range(5)]),
            10 ** rng.uniform(0, 30),
        )
        trace = shiftwatch.tracker("level", false_alarm_every=budget, quantile=quantile).run(values)
        assert np.isfinite([trace.low, trace.estimates, trace.high]).all()
        for change in trace.changes:
            assert np.isfinite([change.before, change.after, change.evidence]).all()
            assert 0 <= change.start <= change.index
