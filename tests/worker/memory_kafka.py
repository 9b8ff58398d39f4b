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
from shiftwatch_agents.kafka.metadata import Leadership
from shiftwatch_agents.kafka.obstacles import Obstacles
from shiftwatch_agents.kafka.positions import Log
from shiftwatch_agents.kafka.quotas import Quotas
from shiftwatch_agents.kafka.records import Records, read_records
from shiftwatch_agents.worker.worker import Worker


class MemoryKafka:
    """Stands in for `Cluster`. Every topic has one partition."""

    def __init__(self):
        self.logs, self.firsts = defaultdict(list), Counter()
        self.offsets, self.epochs = {}, Counter()
        self.commits_allowed = asyncio.Event()
        self.commits_allowed.set()
        self.checkpoints_allowed = asyncio.Event()
        self.checkpoints_allowed.set()
        self.next_commit_error, self.obstacles, self.quotas = None, Obstacles(), Quotas()
        self.deleted, self.aborts, self.silent = set(), [], set()
        self.reopened = {}  # by topic, where a transaction without a marker begins, and whose
        self._ids, self._epoch_starts = Counter(), defaultdict(lambda: {0: 0})

    def produce(self, topic, events):
        self.logs[topic] += [(key.encode(), json.dumps(value).encode()) for key, value in events]

    def values(self, topic):
        return [json.loads(value) for _, value in self.logs[topic]]

    def answer(self, partition, start, most=100):
        log, now, records = self.logs[partition.topic], time.time(), None
        end = self._stable_end(partition.topic)
        if self.firsts[partition.topic] <= start <= len(log):
            part = log[start : min(start + most, end)]
            keys, values = (StringColumn.of(record[at] for record in part) for at in (0, 1))
            offsets = start + np.arange(len(part))
            headers = StringColumn.of([b"\0"] * len(part))
            records = Records(start, start + len(part), offsets, offsets + 1, keys, values, headers)
        leadership = self.leadership(partition)
        epoch = self._epoch_at(partition.topic, records.stop - 1) if records else -1
        return Fetched(partition, start, records, end, len(log), now, now, leadership, epoch)

    def elect(self, topic, cut=None):
        """A new leader, whose log ends at `cut` if the election is unclean."""
        cut = len(self.logs[topic]) if cut is None else cut
        del self.logs[topic][cut:]
        starts = self._epoch_starts[topic]
        self._epoch_starts[topic] = {e: at for e, at in starts.items() if at < cut}
        self._epoch_starts[topic][max(starts) + 1] = cut

    def make_anew(self, topic):
        self._ids[topic] += 1
        for held in (self.logs, self.firsts, self._epoch_starts, self.offsets):
            held.pop(topic, None)

    @property
    def metadata_revision(self):
        return self._ids.total(), sum(map(max, self._epoch_starts.values()))

    def leadership(self, partition):
        topic = partition.topic
        return Leadership(f"{topic}-{self._ids[topic]}", max(self._epoch_starts[topic]))

    def partition_count(self, topic):
        return int(topic not in self.deleted)

    async def refresh(self):
        pass

    async def survey(self, partition, position):
        topic, leadership = partition.topic, self.leadership(partition)
        log = Log(leadership, self.firsts[topic], len(self.logs[topic]))
        if position.epoch < 0 or position.topic_id != leadership.topic_id:
            return log
        starts = self._epoch_starts[topic]
        last = max((e for e in starts if e <= position.epoch), default=position.epoch)
        end = min((at for e, at in starts.items() if e > position.epoch), default=log.end)
        return log._replace(last_epoch=last, epoch_end=end)

    async def first_offset(self, partition):
        return self.firsts[partition.topic]

    def leader(self, partition):
        return 1

    async def ends(self, broker, partitions, committed):
        end = self._stable_end if committed else lambda topic: len(self.logs[topic])
        return {at: end(at.topic) for at in partitions if at.topic not in self.silent}

    async def committed(self, group, topic, numbers):
        return {0: self.offsets[topic]} if topic in self.offsets else {}

    def _stable_end(self, topic):
        return self.reopened[topic][0] if topic in self.reopened else len(self.logs[topic])

    def _epoch_at(self, topic, offset):
        return max(epoch for epoch, at in self._epoch_starts[topic].items() if at <= offset)


class MemoryTransactions:
    """Stands in for `Transactions`."""

    def __init__(self, kafka, name, owner, writes, _):
        self._kafka, self._name, self._owner, self._records = kafka, name, owner, []
        self._writes = writes

    async def start(self, longest_seconds=120):
        self._kafka.epochs[self._name] += 1
        self._epoch = self._kafka.epochs[self._name]

    async def abort_in(self, partitions):
        for topic, _ in partitions:
            self._kafka.aborts.append((topic, self._name))
            if self._kafka.reopened.get(topic, (0, ""))[1] == self._name:
                del self._kafka.reopened[topic]

    async def send(self, partition, records):
        self._records += [(partition.topic, key, value) for key, value, _ in records]

    async def send_batch(self, partition, batch):
        read = read_records(batch.signed(0, 0, 0), 0)
        await self.send(
            partition, ((read.keys.item(i), read.values.item(i), ()) for i in range(len(read)))
        )

    async def flush(self):
        await self._kafka.checkpoints_allowed.wait()

    async def commit(self, offset=None):
        kafka, records, self._records = self._kafka, self._records, []
        await kafka.commits_allowed.wait()
        await self._writes.verify()
        error, kafka.next_commit_error = kafka.next_commit_error, None
        if error or self._epoch != kafka.epochs[self._name]:
            raise error or errors.ProducerFenced()
        for topic, key, value in records:
            kafka.logs[topic].append((key, value))
        if offset:
            kafka.offsets[self._owner.topic] = Committed(*offset[1:])
        return Counter()

    async def close(self):
        pass


class MemoryWorker(Worker):
    """A worker whose assignments and fetches the test makes."""

    def __init__(self, config, kafka):
        super().__init__(config, kafka, MemoryTransactions)
        self.kafka, self.states_seen = kafka, set()

    def own(self, *topics, generation=0, standbys=()):
        own, warm = ([TopicPartition(topic, 0) for topic in each] for each in (topics, standbys))
        self.assign(own, generation, warm)

    def task(self, topic):
        return self.tasks.get(TopicPartition(topic, 0))

    @property
    def failure(self):
        return self._ended.exception() if self._ended.done() else None

    async def until(self, condition):
        """Serves the tasks' fetches until `condition` holds."""
        async with asyncio.timeout(300):  # with every kernel still to compile
            while not condition():
                for task in [*self.tasks.values(), *self.standbys.values()]:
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
