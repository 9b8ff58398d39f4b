"""A crowded bucket's sums are the same however its events were split, and lose no event."""

import numpy as np
import pytest

from shiftwatch_agents.engine.extract import extract
from shiftwatch_agents.engine.incidents.settings import IncidentsConfig
from shiftwatch_agents.engine.incidents.sums import cells as cell_sums
from shiftwatch_agents.engine.incidents.sums import open_buckets
from shiftwatch_agents.engine.incidents.sums import summer as summing
from shiftwatch_agents.engine.incidents.sums.cells import BOTH, KEY_ONLY, LEAF_ONLY
from shiftwatch_agents.engine.incidents.sums.summer import Summer, decoded
from shiftwatch_agents.engine.incidents.tracker import IncidentTracker
from tests.support.engine import monitor
from tests.support.expected import batch_of

SIZES = [50, 9000, 250, 3000]  # of the buckets


@pytest.fixture(autouse=True, params=[150, 10**6], ids=["busy buckets", "one pile"])
def small_limits(monkeypatch, request):
    monkeypatch.setattr(open_buckets, "_BUSY", request.param)
    monkeypatch.setattr(open_buckets, "_MOST_AT_ONCE", 300)
    monkeypatch.setattr(summing, "CROWDED", 300)
    monkeypatch.setattr(summing, "_FEW_ROWS", 1)
    monkeypatch.setattr(cell_sums, "_FEW_SUMS", 400)
    monkeypatch.setattr(open_buckets, "CROWDED", 300)
    monkeypatch.setattr(open_buckets, "ENDLESS", 700)


def events():
    dice = np.random.default_rng(0)
    return [
        {"at": 60 * bucket + int(at), "key": f"k{key}", "a": a % 9, "b": b, "v": int(b % 3 == 0)}
        for bucket, size in enumerate(SIZES, 10**7)
        for at, key, a, b in dice.integers(
            [60, 10**5, 99, 150 + size // 9], size=(size, 4)
        ).tolist()
    ]


def sums_of(watched, events, step, takes_every):
    summer, found = Summer(watched), []
    for number, start in enumerate(range(0, len(events), step)):
        summer.add(extract(watched, batch_of(events[start:][:step], watched.fields)))
        found += summer.take() if number % takes_every == 0 else []
    return found + summer.take()


def contents(sums, is_saved_between=False):
    waiting = open_buckets.OpenBuckets(can_merge=True)
    for part in sums:
        waiting.add(decoded(part))
    if is_saved_between:
        saved, waiting = waiting.all().packed(), open_buckets.OpenBuckets(can_merge=True)
        waiting.add(cell_sums.Cells.unpacked(saved))
    taken = [waiting.take_before(stop) for stop in waiting.stops(10**8)]
    cells = cell_sums.Cells.concatenate([each for each in taken if each]).in_order()
    names = [
        part.take(each.codes).to_bytes()
        for each in (cells.leaf, cells.key, cells.category)
        for part in each.parts
    ]
    return cells, [*names, *(each.tolist() for each in (cells.role, cells.events, cells.total))]


@pytest.mark.parametrize("kind", ["rate", "mix", "level"])
def test_any_split_gives_the_same_cells(kind):
    watched, given = monitor(kind=kind, incidents=IncidentsConfig(by=["a", "b"])), events()
    cells, whole = contents(sums_of(watched, given, len(given), 1))
    for role in (LEAF_ONLY, KEY_ONLY):
        counted = np.isin(cells.role, [BOTH, role])
        assert np.bincount(cells.bucket[counted] - 10**7, cells.events[counted]).tolist() == SIZES
    assert open_buckets.LEFT_OUT in whole[1] and open_buckets.LEFT_OUT not in whole[0]
    shuffled = [given[at] for at in np.random.default_rng(1).permutation(len(given))]
    for order, step, takes_every in ((given, 200, 1), (given, 900, 1), (shuffled, 700, 3)):
        sums = sums_of(watched, order, step, takes_every)[::-1]
        assert contents(sums)[1] == contents(sums, is_saved_between=True)[1] == whole


def test_a_late_event_of_a_crowded_bucket_counts_once():
    watched = monitor(incidents=IncidentsConfig(by=["a", "b"]))
    tracker = IncidentTracker(watched)
    tracker.close(10**16)
    for part in sums_of(watched, events(), 5000, 1):
        tracker.receive(part)
    assert tracker.late == sum(SIZES)
