"""One partition's life in a worker: fence, recover, then track and commit.

Rules:
- Only a batch that starts at `_position` is taken. Any other is stale, and is fetched again.
- Below the cursor's `emitted` nothing is published or committed: a former owner has done that.
- While `_is_paused`, the state does not change, so a checkpoint may save it piece by piece.
"""

import asyncio
import random
import time
from contextlib import suppress

from aiokafka import TopicPartition
from msgspec.structs import replace

from shiftwatch_agents.formats import RegistryUnavailable
from shiftwatch_agents.kafka.cluster import Fetched
from shiftwatch_agents.worker import offsets
from shiftwatch_agents.worker.changelog import Cursor, Recovery
from shiftwatch_agents.worker.committer import Committer
from shiftwatch_agents.worker.context import Context
from shiftwatch_agents.worker.key_caps import KeyCaps
from shiftwatch_agents.worker.layout import Input
from shiftwatch_agents.worker.outbox import Outbox
from shiftwatch_agents.worker.stages import MergeStage, SourceStage

_LOOK_SECONDS, _IDLE_LOOK_SECONDS = 0.1, 1.0
_COUNT_SECONDS = 1.0  # between commits that only move the cursor and the metrics
_REGISTRY_RETRY_SECONDS = 1.0
_STALL_SESSIONS = 3


