"""Wrong pairings, wrong options and values out of range are refused with what would be right."""

import pytest

import shiftwatch
from shiftwatch._registry import make_method


@pytest.mark.parametrize(
    ("kind", "name", "options", "message"),
    [
        ("level", "ddm", {}, "cannot track a level. The methods for a level: auto, .*iqpres"),
        ("rate", "iqpres", {}, "cannot track a rate. The methods for a rate: auto, .*ddm"),
        ("rate", "adwim", {}, "Did you mean 'adwin'"),
        ("rate", "adwin", {"low": 0}, "no option 'low'. Its options: delta, cut,"),
        ("rate", "adwin", {"cut": "x"}, "one of variance, hoeffding"),
        ("rate", "pdda", {"bound": "unimodal"}, "one of hoeffding, popoviciu,"),
        ("level", "adwin", {"low": 0}, "Set both"),
        ("level", "pdda", {"low": 5}, r"'low' \(5\) must be below 'high' \(1\)"),
        ("level", "pdda", {"mode": 0.5}, "needs bound 'unimodal'"),
        ("level", "pdda", {"bound": "unimodal", "mode": 2}, "from 0 to 1"),
        ("rate", "pdda", {"warning_alpha": 1e-9}, "at least 'alpha'"),
        ("rate", "ddm", {"warning_limit": 4}, "at most 'change_limit'"),
        ("rate", "ecdd", {"retention": 0.5}, "at least 0.8 and at most 0.99"),
        ("mix", "window", {"splits": 99}, "'size' must be at least 500"),
        ("level", "iqpres", {"quantile": 95}, "at most 0.999"),
        ("level", "iqpres", {"quantile": 0.99, "presample": 2}, "'presample' of at least 29"),
    ],
)
def test_a_wrong_choice_is_refused_before_any_event(kind, name, options, message):
    with pytest.raises(shiftwatch.ShiftwatchError, match=message):
        make_method(kind, name, options)


@pytest.mark.parametrize(
    ("name", "options", "high"),
    [("pdda", {}, 1), *((n, {"low": 0, "high": 50}, 50) for n in ("adwin", "flushing", "pdda"))],
)
def test_a_value_outside_an_assumed_range_is_refused(name, options, high):
    tracker = shiftwatch.tracker("level", name, **options)
    tracker.run([0, high])
    with pytest.raises(shiftwatch.ShiftwatchError, match=f"from 0 to {high} .*'low' and 'high'"):
        tracker.update(high + 1)
    assert tracker.events == 2
