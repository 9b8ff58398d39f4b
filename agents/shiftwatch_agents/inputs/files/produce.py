"""Produces many records quickly, a whole Kafka batch at a time."""

import asyncio
import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple

from aiokafka import AIOKafkaProducer, errors
from aiokafka.partitioner import murmur2

from shiftwatch import ShiftwatchError
from shiftwatch_agents.kafka.batches import REQUEST_OVERHEAD
from shiftwatch_agents.kafka.cluster import explain_forbidden
from shiftwatch_agents.kafka.connection import KafkaConfig, probe
from shiftwatch_agents.kafka.topics import TopicSpec, open_topics

MAX_RECORD_BYTES = 1_000_000  # just under what a broker takes by default

_BATCH_BYTES = 2**18
_MOST_UNACKNOWLEDGED = 64  # batches
_PATIENCE = 60  # seconds
# Kafka judges a record's age by its timestamp, and would delete last year's within minutes.
_ANY_AGE = {"retention.ms": "-1", "message.timestamp.after.max.ms": str(2**63 - 1)}
_REMEDIES = {
    errors.MessageSizeTooLargeError: "Raise the topic's max.message.bytes.",
    errors.InvalidTimestampError: "The topic limits how far a timestamp may be from now.",
    errors.CorruptRecordException: "If the topic is compacted, each record needs a key.",
}


class Chunk(NamedTuple):
    keys: Sequence[bytes | None]
    values: Sequence[bytes]
    timestamps: Sequence[int] | None = None  # milliseconds; without them, the time of sending


def largest_record(kafka: KafkaConfig) -> int:
    return min(MAX_RECORD_BYTES, (kafka.max_request_bytes or 2**31) - 10 * REQUEST_OVERHEAD)


def produce(kafka: KafkaConfig, topic: str, chunks: Iterable[Chunk], partitions: int = 4) -> int:
    """Returns the number of records, once Kafka has acknowledged them all.

    A key goes to the partition that Java's producer would choose. Records without a key all go to
    the first, which keeps their order. `partitions` is for a topic that does not exist yet.
    """
    return asyncio.run(_produce(kafka, topic, iter(chunks), partitions))


async def _produce(kafka: KafkaConfig, topic: str, chunks: Iterator[Chunk], partitions: int) -> int:
    await probe(kafka)
    first = next(chunks, None)  # a file that cannot be read leaves no topic behind
    if first is None:
        return 0
    sender = _Sender(kafka, topic)
    try:
        settings = {"cleanup.policy": "delete"} | ({} if first.timestamps is None else _ANY_AGE)
        async with open_topics(kafka) as topics:
            await topics.ensure([TopicSpec(topic, partitions, settings)])
        await sender.send_all(chain([first], chunks))
    except (errors.KafkaError, TimeoutError) as error:
        remedy = _REMEDIES.get(type(error), "Check the broker and its log.")
        cause = type(error).__name__ if isinstance(error, errors.KafkaError) else "no answer"
        raise explain_forbidden(error) or ShiftwatchError(
            f"Kafka took at least {sender.acknowledged:,} records for {topic!r},"
            f" but not the rest ({cause}). {remedy}"
        ) from None
    finally:
        await sender.close()
    return sender.acknowledged


class _Sender:
    def __init__(self, kafka: KafkaConfig, topic: str) -> None:
        self._producer = AIOKafkaProducer(
            client_id="shiftwatch-send",
            enable_idempotence=True,
            compression_type=None if kafka.compression == "none" else kafka.compression,
            max_batch_size=_BATCH_BYTES,
            **kafka.client_options(),
            **kafka.idle_options(),
        )
        self._most_bytes = kafka.max_request_bytes
        self._topic = topic
        self._pending: deque[tuple[asyncio.Future[Any], int, int]] = deque()  # records, bytes
        self.acknowledged = 0

    async def send_all(self, chunks: Iterator[Chunk]) -> None:
        await self._producer.start()
        count = len(await self._producer.partitions_for(self._topic))
        # In a thread, so that batches travel while the next chunk is read.
        while (chunk := await asyncio.to_thread(next, chunks, None)) is not None:
            await self._send(chunk, count)
            await self._settle(_MOST_UNACKNOWLEDGED)
        await self._settle(0)

    async def close(self) -> None:
        for future, *_ in self._pending:
            if not future.cancel() and not future.cancelled():
                future.exception()  # or asyncio would log it
        with suppress(TimeoutError, errors.KafkaError):
            await asyncio.wait_for(self._producer.stop(), 5)

    async def _send(self, chunk: Chunk, partitions: int) -> None:
        batches = [self._producer.create_batch() for _ in range(partitions)]
        timestamps = chunk.timestamps
        if timestamps is None:
            timestamps = [int(time.time() * 1000)] * len(chunk.values)
        for key, value, timestamp in zip(chunk.keys, chunk.values, timestamps, strict=True):
            partition = 0 if key is None else _hash(key) % partitions
            while batches[partition].append(timestamp=timestamp, key=key, value=value) is None:
                await self._submit(batches[partition], partition)
                batches[partition] = self._producer.create_batch()
        for partition, batch in enumerate(batches):
            if batch.record_count():
                await self._submit(batch, partition)

    async def _submit(self, batch: Any, partition: int) -> None:
        # aiokafka puts all partitions' batches in one request, however large that gets.
        size, most = batch.size() + REQUEST_OVERHEAD, self._most_bytes
        while most and self._pending and size + sum(each[2] for each in self._pending) > most:
            await self._settle(len(self._pending) - 1)
        future = await self._producer.send_batch(batch, self._topic, partition=partition)
        self._pending.append((future, batch.record_count(), size))

    async def _settle(self, most_pending: int) -> None:
        while self._pending and (len(self._pending) > most_pending or self._pending[0][0].done()):
            future, count, _ = self._pending.popleft()
            await asyncio.wait_for(future, _PATIENCE)
            self.acknowledged += count


@lru_cache(maxsize=2**17)
def _hash(key: bytes) -> int:
    return int(murmur2(key)) & 0x7FFFFFFF
