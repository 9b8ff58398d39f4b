"""A crowded bucket's sums are the same however its events were split, and lose no event."""

import tracemalloc
from collections import Counter

import numpy as np
import pytest

from shiftwatch_agents.engine.extract import extract
from shiftwatch_agents.engine.incidents.settings import IncidentsConfig
from shiftwatch_agents.engine.incidents.sums import numbering, open_buckets
from shiftwatch_agents.engine.incidents.sums.cells import BOTH, KEY_ONLY, LEAF_ONLY, Cells
from shiftwatch_agents.engine.incidents.sums.open_buckets import Crowds, OpenBuckets
from shiftwatch_agents.engine.incidents.sums.summer import Summer, decoded
from shiftwatch_agents.engine.incidents.tracker import IncidentTracker
from tests.support.engine import monitor
from tests.support.expected import batch_of

SIZES = [50, 9000, 250, 3000]  # of the buckets
BY = IncidentsConfig(by=["a", "b"])


@pytest.fixture(autouse=True, params=[150, 10**6], ids=["busy buckets", "one pile"])
def small_limits(monkeypatch, request):
    monkeypatch.setattr(open_buckets, "_BUSY", request.param)
    monkeypatch.setattr(open_buckets, "_MOST_AT_ONCE", 300)
    monkeypatch.setattr(open_buckets, "_SPARE", 400)
    monkeypatch.setattr(open_buckets, "CROWDED", 300)
    monkeypatch.setattr(open_buckets, "ENDLESS", 700)
    monkeypatch.setattr(numbering, "_FIRST_ROOM", 16)


def events():
    dice = np.random.default_rng(0)
    return [
        {"at": 60 * bucket + int(at), "key": f"k{key}", "a": a % 9, "b": b, "v": int(b % 3 == 0)}
        for bucket, size in enumerate(SIZES, 10**7)
        for at, key, a, b in dice.integers(
            [60, 10**5, 99, 150 + size // 9], size=(size, 4)
        ).tolist()
    ]


def extracted(watched, events):
    return extract(watched, batch_of(events, watched.fields))


def sums_of(watched, events, step, takes_every, senders=1):
    crowds, found = Crowds(), []
    summers = [Summer(watched, crowds) for _ in range(senders)]
    for number, start in enumerate(range(0, len(events), step)):
        summer = summers[number % senders]
        summer.add(extracted(watched, events[start:][:step]))
        found += summer.take() if number % takes_every == 0 else []
    return found + [part for summer in summers for part in summer.take()]


def contents(sums, is_saved_between=False):
    waiting = OpenBuckets(can_merge=True)
    for part in sums:
        waiting.add(decoded(part))
    if is_saved_between:
        saved, waiting = waiting.all().packed(), OpenBuckets(can_merge=True)
        waiting.add(Cells.unpacked(saved))
    taken = [waiting.take_before(stop) for stop in waiting.stops(10**8)]
    cells = Cells.concatenate([each for each in taken if each]).in_order()
    names = [part.take(each.codes).to_bytes() for each in cells.names for part in each.parts]
    return cells, [*names, *(each.tolist() for each in cells.numbers)]


@pytest.mark.parametrize("kind", ["rate", "mix", "level"])
def test_any_split_gives_the_same_cells(kind):
    watched, given = monitor(kind=kind, incidents=BY), events()
    cells, whole = contents(sums_of(watched, given, len(given), 1))
    for role in (LEAF_ONLY, KEY_ONLY):
        counted = np.isin(cells.role, [BOTH, role])
        assert np.bincount(cells.bucket[counted] - 10**7, cells.events[counted]).tolist() == SIZES
    assert open_buckets.LEFT_OUT in whole[1] and open_buckets.LEFT_OUT not in whole[0]
    shuffled = [given[at] for at in np.random.default_rng(1).permutation(len(given))]
    for split in ((given, 200, 1), (given, 900, 1), (shuffled, 700, 3), (given, 160, 5, 3)):
        sums = sums_of(watched, *split)[::-1]
        assert contents(sums)[1] == contents(sums, is_saved_between=True)[1] == whole


def test_each_leaf_has_the_sum_of_its_own_events():
    given = events()
    cells, (a, b, *_) = contents(sums_of(monitor(incidents=BY), given, 500, 4, senders=2))
    found, expected = Counter(), Counter()
    for row in np.flatnonzero(cells.role != KEY_ONLY):
        found[cells.bucket[row], a[row], b[row]] += complex(cells.events[row], cells.total[row])
    for each in given:
        bucket = each["at"] // 60
        value = open_buckets.LEFT_OUT if bucket == 10**7 + 1 else b"%d" % each["b"]
        expected[bucket, b"%d" % each["a"], value] += complex(1, each["v"])
    assert found == expected


def test_senders_learn_from_each_other_that_a_bucket_is_crowded(monkeypatch):
    monkeypatch.setattr(open_buckets, "_BUSY", 100)
    watched, given = monitor(incidents=BY), events()[50:650]
    roles = [set(decoded(part).role) for part in sums_of(watched, given, 200, 1, senders=3)]
    assert roles == [{BOTH}, {LEAF_ONLY, KEY_ONLY}, {LEAF_ONLY, KEY_ONLY}]


def test_ever_new_keys_in_one_bucket_take_no_more_memory(monkeypatch):
    monkeypatch.setattr(open_buckets, "_SPARE", 5000)
    watched, waiting, held = monitor(incidents=BY), OpenBuckets(can_merge=True), []
    given = [{"at": 6 * 10**8, "key": f"{n:0200}", "a": 1, "b": 1, "v": 0} for n in range(3000)]
    cells = Summer(watched).cells(extracted(watched, given))
    tracemalloc.start()
    for _ in range(150):
        cells.key.ids[:] += np.uint64(1 << 40)  # other keys, in the same slots
        waiting.add(cells)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(held[75:]) < 1.2 * max(held[:75])
    assert waiting.take_before(10**8).events.sum() == 2 * 150 * 3000


def test_a_late_event_of_a_crowded_bucket_counts_once():
    watched = monitor(incidents=BY)
    tracker = IncidentTracker(watched)
    tracker.close(10**16)
    for part in sums_of(watched, events(), 5000, 1):
        tracker.receive(part)
    assert tracker.late == sum(SIZES)
