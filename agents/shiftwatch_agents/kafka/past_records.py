"""Reads what topics hold already. It joins no consumer group, and writes nothing."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Sequence
from contextlib import asynccontextmanager
from typing import TypeVar

from aiokafka import TopicPartition
from aiokafka.client import CoordinationType
from aiokafka.protocol.admin import DescribeGroupsRequest

from shiftwatch import ShiftwatchError
from shiftwatch_agents.kafka.cluster import Cluster
from shiftwatch_agents.kafka.connection import KafkaConfig, probe
from shiftwatch_agents.kafka.obstacles import Aim
from shiftwatch_agents.kafka.records import Records
from shiftwatch_agents.kafka.refusals import check
from shiftwatch_agents.kafka.topics import open_topics

_T = TypeVar("_T")


class PastRecords(Cluster):
    """Someone is waiting for the answer, so an outage is an error after `patience` seconds."""

    def __init__(self, config: KafkaConfig, client_id: str, patience: int | None = 60) -> None:
        super().__init__(config, client_id)
        self._patience = patience

    async def open(self, topics: Sequence[str]) -> None:
        await self.start(topics)
        if topics:
            await self.in_time(TopicPartition(topics[0], 0), self.refresh())

    async def in_time(self, partition: TopicPartition, request: Awaitable[_T]) -> _T:
        try:
            return await asyncio.wait_for(request, self._patience)
        except TimeoutError:
            raise ShiftwatchError(
                f"Partition {partition.partition} of {partition.topic} did not answer in "
                f"{self._patience} seconds. Check that its leader is running and can be reached."
            ) from None

    async def has_members(self, group: str) -> bool:
        async def attempt() -> bool:
            broker = await self._client.coordinator_lookup(CoordinationType.GROUP, group)
            [(code, *details)] = (await self.ask(broker, DescribeGroupsRequest([group]))).groups
            check(code, group)
            return bool(details[4])

        asking = self.insist(Aim("join"), attempt)
        return await self.in_time(TopicPartition("__consumer_offsets", 0), asking)

    def partitions(self, topic: str) -> list[TopicPartition]:
        return [TopicPartition(topic, number) for number in range(self.partition_count(topic))]

    async def held(self, partition: TopicPartition) -> range:
        """The offsets of its committed records."""
        first = await self.in_time(partition, self.first_offset(partition))
        return range(
            first, await self.in_time(partition, self.end_offset(partition, committed=True))
        )

    async def offset_at(self, partition: TopicPartition, milliseconds: int) -> int | None:
        """Of the first record with that timestamp or a later one."""
        asking = self.insist(Aim("read", partition), lambda: self._offset(partition, milliseconds))
        offset = await self.in_time(partition, asking)
        return offset if offset >= 0 else None

    async def read(self, partition: TopicPartition, offsets: range) -> Records | None:
        """As many of the first as one fetch gives. None if they were deleted meanwhile."""
        records = await self.in_time(partition, self._fetch(partition, offsets.start))
        if records is None or records.stop <= offsets.start:
            return None
        return records.before(offsets.stop)

    async def read_all(self, partition: TopicPartition, offsets: range) -> AsyncIterator[Records]:
        """Those that are still there."""
        while offsets:
            if (records := await self.read(partition, offsets)) is not None:
                yield records
                start = records.stop
            elif (start := (await self.held(partition)).start) <= offsets.start:
                return
            offsets = range(start, offsets.stop)

    async def _fetch(self, partition: TopicPartition, start: int) -> Records | None:
        while True:
            if (leader := self.leader(partition)) is None:
                await asyncio.sleep(0.2)
                await self.refresh()
            elif fetched := await self.fetch(leader, {partition: start}, 0.1):
                return fetched[0].records


@asynccontextmanager
async def open_past(kafka: KafkaConfig, topics: Sequence[str]) -> AsyncIterator[PastRecords]:
    await probe(kafka)
    async with open_topics(kafka) as admin:
        await admin.require(topics)
    past = PastRecords(kafka, "shiftwatch-check")
    try:
        await past.open(topics)
        yield past
    finally:
        await past.close()
