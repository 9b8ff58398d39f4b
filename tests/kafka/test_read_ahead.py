import asyncio
import time
from dataclasses import replace

import pytest
from aiokafka import TopicPartition

from shiftwatch_agents.kafka import read_ahead
from shiftwatch_agents.kafka.fetching import Fetched
from shiftwatch_agents.kafka.read_ahead import ReadAhead
from shiftwatch_agents.kafka.records import read_records

BUSY, IDLE = TopicPartition("t", 0), TopicPartition("t", 1)


class Broker:
    """Gives ten offsets at a time."""

    def __init__(self):
        self.ends, self.asked = {BUSY: 30, IDLE: 0}, []

    async def fetch(self, positions, wait):
        self.asked.append(dict(positions))
        return [self.answer(*each) for each in positions.items()]

    def answer(self, partition, start):
        end, now = self.ends[partition], time.time()
        records = replace(read_records(b"", start), stop=min(start + 10, end))
        return Fetched(partition, start, records, end, end, now, now)


def starts(broker, *rounds):
    async def run():
        source, found = ReadAhead(broker.fetch), []
        for positions in rounds:
            found.append({each.partition: each.start for each in await source.fetch(positions, 1)})
            await asyncio.sleep(0)
        source.close()
        return found

    return asyncio.run(run())


def test_a_backlog_is_fetched_once_and_one_step_ahead():
    broker, rounds = Broker(), [{BUSY: start, IDLE: 0} for start in (0, 10, 20)]
    assert starts(broker, rounds[0]) == rounds[:1] and broker.asked == rounds[:2]
    broker = Broker()
    assert starts(broker, *rounds) == rounds == broker.asked


@pytest.mark.parametrize("position", [0, 5, 25])
def test_an_answer_for_another_position_is_dropped(position):
    assert starts(Broker(), {BUSY: 0}, {BUSY: position}) == [{BUSY: 0}, {BUSY: position}]


@pytest.mark.parametrize(("kept_seconds", "fetches"), [(60, 1), (0, 2)])
def test_an_answer_waits_for_its_reader_until_it_is_old(monkeypatch, kept_seconds, fetches):
    monkeypatch.setattr(read_ahead, "_KEPT_SECONDS", kept_seconds)
    broker, rounds = Broker(), [{BUSY: 0}, {IDLE: 0}, {BUSY: 10}]
    assert starts(broker, *rounds) == rounds
    assert broker.asked.count({BUSY: 10}) == fetches
