"""The latest records of the changes topic. They are fetched when someone asks, never otherwise."""

import asyncio
import sys
import time
from collections import deque
from typing import NamedTuple

import msgspec
from aiokafka import TopicPartition, errors

from shiftwatch import ShiftwatchError
from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.tracking.outputs import ChangeRecord
from shiftwatch_agents.kafka.cluster import Cluster
from shiftwatch_agents.kafka.records import Records
from shiftwatch_agents.web.charts import size_of
from shiftwatch_agents.web.page.guard import Refusal

MOST_CHANGES = 10_000
_MOST_OFFSETS = 2 * MOST_CHANGES  # each transaction's marker takes an offset too
_MOST_BYTES = 12 * 2**20
_FRESH_SECONDS, _PATIENCE_SECONDS = 0.5, 10
_DECODER = msgspec.json.Decoder(ChangeRecord)


class Entry(NamedTuple):
    offset: int
    monitor: str
    key: str
    size: float
    json: bytes


class RecentChanges:
    def __init__(self, config: Config) -> None:
        self._kafka, self._partition = config.kafka, TopicPartition(config.changes_topic, 0)
        self._cluster: Cluster | None = None
        self._entries = deque[Entry]()
        self._position = self._bytes = 0
        self._reading: asyncio.Task[str | None] | None = None
        self._read_at = 0.0
        self.has_older = False  # whether there were changes before those that it holds

    async def entries(self) -> deque[Entry]:
        """Oldest first. Requests that come together share one reading."""
        is_stale = time.monotonic() - self._read_at > _FRESH_SECONDS
        if not self._reading or (self._reading.done() and is_stale):
            self._reading = asyncio.create_task(self._read())
        if problem := await asyncio.shield(self._reading):
            raise Refusal(503, problem)
        return self._entries

    async def close(self) -> None:
        if self._reading:
            self._reading.cancel()
        await self._disconnect()

    async def _read(self) -> str | None:
        """What went wrong, if anything."""
        try:
            async with asyncio.timeout(_PATIENCE_SECONDS):
                await self._catch_up(await self._connect())
        except (TimeoutError, errors.KafkaError, ShiftwatchError) as error:
            await self._disconnect()
            cause = error if isinstance(error, ShiftwatchError) else "Kafka does not answer."
            return f"Cannot read {self._partition.topic}: {cause}"
        finally:
            self._read_at = time.monotonic()
        return None

    async def _connect(self) -> Cluster:
        if not self._cluster:
            self._cluster = Cluster(self._kafka, "shiftwatch-page")
            await self._cluster.start([self._partition.topic])
        return self._cluster

    async def _disconnect(self) -> None:
        cluster, self._cluster = self._cluster, None
        if cluster:
            await cluster.close()

    async def _catch_up(self, cluster: Cluster) -> None:
        partition = self._partition
        end = await cluster.end_offset(partition, committed=True)
        if not end - _MOST_OFFSETS <= self._position <= end:
            self._start_over(max(0, end - _MOST_OFFSETS))
        while self._position < end:
            if (leader := cluster.leader(partition)) is None:
                await cluster.end_offset(partition)  # waits for a leader
                continue
            for fetched in await cluster.fetch(leader, {partition: self._position}, 0.1):
                if fetched.records is None:
                    self._start_over(await cluster.first_offset(partition))
                else:
                    self._keep(fetched.records)

    def _start_over(self, position: int) -> None:
        self._entries.clear()
        self._position, self._bytes, self.has_older = position, 0, position > 0

    def _keep(self, records: Records) -> None:
        for offset, json in zip(records.offsets.tolist(), records.values.to_bytes(), strict=True):
            try:
                change = _DECODER.decode(json)
            except (msgspec.DecodeError, UnicodeError):
                continue  # someone else's record
            size = size_of(change.before, change.after) if change.type == "change" else 0.0
            self._entries.append(Entry(offset, sys.intern(change.monitor), change.key, size, json))
            self._bytes += len(json)
        while len(self._entries) > MOST_CHANGES or self._bytes > _MOST_BYTES:
            self._bytes -= len(self._entries.popleft().json)
            self.has_older = True
        self._position = records.stop
