"""Reads an app's changes topic, and keeps a reader's position in a consumer group."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager, suppress

import msgspec
from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition, errors

from shiftwatch.internal import ShiftwatchError, suggestion
from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.tracking.outputs import ChangeRecord
from shiftwatch_agents.kafka.cluster import explain_forbidden
from shiftwatch_agents.kafka.connection import probe
from shiftwatch_agents.kafka.topics import open_topics

log = logging.getLogger(__name__)

_TOPIC_WAIT_SECONDS = 10  # a worker that was started at the same moment needs a few
_CHECK_SECONDS = 10
_decode = msgspec.json.Decoder(ChangeRecord).decode


class ChangeReader:
    """The committed changes of `monitors`, or of all. It waits out an outage of Kafka."""

    def __init__(
        self, consumer: AIOKafkaConsumer, ends: dict[TopicPartition, int], monitors: Collection[str]
    ) -> None:
        self._consumer, self._ends, self._monitors = consumer, ends, monitors

    async def rewind(self, count: int | None) -> None:
        """Go back by `count` changes in each partition, or to the start."""
        firsts = await self._consumer.beginning_offsets(list(self._ends))
        starts = {
            partition: first if count is None else await self._find_last(partition, first, count)
            for partition, first in firsts.items()
        }
        for partition, start in starts.items():
            self._consumer.seek(partition, start)

    async def resume(self) -> bool:
        """Go to the group's saved position, if it has one."""
        saved = {partition: await self._consumer.committed(partition) for partition in self._ends}
        if all(offset is None for offset in saved.values()):
            return False
        for partition, offset in saved.items():
            self._consumer.seek(partition, offset or 0)
        return True

    async def save_position(self) -> None:
        await self._consumer.commit({p: await self._consumer.position(p) for p in self._ends})

    async def mark_end(self) -> None:
        """Take the topic's present end as the one that `reached_end` means."""
        self._ends = await self._consumer.end_offsets(list(self._ends))

    async def reached_end(self) -> bool:
        return all([await self._consumer.position(p) >= end for p, end in self._ends.items()])

    async def read(self, wait: float, most: int = 1000) -> list[ChangeRecord]:
        changes = []
        for message in await self._fetch(wait, most):
            change = _change(message)
            if change is None:
                log.warning("Skipped offset %d of %s: not a change.", message.offset, message.topic)
            elif self._is_wanted(change):
                changes.append(change)
        return changes

    def _is_wanted(self, change: ChangeRecord | None) -> bool:
        return change is not None and (not self._monitors or change.monitor in self._monitors)

    async def _fetch(self, wait: float, most: int, *only: TopicPartition) -> list[ConsumerRecord]:
        try:
            found = await self._consumer.getmany(*only, timeout_ms=wait * 1000, max_records=most)
        except errors.OffsetOutOfRangeError as error:
            for partition, offset in error.args[0].items():
                await self._consumer.seek_to_beginning(partition)
                log.warning(
                    "%s no longer has offset %d, so changes may have been missed. Going on from"
                    " its earliest, %d. A longer retention.ms on the topic prevents this.",
                    partition.topic, offset, await self._consumer.position(partition),
                )  # fmt: skip
            await self.mark_end()
            return []
        return [message for messages in found.values() for message in messages]

    async def _find_last(self, partition: TopicPartition, first: int, count: int) -> int:
        """Offsets cannot be counted back: transaction markers and other monitors take some."""
        start, span = self._ends[partition], 4 * count
        found: list[int] = []
        while len(found) < count and start > first:
            start, stop, span = max(first, start - span), start, min(4 * span, 100_000)
            self._consumer.seek(partition, start)
            while await self._consumer.position(partition) < stop:
                messages = await self._fetch(0.05, 1000, partition)
                found += [
                    m.offset for m in messages if m.offset < stop and self._is_wanted(_change(m))
                ]
        return min(sorted(found)[-count:], default=self._ends[partition])


@asynccontextmanager
async def open_reader(
    config: Config, group: str | None = None, monitors: Collection[str] = ()
) -> AsyncIterator[ChangeReader]:
    """A reader that stands at the topic's end."""
    await probe(config.kafka)
    partitions = await _partitions(config)
    consumer = AIOKafkaConsumer(
        group_id=group,
        client_id=f"{config.app}.tail",
        isolation_level="read_committed",
        enable_auto_commit=False,
        auto_offset_reset="none",
        fetch_max_wait_ms=200,
        **config.kafka.client_options(),
    )
    watching = asyncio.create_task(_report_outages(consumer, partitions))
    try:
        await consumer.start()
        consumer.assign(partitions)
        for partition in partitions:  # without a position, the first fetch would be an error
            consumer.seek(partition, 0)
        consumer.pause(*partitions)
        ends = await consumer.end_offsets(partitions)
        for partition, end in ends.items():
            consumer.seek(partition, end)
        consumer.resume(*partitions)
        yield ChangeReader(consumer, ends, monitors)
    except errors.KafkaError as error:
        raise explain_forbidden(error) or ShiftwatchError(
            f"Cannot read {config.changes_topic}: {error}. Check Kafka, and start again."
        ) from None
    finally:
        watching.cancel()
        with suppress(TimeoutError, errors.KafkaError):
            await asyncio.wait_for(consumer.stop(), 3)


async def _report_outages(consumer: AIOKafkaConsumer, partitions: list[TopicPartition]) -> None:
    """To a fetch, an outage and a quiet topic look the same."""
    answered = True
    while True:
        await asyncio.sleep(_CHECK_SECONDS)
        answers = False
        with suppress(TimeoutError, errors.KafkaError):
            answers = bool(await asyncio.wait_for(consumer.end_offsets(partitions), _CHECK_SECONDS))
        if answers != answered:
            log.warning("Kafka answers again." if answers else "Kafka does not answer. Waiting.")
        answered = answers


async def _partitions(config: Config) -> list[TopicPartition]:
    topic, deadline = config.changes_topic, time.monotonic() + _TOPIC_WAIT_SECONDS
    async with open_topics(config.kafka) as topics:
        while topic not in (counts := await topics.partition_counts()):
            if time.monotonic() > deadline:
                others = [name for name in counts if name.endswith(".changes")]
                raise ShiftwatchError(
                    f"The topic {topic!r} does not exist, or this user may not see it."
                    f"{suggestion(topic, others)} `shiftwatch run` creates it: start that first."
                )
            await asyncio.sleep(0.25)
    return [TopicPartition(topic, number) for number in range(counts[topic])]


def _change(message: ConsumerRecord) -> ChangeRecord | None:
    try:
        return _decode(message.value or b"")
    except (ValueError, RecursionError):
        return None
