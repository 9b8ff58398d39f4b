"""Incidents through crashes and changes of the config, without a broker."""

import asyncio
import threading
import time
from functools import partial

import pytest

from shiftwatch_agents.config import load_config
from shiftwatch_agents.engine.bucketing import wire
from shiftwatch_agents.engine.incidents.sums.summer import Summer, decoded
from shiftwatch_agents.engine.incidents.tracker import IncidentTracker
from shiftwatch_agents.engine.merge.wire import decode
from shiftwatch_agents.worker.state.offset_metadata import read_held_from
from shiftwatch_agents.worker.task_states import State
from tests.support import outages
from tests.support.kafka import TIMEOUT
from tests.support.outages import MINUTES, OUTAGE, minute_of
from tests.support.worker import write_config
from tests.worker.memory_kafka import MemoryKafka, MemoryWorker

SUMS = "app.in.sums"


class App:
    def __init__(self, folder):
        self.folder, self.kafka, self.sent = folder, MemoryKafka(), 0
        self.kafka.answer = partial(self.kafka.answer, most=1000)

    def start(self, checkpoint_every="1h", **settings):
        worker = {"checkpoint_every": checkpoint_every, "merge_wait": "50ms"}
        monitors = outages.monitors_for("in", **settings)
        monitors["failures"]["method"] = "mean"  # quick to compile
        self.config = write_config(self.folder, "localhost:1", "app", monitors, worker=worker)
        self.worker = MemoryWorker(load_config(self.config), self.kafka)
        self.worker.own("in", SUMS)

    def send_up_to(self, minute):
        events, self.sent = outages.payments(range(self.sent, minute)), minute
        self.kafka.produce("in", [(event["key"], event) for event in events])

    async def judge_up_to(self, minute):
        def is_done():
            judged = [view.status().judged_until for view in self.worker.incidents().values()]
            return judged and all(each and minute_of(each) >= minute for each in judged)

        self.send_up_to(minute + 1)
        await self.worker.until(is_done)

    async def stop(self):
        async with asyncio.timeout(TIMEOUT):
            for task in list(self.worker.tasks.values()):
                task.stop()
                await self.worker.until(lambda task=task: task.state is State.CLOSED)

    @property
    def records(self):
        return self.kafka.values("app.incidents")


@pytest.fixture
def app(tmp_path):
    return App(tmp_path)


@pytest.mark.parametrize("checkpoint_every", ["50ms", "1h"])
def test_crashes_neither_lose_nor_repeat_a_record(app, checkpoint_every):
    async def scenario():
        for minute in (100, OUTAGE.start + 1, OUTAGE.start + 10, OUTAGE.stop + 3):
            app.start(checkpoint_every)
            await app.judge_up_to(minute)
            await app.worker.crash()
        app.start(checkpoint_every)
        await app.judge_up_to(MINUTES - 1)
        await app.stop()

    asyncio.run(scenario())
    assert app.records and app.records == outages.replayed_incidents(app.config, outages.payments())


def test_an_answer_may_hold_records_beyond_the_end_that_it_names(app):
    """A broker notes the end before it reads, and more may be committed in between."""
    answer = app.kafka.answer

    def outdated(partition, start):
        fetched = answer(partition, start)
        is_last = (
            partition.topic == "in" and fetched.records and fetched.records.stop == fetched.end
        )
        return fetched._replace(end=start, written=start) if is_last else fetched

    app.kafka.answer = outdated

    async def scenario():
        app.start()
        for minute in (100, MINUTES - 1):
            await app.judge_up_to(minute)
        await app.stop()

    asyncio.run(scenario())
    assert app.records and app.records == outages.replayed_incidents(app.config, outages.payments())


def test_an_incident_does_not_stay_open_when_its_monitor_changes_in_meaning(app):
    async def scenario():
        app.start()
        await app.judge_up_to(OUTAGE.start + 10)
        await app.stop()
        app.start(bucket="2m")
        await app.judge_up_to(OUTAGE.start + 18)
        await app.stop()

    asyncio.run(scenario())
    first, *_, last = app.records
    assert (last["id"], last["state"]) == (first["id"], "resolved")
    assert "settings of failures changed" in last["summary"]


def test_an_incident_stays_open_when_by_gains_a_field(app):
    """The worker is killed, so the new one reads sums of the former `by` again."""

    async def scenario():
        app.start(by=["bank"])
        await app.judge_up_to(OUTAGE.start + 10)
        await app.worker.until(lambda: app.records)
        await app.worker.crash()
        app.start(by=["country", "bank"])
        await app.judge_up_to(MINUTES - 1)
        await app.stop()

    asyncio.run(scenario())
    first, *_, last = app.records
    assert {each["id"] for each in app.records} == {first["id"]}
    assert (last["scopes"], last["outcome"]) == ([{"bank": "east"}], "recovered")
    assert minute_of(last["ended_at"]) == OUTAGE.stop


