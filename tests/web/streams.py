"""Made-up events for the tests of the history, the page and the report."""

import dataclasses

import numpy as np

from shiftwatch_agents.engine.columns.events import Events
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.engine.monitor import Monitor, MonitorConfig

MARKUP = "</script><img src=x onerror=\"window.ran=1\"> & 'q' #?/%41"
START = 1_700_000_000 * SECOND


def monitor(kind="rate", name="m", **settings):
    return Monitor(name, MonitorConfig(kind=kind, value="value", key="key", **settings))


def draw(kind, high, seed=0):
    """One value for each element of `high`, which says whether the key is in its other state."""
    random = np.random.default_rng(seed)
    if kind == "level":
        return random.normal(100 + 40 * high, 5)
    yes = random.random(len(high)) < np.where(high, 0.7, 0.05)
    if kind == "rate":
        return yes.astype(float)
    return np.where(yes, 0, random.integers(1, 10, len(high)))


def events(keys, values):
    """Events a second apart. Integer values are categories."""
    names = [MARKUP, *"abcdefghi"] if values.dtype.kind == "i" else ()
    times = START + SECOND * np.arange(len(values))
    return Events(
        StringColumn.of(k if isinstance(k, bytes) else str(k) for k in keys), values, times, names
    )


def feed(trackers, given, batch=5000):
    parts = (given.take(slice(at, at + batch)) for at in range(0, len(given), batch))
    return [output for part in parts for output in trackers.apply(part)]


def steps(kind, keys, each=2000):
    """Each key has `each` events, and moves to its other state halfway."""
    return events(list(keys) * each, draw(kind, np.repeat([0, 1], each * len(keys) // 2)))


def crowded_mix():
    """Twelve large categories hold still, while "404" gives its 4% to "500"."""
    random, names = np.random.default_rng(0), [*"abcdefghijkl", "404", "500"]
    shares = [[0.08] * 12 + small for small in ([0.039, 0.001], [0.001, 0.039])]
    values = np.concatenate([random.choice(14, 10_000, p=each) for each in shares])
    return dataclasses.replace(events(["k"] * len(values), values), categories=names)
