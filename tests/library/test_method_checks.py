"""The checks that every registered method must pass, for every kind that it tracks."""

import itertools
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import shiftwatch
from shiftwatch._method import KINDS, MAX_CATEGORIES, OTHER
from shiftwatch._registry import make_method, method_names
from shiftwatch._store import StateStore

EVERY_METHOD = [(kind, name) for kind in KINDS for name in method_names(kind)]
every_method = pytest.mark.parametrize(("kind", "name"), EVERY_METHOD)
quick = settings(max_examples=8, derandomize=True, deadline=None, database=None)
LENGTH = 1200
# Numba warns, and users would see it, when a kernel meets two records that begin alike.
pytestmark = pytest.mark.filterwarnings("error")


def stepped(kind, seed=0, length=LENGTH):
    """Three segments; levels stay within 0 and 1, and a mix gains categories on the way."""
    rng = np.random.default_rng(seed)
    middle = np.arange(length) * 3 // length == 1
    if kind == "rate":
        return (rng.random(length) < np.where(middle, 0.8, 0.1)).astype(int).tolist()
    if kind == "level":
        return (np.where(middle, 0.7, 0.1) + 0.2 * rng.random(length)).tolist()
    return np.where(
        middle, rng.choice(list("cdefg"), length), rng.choice(list("aab"), length)
    ).tolist()


@every_method
def test_one_event_at_a_time_equals_a_batch(kind, name):
    values = stepped(kind)
    whole, single = shiftwatch.tracker(kind, name), shiftwatch.tracker(kind, name)
    trace = whole.run(values)
    changes, warnings = [], []
    for value, expected in zip(values, trace.estimates, strict=True):
        changes.append(single.update(value))
        warnings.append(single.warning)
        if kind == "mix":
            shares = single.estimate
            assert [shares.get(category, 0) for category in trace.categories] == expected.tolist()
        else:
            assert single.estimate == expected
    assert [change for change in changes if change] == trace.changes
    assert [warning for warning in warnings if warning] == trace.warnings
    assert single.to_bytes() == whole.to_bytes()


@every_method
@quick
@given(cuts=st.lists(st.integers(0, LENGTH), max_size=12), seed=st.integers(0, 99))
def test_cutting_saving_and_loading_anywhere_changes_nothing(kind, name, cuts, seed):
    values = stepped(kind, seed)
    whole, pieces = shiftwatch.tracker(kind, name), shiftwatch.tracker(kind, name)
    expected, changes = whole.run(values).changes, []
    edges = [0, *sorted(cuts), LENGTH]
    for start, end in itertools.pairwise(edges):
        changes += pieces.run(values[start:end]).changes
        pieces = shiftwatch.load(pieces.to_bytes())
    assert changes == expected
    assert pieces.to_bytes() == whole.to_bytes()


@every_method
def test_keys_in_one_store_do_not_touch_each_other(kind, name):
    series = [stepped(kind, seed) for seed in range(3)]
    store = StateStore(make_method(kind, name, {}), rows=3)
    rows, values = np.tile(np.arange(3), LENGTH), np.array(series).T.ravel()
    if kind == "mix":
        names, codes = np.unique(values, return_inverse=True)
        detections = store.advance(rows, store.place(rows, codes, names.tolist()))
    else:
        detections = store.advance(rows, values.astype(float))
    for row, reading in enumerate(store.read(np.arange(3))):
        alone = shiftwatch.tracker(kind, name)
        mine = [f.change for f in detections if rows[f.position] == row and not f.is_warning]
        assert mine == alone.run(series[row]).changes
        assert reading.estimate == alone.estimate


@every_method
def test_state_is_bounded(kind, name):
    tracker = shiftwatch.tracker(kind, name)
    tracker.run(stepped(kind))
    size = len(tracker.to_bytes())
    tracker.run(stepped(kind, seed=1, length=20_000))
    assert len(tracker.to_bytes()) == size


@every_method
def test_changes_and_estimates_are_well_formed(kind, name):
    trace = shiftwatch.tracker(kind, name).run(stepped(kind))
    assert ((trace.estimates >= 0) & (trace.estimates <= 1)).all()
    if kind == "mix":
        assert np.allclose(trace.estimates.sum(axis=1), 1)
    for change in trace.changes + trace.warnings:
        assert 0 <= change.start <= change.index
        assert math.isfinite(change.evidence)
        assert change.before != change.after