def test_records_that_turn_to_garbage_are_an_incident_though_they_have_no_time(app):
    async def scenario():
        app.start()
        await app.judge_up_to(200)
        for minute in range(201, 210):
            for event in outages.payments([minute]):
                app.kafka.produce("in", [(event["key"], event)])
                app.kafka.logs["in"].append((b"k", b"<html>"))
        app.sent = 210
        await app.judge_up_to(210)
        await app.stop()

    asyncio.run(scenario())
    opened = [(r["monitor"], r["scopes"]) for r in app.records if r["state"] == "opened"]
    assert sorted(opened) == [(name, [{"records": "rejected"}]) for name in ("failures", "orders")]


@pytest.mark.parametrize(("checkpoint_every", "loses_cursors"), [("50ms", False), ("1h", True)])
def test_changes_go_out_ahead_of_their_sums_and_an_heir_makes_those(
    app, monkeypatch, checkpoint_every, loses_cursors
):
    def add_once_allowed(*arguments, add=Summer.add):
        allowed.wait(TIMEOUT)
        add(*arguments)

    allowed = threading.Event()
    allowed.set()
    monkeypatch.setattr(Summer, "add", add_once_allowed)

    async def scenario():
        app.start(checkpoint_every)
        await app.judge_up_to(OUTAGE.start - 5)
        kept = len(app.kafka.logs["app.in.changelog"])
        allowed.clear()
        sent_at = time.time_ns() // 1000
        app.send_up_to(OUTAGE.start + 10)
        await app.worker.until(lambda: app.kafka.offsets["in"].offset == len(app.kafka.logs["in"]))
        assert summed_events(app.kafka) == (OUTAGE.start - 4) * outages.PER_MINUTE
        await app.worker.crash()
        allowed.set()
        if loses_cursors:
            app.kafka.elect("app.in.changelog", kept)
        app.start(checkpoint_every)
        await app.worker.until(lambda: summed_events(app.kafka) == len(app.kafka.logs["in"]))
        # If they seemed to have come earlier, buckets would close ahead of the other partitions.
        reports = [decode(value, wire.DECODER) for _, value in app.kafka.logs[SUMS]]
        latest = [each for each in reports if isinstance(each, wire.Progress)][-1]
        assert latest.positions["failures"][1].heard >= sent_at
        await app.judge_up_to(MINUTES - 1)
        await app.stop()

    asyncio.run(scenario())
    assert app.records and app.records == outages.replayed_incidents(app.config, outages.payments())
    assert summed_events(app.kafka) == len(app.kafka.logs["in"])


def test_a_judge_that_is_slow_holds_up_no_reading(app, monkeypatch):
    def close_once_allowed(*arguments, close=IncidentTracker.close):
        began.set()
        allowed.wait(TIMEOUT)
        return close(*arguments)

    began, allowed = threading.Event(), threading.Event()
    monkeypatch.setattr(IncidentTracker, "close", close_once_allowed)

    async def scenario():
        app.start()
        app.send_up_to(5)
        await app.worker.until(began.is_set)
        app.send_up_to(10)
        await app.worker.until(lambda: summed_events(app.kafka) == 10 * outages.PER_MINUTE)
        assert not any(each.status().judged_until for each in app.worker.incidents().values())
        allowed.set()
        await app.judge_up_to(10)
        await app.stop()

    asyncio.run(scenario())


def test_sums_that_fail_in_their_thread_stop_the_worker_and_stay_owed(app, monkeypatch):
    monkeypatch.setattr(Summer, "add", lambda *_: 1 / 0)
    app.kafka.produce("in", [(event["key"], event) for event in outages.payments([0])][:50])

    async def scenario():
        app.start()
        await app.worker.until(lambda: app.worker.failure)
        assert isinstance(app.worker.failure, ZeroDivisionError)

    asyncio.run(scenario())
    committed = app.kafka.offsets.get("in")
    assert not (committed and committed.offset) or read_held_from(committed.metadata) == 0


def summed_events(kafka):
    records = [decode(value, wire.DECODER) for _, value in kafka.logs[SUMS]]
    parts = [r.part for r in records if isinstance(r, wire.Sums) and r.monitor == "failures"]
    return sum(decoded(part.sums).events.sum() for part in parts)
