"""State saved in a method's former layout opens in its new one."""

import numpy as np
import pytest

import shiftwatch
from shiftwatch._method import FormerLayout
from shiftwatch._methods.averaging.mean import Mean, MixMean
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.worker.state import saved_rows
from tests.support.engine import Run, monitor


def copy_fields(method, old, new):
    for before, after in ((old.states, new.states), (old.cells, new.cells)):
        for name in before.dtype.names or ():
            after[name] = before[name]


def change_layouts(monkeypatch):
    for method, part in ((Mean, "state"), (MixMean, "cell")):
        former = FormerLayout(method.state, method.cell, copy_fields)
        monkeypatch.setattr(method, "former_layouts", {1: former})
        monkeypatch.setattr(method, "layout", 2)
        monkeypatch.setattr(method, part, np.dtype([("new", "<f8"), *getattr(method, part).descr]))


@pytest.mark.parametrize("kind", ["level", "mix"])
def test_a_saved_tracker_is_migrated_and_a_newer_one_refused(kind, monkeypatch):
    tracker = shiftwatch.tracker(kind, "mean")
    tracker.run([1, 2, 2])
    old = tracker.to_bytes()
    tracker.update(7)
    wanted = tracker.estimate
    change_layouts(monkeypatch)
    migrated = shiftwatch.load(old)
    migrated.update(7)
    new = migrated.to_bytes()
    assert (old[4], new[4]) == (1, 2)
    assert (shiftwatch.load(new).events, shiftwatch.load(new).estimate) == (4, wanted)
    monkeypatch.undo()
    with pytest.raises(shiftwatch.ShiftwatchError, match=r"layout 2.*Upgrade"):
        shiftwatch.load(new)


@pytest.mark.parametrize("kind", ["level", "mix"])
def test_a_changelog_may_hold_both_layouts(kind, monkeypatch):
    def run():
        return Run(monitor(kind=kind, method="mean", key="k", silence=True))

    def saved():
        fed = run().feed([{"k": "ab"[at % 2], "v": at % 5, "at": at} for at in range(40)])
        return saved_rows.save_rows(fed.trackers, np.arange(2)).to_bytes(), fed.estimates

    old, wanted = saved()
    change_layouts(monkeypatch)
    new, _ = saved()
    restored = run()
    rows = restored.trackers.admit(StringColumn.of("abc"), 3)
    values = StringColumn.of([old[0], new[1], old[0][:-30]])
    assert saved_rows.load_rows(restored.trackers, rows, values).tolist() == [False, False, True]
    assert {key: restored.estimates[key] for key in "ab"} == wanted
