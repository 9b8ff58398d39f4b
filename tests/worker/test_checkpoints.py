"""Checkpoints beside tracking, their records, and standbys; without a broker."""

import asyncio
import random
import zlib

import msgspec
import numpy as np
import pytest

from shiftwatch_agents.engine.columns.events import Events
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import NO_TIME
from shiftwatch_agents.engine.monitor import Monitor, MonitorConfig
from shiftwatch_agents.engine.tracking.trackers import Trackers
from shiftwatch_agents.worker.outputs.estimates import estimate_records
from shiftwatch_agents.worker.state import checkpoint, checksums
from shiftwatch_agents.worker.state.key_caps import UNLIMITED, caps_from
from shiftwatch_agents.worker.task_states import State
from tests.worker.memory_app import STEP, directions, estimates, in_a_loop, stop, tracked

MANY = [(f"k{n}", {"failed": False}) for n in range(500)]


@in_a_loop
async def test_changes_go_out_while_a_checkpoint_keeps_its_own_moment(kafka, start, monkeypatch):
    monkeypatch.setattr(checkpoint, "_CHUNK_ROWS", 1)
    kafka.produce("in", MANY)
    kafka.checkpoints_allowed.clear()
    worker = start()
    await worker.until(lambda: tracked(worker) == 500)
    task = worker.task("in")
    task.save_soon()
    (trackers,) = worker.trackers("m")
    while not trackers.before_change:
        await asyncio.sleep(0)
    kafka.produce("in", MANY[::-1][:100])
    await task.take(kafka.answer(task.partition, 500))  # rows that it has not come to yet
    assert trackers.before_change
    kafka.produce("in", STEP)
    await worker.until(lambda: directions(kafka) and tracked(worker) == 1200)
    assert not estimates(kafka)
    kafka.checkpoints_allowed.set()
    await worker.until(lambda: task.checkpoints)
    assert [each["events"] for each in estimates(kafka).values()] == [1] * 500
    await worker.crash()
    heir = start()
    await heir.until(lambda: heir.is_ready and heir.task("in").position.offset == 1200)
    await stop(heir)
    assert tracked(heir) == 1200 and directions(kafka) == ["up"]


@in_a_loop
async def test_a_standby_takes_over_with_what_it_has_read(kafka, start):
    kafka.produce("in", STEP[:200])
    owner, spare = start(checkpoint_every="50ms"), start(topics=(), standbys=("in",))
    await owner.until(lambda: estimates(kafka).get("m/shop", {}).get("events") == 200)
    await owner.crash()
    await spare.until(lambda: spare.standbys and not spare.cold_standbys())
    assert spare.is_ready and spare.keys_held("m") == 0 and kafka.epochs["app.in.0"] == 1
    # Only the standby can know these now.
    kafka.firsts.update({"in": 200, "app.in.changelog": len(kafka.logs["app.in.changelog"])})
    kafka.produce("in", STEP[200:])
    spare.own("in", generation=1)
    await spare.until(lambda: tracked(spare) == 600 and directions(kafka))
    assert State.STANDING_BY in spare.states_seen and not spare.standbys


@pytest.mark.parametrize("edit", [{"method": "slwe"}, {"key": "shop"}])
@in_a_loop
async def test_rows_of_a_former_meaning_get_tombstones(kafka, start, edit):
    kafka.produce("in", MANY)
    first = start()
    await first.until(lambda: tracked(first) == 500)
    await stop(first)
    second = start(**edit)
    await second.until(lambda: second.is_ready)
    rows = {key: value for key, value in kafka.logs["app.in.changelog"] if key.startswith(b"m\0")}
    assert len(rows) == 500 and not any(rows.values()) and not estimates(kafka)
    await second.crash()
    written, third = len(kafka.logs["app.estimates"]), start(**edit)
    await third.until(lambda: third.is_ready)
    assert len(kafka.logs["app.estimates"]) == written


def test_estimates_in_bulk_are_those_of_the_engine():
    keys = [b"plain", b"", b'"', b"back\\slash", b"\n", "ü".encode(), b"\xff", b"a,b", b"x" * 300]
    keys += [b"k%d" % n for n in range(100)]
    chance = random.Random(1)
    times = [NO_TIME, 0, -1, 1000, 10**15 + 1, 2**62, *(chance.randrange(10**16) for _ in keys)]
    times = np.array(times[: len(keys)][::-1])
    times[:20] -= times[:20] % np.resize([1000, 10**6], 20)
    config = msgspec.convert({"kind": "rate", "value": "v"}, MonitorConfig)
    trackers = Trackers(Monitor('a "b" %s', config))
    for count in [len(keys)] + [20] * 40:
        values = np.array([chance.random() < 0.3 for _ in range(count)], float)
        trackers.apply(Events(StringColumn.of(keys[:count]), values, times[:count]))
    rows = trackers.index.all_rows()
    found = {
        (number, *record)
        for number, keys, values in estimate_records(trackers, rows, 3)
        for record in zip(keys.to_bytes(), values.to_bytes(), strict=True)
    }
    numbers = trackers.index.keys(rows).partitions(3).tolist()
    assert found == {
        (number, f"{each.monitor}/{each.key}".encode(), msgspec.json.encode(each))
        for number, each in zip(numbers, trackers.estimates(rows), strict=True)
    }


def test_checksums_in_bulk_are_zlibs():
    contents = [random.Random(size).randbytes(size) for size in range(1, 70)]
    values = StringColumn.packed(
        bytearray(b"".join(each + b"????" for each in contents)), np.arange(5, 74)
    )
    assert not checksums.are_sealed(values).any()
    checksums.seal_in_place(values)
    assert values.to_bytes() == [c + zlib.crc32(c).to_bytes(4, "little") for c in contents]
    assert checksums.are_sealed(values).all()


def test_a_checkpoint_keeps_the_caps_that_still_matter():
    caps = {"a": [(0, 5), (10, 7), (30, UNLIMITED)], "b": [(0, 5), (10, UNLIMITED)]}
    assert caps_from(caps, 20) == {"a": [(10, 7), (30, UNLIMITED)]}
