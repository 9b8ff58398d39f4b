"""Lanes and mergers, with simulated clocks and every record through its wire format."""

import random
from collections import deque

import pytest

from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.engine.extract import extract
from shiftwatch_agents.engine.merge import sender, wire
from shiftwatch_agents.engine.merge.merger import Merger
from shiftwatch_agents.engine.merge.sender import RepartitionSender
from shiftwatch_agents.engine.tracking.trackers import Trackers
from tests.support.engine import Run, monitor
from tests.support.expected import batch_of
from tests.support.shops import START

WAIT = 2 * SECOND
SHARES = [40, 25, 15, 10, 6, 3, 1, 0]


class Topic:
    """Eight partitions, their senders, and one merger."""

    def __init__(self, watching):
        self.monitor, self.now, self.watermarks, self.records = watching, START * SECOND, {}, []
        self.senders = [
            RepartitionSender(number, [watching], WAIT) for number in range(len(SHARES))
        ]
        self.unread, self.read = [deque() for _ in SHARES], [0] * len(SHARES)
        self.merger = self._new_merger()
        self.most_ahead = 0

    def produce(self, events, chance):
        for event in events:
            chance.choices(self.unread, SHARES)[0].append(event)

    def poll(self, number, most=200):
        sender, unread = self.senders[number], self.unread[number]
        self.now += SECOND // 100
        if sender.is_held(self.watermarks, len(SHARES)):
            return
        end = self.read[number] + len(unread)
        sender.arrivals.sight(end, end, self.now, self.now)
        if events := [unread.popleft() for _ in range(min(most, len(unread)))]:
            self.read[number] += len(events)
            found = extract(self.monitor, batch_of(events, self.monitor.fields))
            sender.add({self.monitor: found}, len(events), self.read[number] - 1)
        sender.arrivals.read_up_to(self.read[number])
        if events or sender.owes_watermark(self.watermarks):
            packs = [pack for _, pack in sender.take_packs(1)]
            self.watermarks[number] = sender.take_watermark(len(SHARES))
            for record in [*packs, self.watermarks[number]]:
                outputs = self.merger.receive(wire.decode(wire.encode(record)))
                self.records += [output.record for output in outputs]
        self.most_ahead = max(self.most_ahead, sum(self.read) - self.tracked)

    def idle(self, seconds):
        until = self.now + seconds * SECOND
        while self.now < until or any(self.unread):
            for number in range(len(SHARES)):
                self.poll(number)

    def restart_merger(self):
        saved, self.merger = self.merger.save(), self._new_merger(self.merger.trackers)
        self.merger.restore(saved)

    @property
    def tracked(self):
        return self.merger.trackers["m"].tracked

    def _new_merger(self, trackers=None):
        return Merger(trackers or {"m": Trackers(self.monitor)}, owns_empty_key=True)


def step(count, chance):
    rates = (0.1 if n < count // 2 else 0.6 for n in range(count))
    return [
        {"v": chance.random() < p, "id": "k", "at": START + n / 100} for n, p in enumerate(rates)
    ]


@pytest.mark.parametrize("seed", range(3))
def test_a_backlog_read_unevenly_equals_replay_in_bounded_memory(seed, monkeypatch):
    monkeypatch.setattr(sender, "_MOST_AHEAD", 300)
    chance, topic = random.Random(seed), Topic(monitor(key="id"))
    events = step(20_000, chance)
    topic.produce(events, chance)
    while any(topic.unread):
        topic.poll(chance.choices(range(8), [1, 9, 1, 20, 1, 5, 30, 1])[0])
        if chance.random() < 0.02:
            topic.restart_merger()
    topic.idle(3)
    assert {record.direction for record in topic.records} == {"up"}
    assert topic.records == Run(topic.monitor).feed(events).records
    assert topic.tracked == len(events) and topic.most_ahead <= 7 * 500
    assert not topic.merger.late["m"]


def test_live_events_wait_no_longer_than_stated():
    chance, topic = random.Random(1), Topic(monitor(key="id"))
    events = step(3000, chance)
    for start in range(0, len(events), 100):
        topic.produce(events[start : start + 100], chance)
        topic.idle(1)
        assert topic.tracked >= start - 100
    topic.idle(2)
    assert topic.records == Run(topic.monitor).feed(events).records
    assert topic.tracked == len(events)


def test_a_late_event_is_used_and_counted():
    chance, topic = random.Random(1), Topic(monitor(key="id"))
    events = step(100, chance)
    for part in (events[1:], events[:1]):
        topic.produce(part, chance)
        topic.idle(3)
    assert (topic.tracked, topic.merger.late["m"]) == (100, 1)


def test_one_date_far_ahead_neither_silences_nor_expires():
    chance, topic = random.Random(1), Topic(monitor(key="id", silence=True, expire_after="1h"))
    events = [{"v": 0, "id": n % 2, "at": START + n / 10} for n in range(400)]
    events[199]["at"] += 10**9
    for start in range(0, len(events), 50):
        topic.produce(events[start : start + 50], chance)
        topic.idle(3)
    trackers = topic.merger.trackers["m"]
    assert [each.events for each in trackers.estimates(trackers.index.all_rows())] == [200, 200]
    assert topic.records == []


@pytest.mark.parametrize("key", ["id", []])
def test_a_whole_topic_falls_silent_and_returns_once(key):
    chance, topic = random.Random(1), Topic(monitor(key=key, silence=True))
    topic.produce([{"v": 0, "id": "k", "at": START + n / 100} for n in range(500)], chance)
    topic.idle(11)
    assert topic.records == []
    topic.idle(20)
    assert [(record.type, record.key) for record in topic.records] == [("silence", "")]
    topic.produce([{"v": 0, "id": "k", "at": START + 36 + n / 100} for n in range(50)], chance)
    topic.idle(3)
    assert [record.type for record in topic.records if not record.key] == ["silence", "return"]


def test_an_idle_topic_sends_nothing():
    chance, topic = random.Random(1), Topic(monitor(key="id"))
    topic.produce(step(100, chance), chance)
    topic.idle(4)
    watermarks = dict(topic.watermarks)
    topic.idle(10)
    assert topic.watermarks == watermarks


def test_packs_fit_in_a_record_whatever_the_keys():
    watching = monitor(kind="mix", key="id")
    events = [{"v": f"{n:0200}", "id": f"{n:04000}", "at": START} for n in range(600)]
    found = extract(watching, batch_of(events, watching.fields)).events
    encoded = [wire.encode(pack) for pack in wire.packs(0, watching, found)]
    assert max(map(len, encoded)) < 900_000
    parts = [wire.decode(raw).events() for raw in encoded]
    assert [part.categories[code] for part in parts for code in part.values] == [
        e["v"] for e in events
    ]


@pytest.mark.parametrize("raw", [b"", b"\x02\x80", b"\x01junk"])
def test_an_unreadable_record_is_refused(raw):
    with pytest.raises(wire.UnreadableRecord):
        wire.decode(raw)