class Shard:
    def __init__(self, read: Input, number: int, context: Context) -> None:
        self.partition = TopicPartition(read.topic, number)
        kind = SourceStage if read.topic == read.source else MergeStage
        self.stage = kind(read, self.partition, context)
        self._context, self._changelog = context, TopicPartition(read.changelog, number)
        self._committer = Committer(read, number, context, self._touch)
        self._caps = KeyCaps(self.stage.trackers, context.keys_held)
        self._recovery: Recovery | None = None
        self._reading, self._position, self._end = self._changelog, 0, 0
        self._goal = 0  # of the present step of the start
        self._outbox, self._woken = Outbox(), asyncio.Event()
        self._is_paused = self.is_starting = True
        self._is_lost = self._is_committing = self._is_stopping = False
        self._moved_at, self._committed_at, self._retry_at = time.monotonic(), 0.0, 0.0

    @property
    def lag(self) -> int:
        return max(self._end - self._position, 0) if self._reading == self.partition else 0

    @property
    def seconds_still(self) -> float:
        return time.monotonic() - self._moved_at

    @property
    def state(self) -> str:
        has_work = self.lag or self.is_starting or self._is_committing
        patience = _STALL_SESSIONS * self._context.config.worker.seconds("session_timeout")
        if has_work and self.seconds_still > patience:
            return "stalled"
        return "recovering" if self.is_starting else "running"

    def stop(self) -> None:
        """Makes `run` end after a last checkpoint."""
        self._is_stopping = True
        self._touch()
        self._woken.set()

    async def run(self) -> None:
        try:
            await self._start()
            await self._commit_until_stopped()
        finally:
            self._is_paused = True
            await self._committer.close()

    def wanted(self) -> tuple[TopicPartition, int] | None:
        if self._is_paused or self._is_lost or time.monotonic() < self._retry_at:
            return None
        if self._outbox.is_full or self.stage.is_full:
            return None
        if not self.is_starting and self.stage.is_held:
            self._touch()  # the partition that it waits for is the one to blame
            return None
        return self._reading, self._position

    def observe(self, fetched: Fetched) -> None:
        if not self._joins_on(fetched):
            return
        if fetched.records is None:
            self._is_lost = True
            self._woken.set()
        elif self._reading == self.partition:
            if not (self.lag or self._is_committing):
                self._touch()
            self._end = fetched.end
            self.stage.observe(fetched)
            self.stage.reached(self._position)
            if self.stage.wants_commit:
                self._woken.set()

    def restore(self, fetched: Fetched) -> None:
        if self._recovery and fetched.records is not None and self._joins_on(fetched):
            self._recovery.read(fetched.records)
            self._move_to(fetched.records.stop)

    async def take(self, fetched: Fetched) -> None:
        if fetched.records is None or not self._joins_on(fetched):
            return
        self.observe(fetched)  # it may have been paused then, or another shard may have asked
        records, start, emitted = fetched.records, fetched.start, self._committer.cursor.emitted
        if is_quiet := start < emitted:
            records = records.before(min(emitted, self._caps.next_change(start)))
        if len(records):
            try:
                decoded = await self.stage.decode(records)
            except RegistryUnavailable as outage:
                self._context.warn_seldom("%s The worker waits for it.", str(outage))
                self._retry_at = time.monotonic() + _REGISTRY_RETRY_SECONDS
                return
            if not self._joins_on(fetched):
                return
            with self._caps.applied(start, is_quiet):
                self.stage.process(records, decoded, None if is_quiet else self._outbox)
            if not is_quiet:
                self._time_outputs(records.timestamps[0] / 1000)
        self.stage.reached(records.stop)
        self._move_to(records.stop)

    def _time_outputs(self, oldest: float) -> None:
        if oldest > 0 and self._outbox.records:
            self._outbox.timestamps.append(oldest)
        elif oldest > 0:
            self._context.metrics.output_latency.observe(max(time.time() - oldest, 0))

    def _joins_on(self, fetched: Fetched) -> bool:
        is_next = (fetched.partition, fetched.start) == (self._reading, self._position)
        return is_next and not self._is_paused

    def _move_to(self, position: int) -> None:
        self._position = position
        if self.is_starting and position >= self._goal:
            self._is_paused = True
        if not self._is_committing:
            self._touch()
        self._woken.set()

    def _touch(self) -> None:
        self._moved_at = time.monotonic()

    async def _start(self) -> None:
        cluster, started = self._context.cluster, time.monotonic()
        # 1. Fence the former owner. That also settles its last transaction.
        await self._committer.fence()
        # 2. Restore the state.
        self._recovery = Recovery(self._changelog, self.stage.trackers)
        first = await cluster.first_offset(self._changelog)
        await self._catch_up(self._changelog, first, await cluster.end_offset(self._changelog))
        (saved, merge), self._recovery = self._recovery.finish(), None
        start = await offsets.starting_offset(self._context, self.partition, saved)
        cursor = self._committer.cursor = saved or Cursor(start, start)
        self.stage.restore(cursor.lane, merge)
        self._caps.recorded = cursor.caps
        # 3. Read again what was published, but not saved.
        await self._catch_up(self.partition, cursor.saved, cursor.emitted)
        # 4. Skip what an operator wants skipped.
        if start > max(self._position, cursor.emitted):
            self._position = start
        if self._position != cursor.emitted:
            await self._checkpoint()
        self.is_starting = self._is_paused = False
        self._context.metrics.recovery_seconds.set(time.monotonic() - started)

    async def _catch_up(self, partition: TopicPartition, start: int, stop: int) -> None:
        self._reading, self._position, self._goal = partition, start, stop
        while self._position < stop:
            self._is_paused = False
            await self._wait()
            if self._is_lost:
                former = self._position
                self._position = await offsets.nearest_offset(self._context, partition, former)
                self._is_lost = False
                if self._position < former:
                    break
        self._is_paused = True

    async def _commit_until_stopped(self) -> None:
        interval = self._context.config.worker.seconds("checkpoint_every")
        checkpoint_at = time.monotonic() + interval * random.uniform(0.3, 1)  # not all at once
        while not self._is_stopping:
            await self._wait()
            now, outbox = time.monotonic(), self._outbox
            if self._is_lost:
                await self._leap()
            elif now >= checkpoint_at and self._position != self._committer.cursor.saved:
                await self._checkpoint()
                checkpoint_at = time.monotonic() + interval
            elif (
                outbox.records
                or self.stage.wants_commit
                or (outbox.counts and now >= self._committed_at + _COUNT_SECONDS)
            ):
                await self._commit_outputs()
        if self._position != self._committer.cursor.saved:
            await self._checkpoint()

    async def _leap(self) -> None:
        """A leap is saved at once: no later owner could read its way across it."""
        self._is_paused = True
        await self._commit_outputs()
        self._position = await offsets.nearest_offset(self._context, self.partition, self._position)
        await self._checkpoint()
        self._is_lost = False

    async def _commit_outputs(self) -> None:
        outbox, self._outbox = self._outbox, Outbox()
        progress = self.stage.flush(outbox)
        if outbox.records or outbox.counts:
            cursor = replace(
                self._committer.cursor,
                emitted=self._position, caps=self._caps.recorded, lane=self.stage.save_lane(),
            )  # fmt: skip
            self._is_committing = True
            await self._committer.commit_outputs(outbox, cursor, progress)
            self._is_committing, self._committed_at = False, time.monotonic()

    async def _checkpoint(self) -> None:
        was_running, self._is_paused = not self._is_paused, True
        if was_running:
            await self._commit_outputs()
        self._is_committing = True
        trackers = self.stage.trackers.values()
        await self._committer.checkpoint(trackers, self.stage.save_merge(), self._position)
        self._caps.recorded, self._is_committing = {}, False
        self._is_paused = self.is_starting or self._is_stopping

    async def _wait(self) -> None:
        is_idle = not self.lag and self._position == self._committer.cursor.saved
        with suppress(TimeoutError):
            async with asyncio.timeout(_IDLE_LOOK_SECONDS if is_idle else _LOOK_SECONDS):
                await self._woken.wait()
        self._woken.clear()
