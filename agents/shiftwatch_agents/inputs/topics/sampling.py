"""Reads the latest committed records of topics, without a consumer group."""

import asyncio
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from aiokafka import TopicPartition

from shiftwatch_agents.engine.columns.strings import NULL, StringColumn
from shiftwatch_agents.engine.columns.times import from_timestamps
from shiftwatch_agents.kafka.connection import KafkaConfig
from shiftwatch_agents.kafka.past_records import PastRecords, open_past
from shiftwatch_agents.kafka.records import Records

_FIRST_STEP = 100  # offsets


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


async def sample_topics(
    kafka: KafkaConfig, topics: Sequence[str], size: int, most_bytes: int = 256 * 2**20
) -> list[Sample]:
    """Of each topic `size` records, or fewer if they come to about `most_bytes`."""
    async with open_past(kafka, topics) as past:
        return [await _sample(past, topic, size, most_bytes) for topic in topics]


async def _sample(past: PastRecords, topic: str, size: int, most_bytes: int) -> Sample:
    partitions = past.partitions(topic)
    count, held = len(partitions), await asyncio.gather(*map(past.held, partitions))
    # Shares by size make the partitions' samples cover about the same time.
    cumulative = np.cumsum([0, *map(len, held)]) / max(1, sum(map(len, held)))
    quotas, budgets = np.diff(np.ceil(size * cumulative)), np.diff(most_bytes * cumulative)
    tails = [
        await _tail(past, partition, offsets, int(quota), budget)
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
        from_timestamps(stamps[live]),
        tombstones=len(values) - len(live),
        is_whole_topic=all(tail.is_whole for tail in tails),
    )


async def _tail(
    past: PastRecords, partition: TopicPartition, held: range, wanted: int, most_bytes: float
) -> _Tail:
    """Reads backwards in growing steps: offsets say neither how many records nor how large."""
    parts: list[Records] = []
    stop, step, size = held.stop, _FIRST_STEP, 0
    while stop > held.start and wanted > 0 and size < most_bytes:
        start = max(held.start, stop - step)
        for part in reversed([each async for each in past.read_all(partition, range(start, stop))]):
            if len(part) > wanted:
                return _Tail([part.take(slice(len(part) - wanted, None)), *parts], False)
            parts.insert(0, part)
            wanted, size = wanted - len(part), size + int(part.values.lengths.sum())
        stop, step = start, 2 * step
    return _Tail(parts, stop <= held.start)
