"""A task's two kinds of transaction: its outputs, and a checkpoint of its state.

Each kind has a producer of its own, so outputs commit while a checkpoint is open. Both write a
cursor as they commit, and take turns for that step, so each cursor builds on the one before.
"""

import asyncio
import time
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

from aiokafka import TopicPartition
from msgspec.structs import replace

from shiftwatch_agents.kafka.batches import Outgoing
from shiftwatch_agents.kafka.lost_markers import LostMarkers
from shiftwatch_agents.kafka.obstacles import Aim
from shiftwatch_agents.kafka.positions import Position
from shiftwatch_agents.kafka.transactions import Transactions
from shiftwatch_agents.kafka.written import WriteLog
from shiftwatch_agents.worker.context import Context
from shiftwatch_agents.worker.outputs.outbox import Outbox
from shiftwatch_agents.worker.stages.base import Stage
from shiftwatch_agents.worker.state import changelog
from shiftwatch_agents.worker.state.changelog import Torn
from shiftwatch_agents.worker.state.checkpoint import Checkpoint
from shiftwatch_agents.worker.state.cursor import Cursor
from shiftwatch_agents.worker.state.key_caps import Caps, caps_from
from shiftwatch_agents.worker.state.offset_metadata import with_mark, write_metadata

_CHECKPOINT_SECONDS = 900  # the brokers' default limit; under a quota it may take that long


def producer_names(app: str, partition: TopicPartition) -> tuple[str, str]:
    """The transactional ids of a task, in the order in which they must be started."""
    name = f"{app}.{partition.topic}.{partition.partition}"
    return name, f"{name}.checkpoint"


