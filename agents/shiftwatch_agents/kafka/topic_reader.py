"""Follows one of the app's output topics, for `tail` and for the page."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Generic, NamedTuple, TypeVar

import msgspec
from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition, errors

from shiftwatch import ShiftwatchError
from shiftwatch_agents.kafka.connection import KafkaConfig
from shiftwatch_agents.kafka.obstacles import despite_outage
from shiftwatch_agents.kafka.refusals import explain_forbidden

log = logging.getLogger(__name__)

T = TypeVar("T")
Offsets = list[int]  # one for each partition


class Entry(NamedTuple, Generic[T]):
    partition: int
    offset: int
    record: T
    json: bytes


class Saved(NamedTuple):
    """A consumer group's position, and the text that was committed with it."""

    offsets: Offsets
    metadata: str


class TopicReader(Generic[T]):
    """The committed JSON records that `is_wanted` accepts. It waits out an outage of Kafka."""

    def __init__(
        self,
        consumer: AIOKafkaConsumer,
        partitions: list[TopicPartition],
        shape: type[T],
        is_wanted: Callable[[T], bool],
    ) -> None:
        self.ends: Offsets = []  # as of the last `mark_end`
        self._consumer, self._partitions, self._is_wanted = consumer, partitions, is_wanted
        self._decode = msgspec.json.Decoder(shape).decode

    async def positions(self) -> Offsets:
        return [await self._consumer.position(partition) for partition in self._partitions]

    async def firsts(self) -> Offsets:
        found = await self._consumer.beginning_offsets(self._partitions)
        return [found[partition] for partition in self._partitions]

    def seek(self, offsets: Sequence[int]) -> None:
        for partition, offset in zip(self._partitions, offsets, strict=True):
            self._consumer.seek(partition, offset)

    async def rewind(self, count: int | None) -> None:
        """Go back by `count` records in each partition, or to the start."""
        starts = await self.firsts()
        if count is not None:
            starts = [await self._find_last(n, first, count) for n, first in enumerate(starts)]
        self.seek(starts)

    async def saved(self) -> Saved | None:
        # The public `committed` leaves the metadata out.
        found = await self._consumer._coordinator.fetch_committed_offsets(self._partitions)
        known = {at: each for at, each in found.items() if each.offset >= 0}
        if not known:
            return None
        offsets = [known[at].offset if at in known else 0 for at in self._partitions]
        return Saved(offsets, next(iter(known.values())).metadata or "")

    async def save(self, offsets: Sequence[int], metadata: str = "") -> None:
        places = zip(self._partitions, offsets, strict=True)
        await self._consumer.commit({partition: (at, metadata) for partition, at in places})

    async def mark_end(self) -> None:
        """Take the topic's present end as the one that `reached_end` means."""
        while True:
            with suppress(errors.KafkaTimeoutError):  # the client's own retries have run out
                return await despite_outage(self.ask_for_end)

    async def ask_for_end(self) -> None:
        """As `mark_end`, but an outage is an error."""
        found = await self._consumer.end_offsets(self._partitions)
        self.ends = [found[partition] for partition in self._partitions]

    async def is_answering(self) -> bool:
        with suppress(errors.KafkaError):
            return bool(await self._consumer.end_offsets(self._partitions))
        return False

    async def reached_end(self) -> bool:
        return all(at >= end for at, end in zip(await self.positions(), self.ends, strict=True))

    async def read(self, wait: float, most: int = 1000) -> list[T]:
        return [entry.record for entry in await self.read_entries(wait, most)]

    async def read_entries(self, wait: float, most: int = 1000) -> list[Entry[T]]:
        return self._entries(await self._fetch(wait, most), warns=True)

    async def between(self, starts: Offsets, stops: Offsets) -> AsyncIterator[list[Entry[T]]]:
        """What the topic still has of that stretch. Afterwards, seek before reading on."""
        await self.mark_end()
        limits = zip(starts, stops, await self.firsts(), self.ends, strict=False)
        for number, (start, stop, first, end) in enumerate(limits):
            async for entries in self._stretch(number, max(start, first), min(stop, end)):
                yield entries

    def pause(self) -> None:
        """Stop fetching ahead."""
        self._consumer.pause(*self._partitions)

    @contextmanager
    def resumed(self) -> Iterator[None]:
        self._consumer.resume(*self._partitions)
        try:
            yield
        finally:
            self.pause()

    async def _stretch(self, number: int, start: int, stop: int) -> AsyncIterator[list[Entry[T]]]:
        partition = self._partitions[number]
        self._consumer.seek(partition, start)
        while await self._consumer.position(partition) < min(stop, self.ends[number]):
            messages = await self._fetch(0.05, 1000, partition)
            yield self._entries([each for each in messages if each.offset < stop], warns=False)

    async def _find_last(self, number: int, first: int, count: int) -> int:
        """Offsets cannot be counted back: transaction markers and unwanted records take some."""
        start, span = self.ends[number], 4 * count
        found: list[int] = []
        while len(found) < count and start > first:
            start, stop, span = max(first, start - span), start, min(4 * span, 100_000)
            async for entries in self._stretch(number, start, stop):
                found += [entry.offset for entry in entries]
        return min(sorted(found)[-count:], default=self.ends[number])

    def _entries(self, messages: list[ConsumerRecord], warns: bool) -> list[Entry[T]]:
        entries = []
        for each in messages:
            try:
                record = self._decode(each.value or b"")
            except (ValueError, RecursionError):
                if warns:
                    log.warning(
                        "Skipped offset %d of %s: no worker wrote it.", each.offset, each.topic
                    )
                continue
            if self._is_wanted(record):
                entries.append(Entry(each.partition, each.offset, record, each.value))
        return entries

    async def _fetch(self, wait: float, most: int, *only: TopicPartition) -> list[ConsumerRecord]:
        try:
            found = await self._consumer.getmany(*only, timeout_ms=wait * 1000, max_records=most)
        except errors.OffsetOutOfRangeError as error:
            for partition, offset in error.args[0].items():
                await self._consumer.seek_to_beginning(partition)
                log.warning(
                    "%s no longer has offset %d, so records may have been missed. Going on from"
                    " its earliest, %d. A longer retention.ms on the topic prevents this.",
                    partition.topic, offset, await self._consumer.position(partition),
                )  # fmt: skip
            await self.mark_end()
            return []
        return [message for messages in found.values() for message in messages]


