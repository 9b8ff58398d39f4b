"""The records depend on the events alone, not on how they are split, ordered or saved."""

import msgspec
import numpy as np
import pytest

from benchmarks.incidents.traffic import MINUTE, MONDAY, Traffic, monitor_of
from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.engine.incidents.scopes import watchlist
from shiftwatch_agents.engine.incidents.sums.summer import Summer
from shiftwatch_agents.engine.incidents.tracker import IncidentTracker

BY = {"by": ["a", "b"], "new_normal_after": "1h"}
MONITORS = {
    "rate": ("rate", BY, {}),
    "counts": ("rate", BY, {"out_of": "n"}),
    "mix": ("mix", BY, {}),
    "level": ("level", BY, {}),
    "quantile": ("level", BY | {"quantile": 0.9}, {}),
    "volume": ("volume", BY, {"value": None}),
    "amounts": ("volume", BY, {}),
    "counter": ("volume", BY, {"counter": True}),
    "counters": ("rate", BY, {"counter": True, "out_of": "n"}),
}


def traffic_of(name, rng):
    """Two faults, a pause, and keys and values that come late."""
    seconds = np.sort(rng.uniform(0, 560 * MINUTE, 30_000))
    minute = seconds // MINUTE
    keys = (rng.random(len(seconds)) ** 2 * (8 + minute / 30)).astype(int)
    a, b = keys % 3, np.where(minute > 100, keys % 2, 0)
    is_bad = (a == 1) & (minute >= 200) & (minute < 230) | (keys == 0) & (minute >= 400)
    values, out_of = rng.lognormal(2.0 * is_bad, 0.3), None
    if name in ("rate", "mix"):
        values = rng.random(len(keys)) < np.where(is_bad, 0.7, 0.03)
        values = values if name == "rate" else np.where(values, 9, rng.integers(2 + minute // 300))
    elif name in ("counts", "counters"):
        out_of = values + rng.uniform(5, 20, len(keys))
    for key in range(keys.max() + 1) if name.startswith("counter") else ():
        for column in (values,) if out_of is None else (values, out_of):
            column[keys == key] = column[keys == key].cumsum()
    kept = ((minute < 330) | (minute > 336)) & ~(is_bad & (name == "volume"))
    return Traffic(
        MONDAY + seconds[kept], values[kept], {"a": a[kept], "b": b[kept]}, keys[kept],
        None if out_of is None else out_of[kept],
    )  # fmt: skip


def run_in_pieces(monitor, traffic, rng):
    """Over three partitions, with events that come up to an hour early, and restarts."""
    tracker, records = IncidentTracker(monitor), []
    arrivals = traffic.seconds - rng.uniform(0, 60 * MINUTE, len(traffic.seconds))
    last = traffic.seconds[-1] + MINUTE
    steps = np.r_[rng.uniform(MONDAY, last, 15), MONDAY + MINUTE * np.r_[3, 199:206, 330:338], last]
    for until in np.sort(steps):
        rows = rng.permutation(np.flatnonzero(arrivals < until))
        arrivals[rows], parts = np.inf, []
        for partition in np.array_split(rows, 3):
            summer = Summer(monitor)
            for batch in np.array_split(partition, rng.integers(1, 3)):
                summer.add(traffic.extracted(monitor, batch))
            parts += summer.take()
        for i in rng.permutation(len(parts)):
            tracker.receive(parts[i])
        records += tracker.close(int(until * SECOND))
        if rng.random() < 0.5:
            saved, tracker = tracker.save(), IncidentTracker(monitor)
            tracker.restore(saved)
    assert tracker.late == 0
    return records, tracker


@pytest.mark.parametrize("name", MONITORS)
def test_any_split_order_and_restart_gives_the_same_records(name, monkeypatch):
    monkeypatch.setattr(watchlist, "MOST_KEYS", 22)  # so that keys are also evicted
    monkeypatch.setattr("shiftwatch_agents.engine.incidents.tracker._LEAST_SHELVED", 5000)
    monkeypatch.setattr("shiftwatch_agents.engine.incidents.sums.summer._WORTH_A_PART", 200)
    rng = np.random.default_rng(list(MONITORS).index(name))
    kind, settings, others = MONITORS[name]
    monitor, traffic = monitor_of(kind, settings, key="k", **others), traffic_of(name, rng)
    whole = IncidentTracker(monitor)
    expected = traffic.run(monitor, whole)
    assert {each.outcome for each in expected} == {None, "recovered", "new_normal"}
    assert np.abs(whole._judge.model.arrays.forecasts["flat"]).max() < 1000
    for _ in range(2):
        records, tracker = run_in_pieces(monitor, traffic, rng)
        assert msgspec.json.encode(records) == msgspec.json.encode(expected)
        assert (tracker.details(), tracker.status()) == (whole.details(), whole.status())