class Committer:
    """Writes one task's transactions."""

    def __init__(self, stage: Stage, context: Context, on_progress: Callable[[], None]) -> None:
        self.cursor = Cursor(0, 0)  # as last committed
        self.has_committed = False
        self.rebuilt_to = 0  # the group's count of commits, if the changelog has lost some
        self.writes = WriteLog(context.cluster)
        self._stage, self._context = stage, context
        self._outputs, self._checkpoints = (
            context.make_transactions(
                context.cluster, name, stage.partition, self.writes, on_progress
            )
            for name in producer_names(context.config.app, stage.partition)
        )
        self._markers = LostMarkers(context.cluster)
        self._doubtful = {each: set[TopicPartition]() for each in self._producers}
        self._metadata = write_metadata(None)
        self._turn, self._saving = asyncio.Lock(), asyncio.Lock()

    async def fence(self) -> None:
        """Shuts out every former owner of the partition, and leaves none of its writes open."""
        await self._outputs.start()
        await self._checkpoints.start(_CHECKPOINT_SECONDS)
        topics, counts = self._stage.topics_written, self._context.partition_counts
        outputs = (TopicPartition(topic, n) for topic in topics for n in range(counts[topic]))
        self._markers.watch(self._stage.changelog, outputs)
        await self.verify()

    async def verify(self) -> None:
        """After an election, ends what it reopened, and raises if it cut what the task needs."""
        await self.writes.verify()
        await self._look_for_lost_markers()
        for transactions, lock in zip(self._producers, (self._turn, self._saving), strict=True):
            if not lock.locked():
                async with lock:
                    await self._abort_doubtful(transactions)

    async def close(self) -> None:
        """Aborts the open transactions, if there are any."""
        await asyncio.gather(*(each.close() for each in self._producers))

    async def commit_outputs(self, outbox: Outbox, at: Position, caps: Caps, stage: Any) -> None:
        """Publishes the outputs of the records before `at`, with the stage's own cursor."""
        async with self._turn:
            await self._look_for_lost_markers(needed=outbox.records.keys())
            await self._abort_doubtful(self._outputs)
            for partition, records in outbox.records.items():
                await self._outputs.send(TopicPartition(*partition), records)
            self._metadata = outbox.offset_metadata or self._metadata
            cursor = replace(self.cursor.with_output(at), caps=caps, stage=stage)
            cursor = replace(cursor, held_from=outbox.held_from)
            await self._commit(self._outputs, cursor, with_offset=True)
        self._context.metrics.committed(outbox)

    async def checkpoint(
        self, state: Checkpoint, at: Position, is_reset: bool = False, repairs: Sequence[Torn] = ()
    ) -> None:
        """Saves the state as of `at`. All outputs before it are committed.

        After a reset, `at` is also the output position, even if it is lower. One that `repairs`
        torn checkpoints holds every row.
        """
        started = time.monotonic()
        async with self._saving:
            await self._abort_doubtful(self._checkpoints)
            await self._save(state, at, is_reset, repairs)
        self._context.metrics.checkpoint_seconds.observe(time.monotonic() - started)

    async def _save(
        self, state: Checkpoint, at: Position, is_reset: bool, repairs: Sequence[Torn]
    ) -> None:
        transactions = self._checkpoints
        if not self.has_committed:
            await self._prove_ownership()
        opening = changelog.opening_record(self.cursor.changelog_id, at, repairs)
        await transactions.send(self._stage.changelog, [opening])
        for step in state.batches():
            await (transactions.send_batch(*step) if step else asyncio.sleep(0))
        former_parts = self.cursor.part_numbers
        records, parts = changelog.part_records(state.stage_state, former_parts)
        await transactions.send(
            self._stage.changelog, records + changelog.repaired_records(repairs)
        )
        await transactions.flush()
        async with self._turn:
            caps = {} if is_reset else caps_from(self.cursor.caps, at.offset)
            cursor = replace(self.cursor.with_checkpoint(at).with_parts(parts), caps=caps)
            cursor = cursor.reset_to(at) if is_reset else cursor
            moves = is_reset or cursor.output_offset <= at.offset
            cursor = cursor.with_output(at) if moves else cursor
            closing = changelog.closing_records(former_parts, repairs)
            await self._commit(transactions, cursor, moves, closing)
            # A cut must not leave a later cursor, which speaks of this checkpoint, without it.
            aim = Aim("commit", self._stage.partition)
            await self.writes.until_marked(self._stage.changelog, aim)

    async def _prove_ownership(self) -> None:
        """Two workers that fenced at the same time may each hold one of the two producers."""
        async with self._turn:
            if self.rebuilt_to:  # a cursor would vouch for whatever rows a replica has left
                await self._outputs.send(self._stage.changelog, [changelog.PROBE])
                await self._outputs.commit()
            else:
                await self._commit(self._outputs, self.cursor, with_offset=False)

    @property
    def _producers(self) -> tuple[Transactions, Transactions]:
        return self._outputs, self._checkpoints

    async def _commit(
        self,
        transactions: Transactions,
        cursor: Cursor,
        with_offset: bool,
        closing: Iterable[Outgoing] = (),
    ) -> None:
        # Until the output offset is up to date, the count must go on showing a lost end.
        if with_offset:
            cursor = cursor.with_commits(max(cursor.commits, self.rebuilt_to) + 1)
        await transactions.send(self._stage.changelog, [changelog.cursor_record(cursor), *closing])
        offset = self._context.config.app, cursor.output_offset, with_mark(self._metadata, cursor)
        written = await transactions.commit(offset if with_offset else None)
        self._context.metrics.count(written[self._stage.changelog.topic], "checkpoint_bytes")
        self.cursor, self.has_committed = cursor, True

    async def _look_for_lost_markers(self, needed: Collection[tuple[str, int]] = ()) -> None:
        found = await self._markers.look(needed)
        for doubtful in self._doubtful.values():
            doubtful |= found

    async def _abort_doubtful(self, transactions: Transactions) -> None:
        """The caller holds the producer's lock, so it has no transaction open."""
        doubtful, self._doubtful[transactions] = self._doubtful[transactions], set()
        if doubtful:
            await transactions.abort_in(doubtful)
