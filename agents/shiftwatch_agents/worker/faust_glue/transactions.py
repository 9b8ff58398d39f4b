"""A transactional producer whose every step either succeeds or raises.

aiokafka would commit a transaction in which a batch had failed, and retry for ever once stopped.
"""

import asyncio
from collections import Counter, deque
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from aiokafka import AIOKafkaProducer, TopicPartition, errors

from shiftwatch_agents.kafka.connection import KafkaConfig

Headers = Sequence[tuple[str, bytes | None]]
Outgoing = tuple[bytes | None, bytes | None, Headers]  # key, value and headers

_BATCH_BYTES = 900_000  # below the broker's default limit
_BATCHES_IN_FLIGHT = 4
_TRANSACTION_SECONDS = 120  # the longest checkpoint, and the longest that a dead one blocks readers
_STEP_SECONDS = 60


class TooLarge(Exception):
    """Kafka refused a batch for `topic` because of its size."""

    def __init__(self, topic: str) -> None:
        self.topic = topic


class _Sent(NamedTuple):
    topic: str
    batch: Any
    acknowledged: Awaitable[Any]


class Transactions:
    """One task's producer."""

    def __init__(
        self, config: KafkaConfig, transactional_id: str, on_progress: Callable[[], None]
    ) -> None:
        self._producer = AIOKafkaProducer(
            client_id=transactional_id,
            transactional_id=transactional_id,
            transaction_timeout_ms=_TRANSACTION_SECONDS * 1000,
            compression_type="snappy",  # aiokafka runs lz4 at its slowest level
            max_batch_size=_BATCH_BYTES,
            **config.client_options(),
        )
        self._on_progress = on_progress
        self._sent: deque[_Sent] = deque()
        self._bytes = Counter[str]()
        self._is_open = False

    async def start(self, topics: Iterable[str]) -> None:
        """Fences all earlier producers with this id, and settles their last transaction."""
        self._producer.client.set_topics(list(topics))
        await self._step(self._producer.start())

    async def begin(self) -> None:
        """Opens a transaction."""
        await self._step(self._producer.begin_transaction())
        self._is_open, self._bytes = True, Counter()

    async def send(self, topic: str, partition: int, records: Iterable[Outgoing]) -> None:
        """Adds records to the open transaction. A failure may only show at the commit."""
        batch = self._producer.create_batch()
        for key, value, headers in records:
            if batch.append(timestamp=None, key=key, value=value, headers=[*headers]) is None:
                await self._send_batch(topic, partition, batch)
                batch = self._producer.create_batch()
                batch.append(timestamp=None, key=key, value=value, headers=[*headers])
        if batch.record_count():
            await self._send_batch(topic, partition, batch)

    async def commit_offset(
        self, group: str, partition: TopicPartition, offset: int, metadata: str
    ) -> None:
        """Adds the group's offset to the open transaction."""
        offsets = {partition: (offset, metadata)}
        await self._step(self._producer.send_offsets_to_transaction(offsets, group))

    async def commit(self) -> Counter[str]:
        """Returns the bytes written to each topic, as compressed."""
        await self._settle(0)
        self._is_open = False
        await self._step(self._producer.commit_transaction())
        return self._bytes

    async def close(self) -> None:
        """Aborts what is open and disconnects. It never raises, and waits a second at most."""
        producer = self._producer
        with suppress(Exception):
            async with asyncio.timeout(1):
                if self._is_open:
                    await producer.abort_transaction()  # or readers would wait for its time-out
                await producer.stop()
        producer._closed = True
        if task := producer._sender.sender_task:
            task.cancel()
        await producer.client.close()

    async def _send_batch(self, topic: str, partition: int, batch: Any) -> None:
        batch.close()
        sending = self._producer.send_batch(batch, topic, partition=partition)
        self._sent.append(_Sent(topic, batch, await self._step(sending)))
        if batch.size() > _BATCH_BYTES // 10:
            await self._settle(_BATCHES_IN_FLIGHT)

    async def _settle(self, left_in_flight: int) -> None:
        while len(self._sent) > left_in_flight:
            topic, batch, acknowledged = self._sent.popleft()
            try:
                await self._step(acknowledged)
            except (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError):
                raise TooLarge(topic) from None
            self._bytes[topic] += batch.size()

    async def _step(self, step: Awaitable[Any]) -> Any:
        try:
            async with asyncio.timeout(_STEP_SECONDS):
                result = await step
        except (AssertionError, errors.IllegalOperation, TimeoutError) as error:
            # The first two are how aiokafka says that its sender has died, say by being fenced.
            sender = self._producer._sender.sender_task
            cause = (
                sender.exception() if sender and sender.done() and not sender.cancelled() else None
            )
            raise errors.KafkaError(repr(cause or error)) from cause
        self._on_progress()
        return result
