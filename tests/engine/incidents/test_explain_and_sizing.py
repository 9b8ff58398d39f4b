import numpy as np
import pytest

from benchmarks.incidents.traffic import DAY, HOUR, MINUTE, MONDAY, Traffic, monitor_of
from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.engine.incidents.explain import explain
from shiftwatch_agents.engine.incidents.sizing import size_up

pytestmark = pytest.mark.filterwarnings("error")
BY = {"by": ["cdn", "isp"]}


def explained(monitor, traffic, at):
    sums = [part for parts, _ in traffic.sums(monitor) for part in parts]
    return explain(monitor, sums, (MONDAY + at) * SECOND)


@pytest.mark.parametrize(
    ("kind", "settings", "observed", "expected"),
    [
        ("rate", {}, 0.5, 0.05),
        ("mix", {}, {"False": 0.5, "True": 0.5}, {"False": 0.95, "True": 0.05}),
        ("level", {}, 500, 100),
        ("level", {"quantile": 0.9}, 730, 147),
        ("volume", {}, 0, 250),
    ],
)
def test_three_earlier_buckets_are_enough(kind, settings, observed, expected):
    rng, seconds = np.random.default_rng(1), np.linspace(0, 5 * MINUTE, 15_000, endpoint=False)
    cdn, isp = rng.integers(3, size=len(seconds)), rng.integers(4, size=len(seconds))
    is_bad = (cdn == 1) & (isp == 2) & (seconds // MINUTE == 3)
    values = rng.random(len(seconds)) < np.where(is_bad, 0.5, 0.05)
    if kind in ("level", "volume"):
        values = (
            rng.lognormal(np.log(np.where(is_bad, 500, 100)), 0.3)
            if kind == "level"
            else 1 + 0 * cdn
        )
    kept = ~is_bad | (kind != "volume")
    traffic = Traffic(MONDAY + seconds[kept], values[kept], {"cdn": cdn[kept], "isp": isp[kept]})
    best, *others = explained(monitor_of(kind, BY | settings), traffic, 3 * MINUTE + 5)
    assert best.scope == {"cdn": "1", "isp": "2"} and others
    assert best.observed == pytest.approx(observed, rel=0.2)
    assert best.expected == pytest.approx(expected, rel=0.3)


def test_a_volume_is_compared_with_the_same_time_on_earlier_days():
    seconds, shops = np.repeat(HOUR * np.arange(96), 2), np.resize(["opens", "fails"], 192)
    orders = np.where((shops == "opens") & (seconds % DAY < 9 * HOUR), 10, 1000)
    at = 3 * DAY + 9 * HOUR
    orders[(seconds == at) & (shops == "fails")] = 700
    traffic = Traffic(MONDAY + seconds, orders, keys=shops)
    best = explained(monitor_of("volume", {"bucket": "1h"}, key="shop"), traffic, at)[0]
    assert (best.scope, best.observed, best.expected) == ({"shop": "fails"}, 700, 1000)
    assert not explained(
        monitor_of("volume", {"bucket": "1h", "direction": "up"}, key="shop"), traffic, at
    )


@pytest.mark.parametrize(("at", "cause"), [(0, "no events before"), (HOUR, "has no events")])
def test_a_moment_that_cannot_be_compared_says_why(at, cause):
    with pytest.raises(InvalidInput, match=cause):
        explained(monitor_of("rate", {}), Traffic(MONDAY + np.arange(300), np.ones(300)), at)


def test_sizing_counts_scopes_and_spots_an_id():
    rows = np.arange(3000)
    traffic = Traffic(MONDAY + rows, np.ones(3000), {"cdn": rows % 3, "isp": rows % 4, "id": rows})
    monitor = monitor_of("rate", BY)
    found = size_up(monitor, traffic.extracted(monitor, rows), 0.01)
    assert (found.leaves, found.scopes, found.endless_fields) == (12, 1 + 7 + 12, [])
    assert found.bucket == 15 * MINUTE * SECOND
    monitor = monitor_of("rate", {"by": ["cdn", "id"]})
    assert size_up(monitor, traffic.extracted(monitor, rows), 1).endless_fields == ["id"]


def test_sizing_follows_the_step_of_regular_readings():
    monitor, rows = monitor_of("level", {}), np.arange(50)
    sample = Traffic(MONDAY + HOUR * rows, np.ones(50)).extracted(monitor, rows)
    assert size_up(monitor, sample, 1).bucket == HOUR * SECOND
