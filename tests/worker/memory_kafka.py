"""A Kafka in memory, with transactions and fencing, and workers that run against it."""

import asyncio
import json
import time
from collections import Counter, defaultdict
from contextlib import suppress

import numpy as np
from aiokafka import TopicPartition, errors

from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.kafka.cluster import Committed, Fetched
from shiftwatch_agents.kafka.records import Records
from shiftwatch_agents.worker.worker import Worker


class MemoryKafka:
    """Stands in for `Cluster`. Every topic has one partition."""

    def __init__(self):
        self.logs, self.firsts = defaultdict(list), Counter()
        self.offsets, self.epochs = {}, Counter()
        self.commits_allowed = asyncio.Event()
        self.commits_allowed.set()
        self.next_commit_error = None

    def produce(self, topic, events):
        self.logs[topic] += [(key.encode(), json.dumps(value).encode()) for key, value in events]

    def values(self, topic):
        return [json.loads(value) for _, value in self.logs[topic]]

    def answer(self, partition, start, most=100):
        log, now, records = self.logs[partition.topic], time.time(), None
        if self.firsts[partition.topic] <= start <= len(log):
            part = log[start : start + most]
            keys, values = (StringColumn.of(record[at] for record in part) for at in (0, 1))
            offsets = start + np.arange(len(part))
            headers = StringColumn.of([b"\0"] * len(part))
            records = Records(start, start + len(part), offsets, offsets + 1, keys, values, headers)
        return Fetched(partition, start, records, len(log), len(log), now, now)

    async def partition_counts(self, topics):
        return dict.fromkeys(topics, 1)

    async def first_offset(self, partition):
        return self.firsts[partition.topic]

    async def end_offset(self, partition):
        return len(self.logs[partition.topic])

    async def committed(self, group, topic, numbers):
        return {0: self.offsets[topic]} if topic in self.offsets else {}


class MemoryTransactions:
    """Stands in for `Transactions`."""

    def __init__(self, kafka, name):
        self._kafka, self._name = kafka, name

    async def start(self, topics):
        self._kafka.epochs[self._name] += 1
        self._epoch = self._kafka.epochs[self._name]

    async def begin(self):
        self._records, self._offsets = [], {}

    async def send(self, topic, partition, records):
        self._records += [(topic, key, value) for key, value, _ in records]

    async def commit_offset(self, group, partition, offset, metadata):
        self._offsets[partition.topic] = Committed(offset, metadata)

    async def commit(self):
        kafka = self._kafka
        await kafka.commits_allowed.wait()
        error, kafka.next_commit_error = kafka.next_commit_error, None
        if error or self._epoch != kafka.epochs[self._name]:
            raise error or errors.ProducerFenced()
        for topic, key, value in self._records:
            kafka.logs[topic].append((key, value))
        kafka.offsets |= self._offsets
        return Counter()

    async def close(self):
        pass


class MemoryWorker(Worker):
    """A worker whose assignments and fetches the test makes."""

    def __init__(self, config, kafka):
        super().__init__(config, kafka, lambda _, name, __: MemoryTransactions(kafka, name))
        self.kafka, self.states_seen = kafka, set()

    def own(self, *topics, generation=0):
        self.assign([TopicPartition(topic, 0) for topic in topics], generation)

    def task(self, topic):
        return self.tasks.get(TopicPartition(topic, 0))

    @property
    def failure(self):
        return self._ended.exception() if self._ended.done() else None

    async def until(self, condition):
        """Serves the tasks' fetches until `condition` holds."""
        async with asyncio.timeout(300):  # with every kernel still to compile
            while not condition():
                for task in list(self.tasks.values()):
                    await self._serve(task)
                await asyncio.sleep(0.001)

    async def crash(self):
        for job in list(self._jobs):
            job.cancel()
            with suppress(asyncio.CancelledError):
                await job

    async def _serve(self, task):
        self.states_seen.add(task.state)
        if wanted := task.wanted():
            fetched = self.kafka.answer(*wanted)
            if not fetched.records:
                task.observe(fetched)
            elif fetched.partition == task.partition:
                await task.take(fetched)
            else:
                task.restore(fetched)
            self.states_seen.add(task.state)
