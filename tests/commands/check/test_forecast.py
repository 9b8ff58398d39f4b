"""The forecasts, against wholes that are known."""

import tracemalloc

import numpy as np
import pytest

from shiftwatch_agents.commands.check import forecast
from shiftwatch_agents.engine.columns.events import Events
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import LATEST, SECOND
from shiftwatch_agents.engine.monitor import Monitor, MonitorConfig
from shiftwatch_agents.engine.tracking.trackers import Trackers


@pytest.mark.parametrize("keys", [100, 50_000, 1_000_000])
def test_keys_that_the_sample_lacks_are_counted(keys):
    drawn = np.random.default_rng(1).integers(keys, size=50_000)
    codes = np.unique(drawn, return_inverse=True)[1]
    assert forecast.count_keys(codes, False).expected == pytest.approx(keys, rel=0.1)


def test_wrong_times_and_an_idle_partition_do_not_distort_the_pace():
    busy = np.arange(1000) * SECOND
    busy[[10, 500]] = -(10**15), LATEST
    idle = np.arange(1000) * SECOND - 100 * forecast.DAY
    pace = forecast.traffic(np.concatenate([busy, idle]), np.repeat([0, 1], 1000))
    assert pace.per_day == pytest.approx(86_400, rel=0.01)


def test_events_at_one_time_have_no_pace():
    assert forecast.traffic(np.full(5, SECOND), np.zeros(5)) is None


@pytest.mark.parametrize("kind", ["rate", "mix"])
def test_the_memory_is_that_of_real_trackers(kind):
    monitor, keys, rounds = Monitor("m", MonitorConfig(kind=kind)), 2**14, 6
    codes = np.tile(np.arange(keys), rounds)
    values = np.repeat(np.arange(rounds), keys) if kind == "mix" else np.zeros(len(codes))
    names = list("abcdef") if kind == "mix" else []
    events = Events(StringColumn.of(f"merchant-{code}" for code in codes), values, codes * 0, names)
    Trackers(monitor).apply(events)  # Compiling takes memory too.
    tracemalloc.start()
    trackers = Trackers(monitor)
    trackers.apply(events)
    reserved = tracemalloc.get_traced_memory()[0] / keys
    tracemalloc.stop()
    # A mix's pool reserves room to grow, which takes no memory until it is written.
    lowest = 0.9 if kind == "rate" else 0.3
    assert lowest < forecast.bytes_per_key(monitor, events, codes) / reserved < 1.1