@asynccontextmanager
async def open_topic(
    kafka: KafkaConfig,
    topic: str,
    shape: type[T],
    *,
    client_id: str,
    partition_count: int = 1,
    group: str | None = None,
    is_wanted: Callable[[T], bool] = lambda _: True,
) -> AsyncIterator[TopicReader[T]]:
    """A reader that stands at the topic's end."""
    partitions = [TopicPartition(topic, number) for number in range(partition_count)]
    consumer = AIOKafkaConsumer(
        group_id=group,
        client_id=client_id,
        isolation_level="read_committed",
        enable_auto_commit=False,
        auto_offset_reset="none",
        fetch_max_wait_ms=200,
        **kafka.client_options(),
        **kafka.idle_options(),
    )
    reader = TopicReader(consumer, partitions, shape, is_wanted)
    try:
        await consumer.start()
        consumer.assign(partitions)
        reader.seek([0] * partition_count)  # without a position, the first fetch would be an error
        reader.pause()
        await reader.ask_for_end()
        reader.seek(reader.ends)
        consumer.resume(*partitions)
        yield reader
    except errors.KafkaError as error:
        raise explain_forbidden(error) or ShiftwatchError(
            f"Cannot read {topic}: {error}. Check Kafka, and start again."
        ) from None
    finally:
        with suppress(TimeoutError, errors.KafkaError):
            await asyncio.wait_for(consumer.stop(), 3)