@every_method
def test_a_constant_series_is_quiet(kind, name):
    tracker = shiftwatch.tracker(kind, name)
    assert tracker.estimate is None
    assert tracker.warming_up
    trace = tracker.run([1] * 3000)
    assert trace.changes == trace.warnings == []
    assert trace.estimates[-1] == pytest.approx(1, abs=0.01)
    assert not tracker.warming_up


@every_method
@pytest.mark.parametrize("bad", [math.nan, math.inf, None, [1]])
def test_an_unusable_value_leaves_the_state_untouched(kind, name, bad):
    tracker = shiftwatch.tracker(kind, name)
    tracker.run(stepped(kind)[:100])
    saved = tracker.to_bytes()
    with pytest.raises(shiftwatch.ShiftwatchError, match="Cannot use"):
        tracker.update(bad)
    with pytest.raises(ValueError, match="at position 2"):
        tracker.run([1, 0, bad])
    assert pickle.loads(pickle.dumps(tracker)).to_bytes() == saved


@pytest.mark.parametrize("name", method_names("mix"))
def test_a_mix_stays_bounded_when_every_event_is_a_new_category(name):
    tracker = shiftwatch.tracker("mix", name)
    tracker.run([f"{n:05}" for n in range(600)])
    size = len(tracker.to_bytes())
    tracker = shiftwatch.load(tracker.to_bytes())
    trace = tracker.run([f"{n:05}" for n in range(600, 2000)])
    assert len(tracker.to_bytes()) == size
    assert len(trace.categories) == MAX_CATEGORIES
    assert tracker.estimate[OTHER] > 0.5


# These never report, so the checks of reports below pass them by.
AVERAGES = ("mean", "slwe", "fixed")
DETECTORS = [(kind, name) for kind, name in EVERY_METHOD if name not in AVERAGES]
UNIT_FREE = [name for kind, name in DETECTORS if kind == "level" and name != "pdda"]


@pytest.mark.parametrize(("kind", "name"), DETECTORS)
def test_a_large_change_is_found(kind, name):
    changes = shiftwatch.tracker(kind, name).run(stepped(kind, length=3000)).changes
    found = next(change for change in changes if change.index >= 1000)
    assert found.index < 1400
    assert found.direction == (None if kind == "mix" else "up")


@pytest.mark.parametrize("name", UNIT_FREE)
@pytest.mark.parametrize(("scale", "offset"), [(0.001, 0), (1000, 0), (1, 1e9), (1e99, 0)])
def test_a_level_may_have_any_unit(name, scale, offset):
    values = np.random.default_rng(0).normal(np.repeat([0, 3], 1000))
    [plain] = shiftwatch.tracker("level", name).run(values).changes
    [moved] = shiftwatch.tracker("level", name).run(values * scale + offset).changes
    assert moved.index == plain.index


@pytest.mark.parametrize("name", UNIT_FREE)
@pytest.mark.parametrize(("before", "after"), [(51, 52), (0.3, 0.1)])
def test_a_step_between_constants_is_one_change(name, before, after):
    [change] = shiftwatch.tracker("level", name).run([before] * 500 + [after] * 500).changes
    assert change.direction == ("up" if after > before else "down")


@pytest.mark.parametrize("name", [name for kind, name in DETECTORS if kind == "rate"])
@pytest.mark.parametrize("first", [0, 1])
def test_a_rate_that_flips_is_reported_the_right_way_round(name, first):
    options = {"direction": "both"} if name == "ddm" else {}
    trace = shiftwatch.tracker("rate", name, **options).run([first] * 500 + [1 - first] * 500)
    assert {change.direction for change in trace.changes} == {"down" if first else "up"}
    assert trace.changes[0].before == pytest.approx(first, abs=0.1)


@every_method
def test_it_is_documented(kind, name):
    method = make_method(kind, name, {})
    assert f"`{name}`" in (Path(__file__).parents[2] / "docs/reference/methods.md").read_text(
        "utf-8"
    )
    docs = "".join(cls.__doc__ or "" for cls in type(method).__mro__)
    assert name == "auto" or all(word in docs for word in (">>>", *method.options))
