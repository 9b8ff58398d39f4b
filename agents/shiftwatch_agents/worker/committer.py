"""A shard's two kinds of transaction: its outputs, and a checkpoint of its state."""

import asyncio
import time
from collections.abc import Callable, Iterable

from aiokafka import TopicPartition
from msgspec.structs import replace

from shiftwatch_agents.engine.trackers import Trackers
from shiftwatch_agents.faust_glue.transactions import Outgoing, Transactions
from shiftwatch_agents.merge.wire import Progress
from shiftwatch_agents.worker import changelog, messages
from shiftwatch_agents.worker.changelog import Cursor
from shiftwatch_agents.worker.context import Context
from shiftwatch_agents.worker.layout import Input, output_topics
from shiftwatch_agents.worker.notes import write_note
from shiftwatch_agents.worker.outbox import Outbox

_CHUNK_BYTES = 2**21  # of rows saved between two turns of the other shards


class Committer:
    def __init__(
        self, read: Input, number: int, context: Context, on_progress: Callable[[], None]
    ) -> None:
        self.cursor = Cursor(0, 0)  # as last committed
        self._read, self._number, self._context = read, number, context
        config = context.config
        name = f"{config.app}.{read.topic}.{number}"
        self._transactions = Transactions(config.kafka, name, on_progress)
        self._progress: Progress | None = None

    async def fence(self) -> None:
        passed_on = [self._read.repartition] if self._read.passed_on else []
        topics = [*output_topics(self._context.config), self._read.changelog, *passed_on]
        await self._transactions.start(topics)

    async def close(self) -> None:
        await self._transactions.close()

    async def commit_outputs(
        self, outbox: Outbox, cursor: Cursor, progress: Progress | None
    ) -> None:
        await self._transactions.begin()
        for (topic, partition), records in outbox.records.items():
            await self._transactions.send(topic, partition, records)
        has_news, self._progress = progress is not self._progress, progress
        await self._commit(cursor, with_offset=has_news)
        if progress:
            self._context.boards[self._read.topic][self._number] = progress
        self._context.metrics.committed(outbox)

    async def checkpoint(self, all_trackers: Iterable[Trackers], merge: bytes, at: int) -> None:
        """The shard is paused, and all outputs before `at` are committed."""
        started = time.monotonic()
        await self._transactions.begin()
        for trackers in all_trackers:
            await self._save(trackers)
        records, parts = changelog.part_records(merge, self.cursor.parts)
        await self._log(records)
        cursor = replace(self.cursor, saved=at, emitted=at, parts=parts, caps={})
        await self._commit(cursor, with_offset=True)
        self._context.metrics.checkpoint_seconds.observe(time.monotonic() - started)

    async def _save(self, trackers: Trackers) -> None:
        topic = self._context.config.estimates_topic
        partitions = self._context.partition_counts[topic]
        rows, expired = trackers.take_unsaved()
        await self._log(changelog.row_tombstones(trackers, expired))
        for owner, records in messages.estimate_tombstones(trackers, expired, partitions):
            await self._transactions.send(topic, owner, records)
        step = max(1, min(_CHUNK_BYTES // trackers.bank.fixed_size, 4000))
        for start in range(0, len(rows), step):
            chunk = rows[start : start + step]
            await self._log(changelog.row_records(trackers, chunk))
            for owner, records in messages.estimate_messages(trackers, chunk, partitions):
                await self._transactions.send(topic, owner, records)
            await asyncio.sleep(0)

    async def _log(self, records: Iterable[Outgoing]) -> None:
        await self._transactions.send(self._read.changelog, self._number, records)

    async def _commit(self, cursor: Cursor, with_offset: bool) -> None:
        await self._log([changelog.cursor_record(cursor)])
        if with_offset:
            group, note = self._context.config.app, write_note(self._progress)
            partition = TopicPartition(self._read.topic, self._number)
            await self._transactions.commit_offset(group, partition, cursor.emitted, note)
        written = await self._transactions.commit()
        self._context.metrics.count(written[self._read.changelog], "checkpoint_bytes")
        self.cursor = cursor
