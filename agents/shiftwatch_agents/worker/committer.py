"""A task's two kinds of transaction: its outputs, and a checkpoint of its state."""

import asyncio
import time
from collections.abc import Callable, Iterable

from msgspec.structs import replace

from shiftwatch_agents.engine.tracking.trackers import Trackers
from shiftwatch_agents.worker import changelog, messages
from shiftwatch_agents.worker.changelog import Cursor
from shiftwatch_agents.worker.context import Context
from shiftwatch_agents.worker.faust_glue.transactions import Outgoing
from shiftwatch_agents.worker.offset_metadata import write_metadata
from shiftwatch_agents.worker.outbox import Outbox
from shiftwatch_agents.worker.stages.base import Stage

_CHUNK_BYTES = 2**21  # of rows saved between two turns of the other tasks


class Committer:
    """Writes one task's transactions."""

    def __init__(self, stage: Stage, context: Context, on_progress: Callable[[], None]) -> None:
        self.cursor = Cursor(0, 0)  # as last committed
        self._stage, self._context = stage, context
        config, (topic, number) = context.config, stage.partition
        name = f"{config.app}.{topic}.{number}"
        self._transactions = context.make_transactions(config.kafka, name, on_progress)
        self._metadata = write_metadata(None)

    async def fence(self) -> None:
        """Shuts out every former owner of the partition."""
        await self._transactions.start([*self._stage.topics_written, self._stage.changelog.topic])

    async def close(self) -> None:
        """Aborts the open transaction, if there is one."""
        await self._transactions.close()

    async def commit_outputs(self, outbox: Outbox, cursor: Cursor) -> None:
        """Publishes the outbox together with the cursor that accounts for it."""
        await self._transactions.begin()
        for (topic, partition), records in outbox.records.items():
            await self._transactions.send(topic, partition, records)
        self._metadata = outbox.offset_metadata or self._metadata
        await self._commit(cursor, with_offset=outbox.offset_metadata is not None)
        self._context.metrics.committed(outbox)

    async def checkpoint(self, at: int) -> None:
        """Saves the stage's state. It stands still, and all outputs before `at` are committed."""
        started = time.monotonic()
        await self._transactions.begin()
        for trackers in self._stage.trackers.values():
            await self._save(trackers)
        records, parts = changelog.part_records(self._stage.save(), self.cursor.parts)
        await self._log(records)
        cursor = replace(self.cursor, checkpoint_offset=at, output_offset=at, parts=parts, caps={})
        await self._commit(cursor, with_offset=True)
        self._context.metrics.checkpoint_seconds.observe(time.monotonic() - started)

    async def _save(self, trackers: Trackers) -> None:
        topic = self._context.config.estimates_topic
        partitions = self._context.partition_counts[topic]
        rows, expired = trackers.take_unsaved()
        await self._log(changelog.row_tombstones(trackers, expired))
        for target, records in messages.estimate_tombstones(trackers, expired, partitions):
            await self._transactions.send(topic, target, records)
        step = max(1, min(_CHUNK_BYTES // trackers.store.fixed_size, 4000))
        for start in range(0, len(rows), step):
            chunk = rows[start : start + step]
            await self._log(changelog.row_records(trackers, chunk))
            for target, records in messages.estimate_messages(trackers, chunk, partitions):
                await self._transactions.send(topic, target, records)
            await asyncio.sleep(0)

    async def _log(self, records: Iterable[Outgoing]) -> None:
        topic, number = self._stage.changelog
        await self._transactions.send(topic, number, records)

    async def _commit(self, cursor: Cursor, with_offset: bool) -> None:
        await self._log([changelog.cursor_record(cursor)])
        if with_offset:
            await self._transactions.commit_offset(
                self._context.config.app,
                self._stage.partition,
                cursor.output_offset,
                self._metadata,
            )
        written = await self._transactions.commit()
        self._context.metrics.count(written[self._stage.changelog.topic], "checkpoint_bytes")
        self.cursor = cursor
