"""Reads the latest committed records of topics, without a consumer group."""

import asyncio
from collections.abc import Awaitable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from aiokafka import TopicPartition

from shiftwatch import ShiftwatchError
from shiftwatch_agents.engine.columns.strings import NULL, StringColumn
from shiftwatch_agents.engine.columns.times import NO_TIME
from shiftwatch_agents.kafka.cluster import Cluster
from shiftwatch_agents.kafka.connection import KafkaConfig, probe
from shiftwatch_agents.kafka.records import Records
from shiftwatch_agents.kafka.topics import open_topics

_PATIENCE_SECONDS = 60
_MOST_BYTES = 256 * 2**20  # of one topic
_FIRST_STEP = 100  # offsets

_T = TypeVar("_T")


class Sample(NamedTuple):
    topic: str
    partition_count: int
    partitions: np.ndarray  # of each record
    keys: StringColumn
    values: StringColumn
    raw_headers: StringColumn
    timestamps: np.ndarray  # microseconds
    tombstones: int  # which are not among the records
    is_whole_topic: bool


class _Tail(NamedTuple):
    parts: list[Records]
    is_whole: bool


async def sample_topics(kafka: KafkaConfig, topics: Sequence[str], size: int) -> list[Sample]:
    await probe(kafka)
    async with open_topics(kafka) as admin:
        counts = await admin.require(topics)
    cluster = Cluster(kafka, "shiftwatch-check")
    try:
        await cluster.start(topics)
        return [await _sample(cluster, topic, counts[topic], size) for topic in topics]
    finally:
        await cluster.close()


async def _sample(cluster: Cluster, topic: str, count: int, size: int) -> Sample:
    partitions = [TopicPartition(topic, number) for number in range(count)]
    held = await asyncio.gather(*(_in_time(each, _offsets(cluster, each)) for each in partitions))
    # Shares by size make the partitions' samples cover about the same time.
    cumulative = np.cumsum([0, *map(len, held)]) / max(1, sum(map(len, held)))
    quotas, budgets = np.diff(np.ceil(size * cumulative)), np.diff(_MOST_BYTES * cumulative)
    tails = [
        await _tail(cluster, partition, offsets, int(quota), budget)
        for partition, offsets, quota, budget in zip(partitions, held, quotas, budgets, strict=True)
    ]
    parts = [part for tail in tails for part in tail.parts]
    keys, values, headers = (
        StringColumn.concatenate([StringColumn.blank(0), *(getattr(part, name) for part in parts)])
        for name in ("keys", "values", "raw_headers")
    )
    stamps = np.concatenate([np.zeros(0, np.int64), *(part.timestamps for part in parts)])
    numbers = np.repeat(np.arange(count), [sum(map(len, tail.parts)) for tail in tails])
    live = np.flatnonzero(values.types != NULL)
    return Sample(
        topic,
        count,
        numbers[live],
        keys.take(live),
        values.take(live),
        headers.take(live),
        np.where(stamps < 0, NO_TIME, stamps * 1000)[live],
        tombstones=len(values) - len(live),
        is_whole_topic=all(tail.is_whole for tail in tails),
    )


async def _offsets(cluster: Cluster, partition: TopicPartition) -> range:
    first = await cluster.first_offset(partition)
    return range(first, await cluster.end_offset(partition, committed=True))


async def _tail(
    cluster: Cluster, partition: TopicPartition, held: range, wanted: int, most_bytes: float
) -> _Tail:
    """Reads backwards in growing steps: offsets say neither how many records nor how large."""
    parts: list[Records] = []
    stop, step, size = held.stop, _FIRST_STEP, 0
    while stop > held.start and wanted > 0 and size < most_bytes:
        start = max(held.start, stop - step)
        for part in reversed(await _read(cluster, partition, start, stop)):
            if len(part) > wanted:
                return _Tail([part.take(slice(len(part) - wanted, None)), *parts], False)
            parts.insert(0, part)
            wanted, size = wanted - len(part), size + int(part.values.lengths.sum())
        stop, step = start, 2 * step
    return _Tail(parts, stop <= held.start)


async def _read(
    cluster: Cluster, partition: TopicPartition, start: int, stop: int
) -> list[Records]:
    parts = []
    while start < stop:
        records = await _in_time(partition, _fetch(cluster, partition, start))
        if records is None or records.stop <= start:
            break  # It was deleted meanwhile.
        parts.append(records.before(stop))
        start = records.stop
    return parts


async def _fetch(cluster: Cluster, partition: TopicPartition, start: int) -> Records | None:
    while True:
        if (leader := cluster.leader(partition)) is None:
            await asyncio.sleep(0.2)
            await cluster.refresh()
        elif fetched := await cluster.fetch(leader, {partition: start}, 0.1):
            return fetched[0].records


async def _in_time(partition: TopicPartition, request: Awaitable[_T]) -> _T:
    try:
        return await asyncio.wait_for(request, _PATIENCE_SECONDS)
    except TimeoutError:
        raise ShiftwatchError(
            f"Partition {partition.partition} of {partition.topic} did not answer in "
            f"{_PATIENCE_SECONDS} seconds. Check that its leader is running and can be reached."
        ) from None
