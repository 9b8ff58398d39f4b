"""One partition's life in a worker: fence, recover, then track and commit.

Rules:
- Only a batch that starts at `_position` is taken. Any other is stale, and is fetched again.
- Below the cursor's output offset nothing is published or committed: a former owner has done that.
- The state changes only by the table in `task_states`.
"""

import asyncio
import random
import time
from contextlib import suppress

from aiokafka import TopicPartition
from msgspec.structs import replace

from shiftwatch_agents.inputs.formats import RegistryUnavailable
from shiftwatch_agents.kafka.cluster import Fetched
from shiftwatch_agents.worker import offsets
from shiftwatch_agents.worker.changelog import Cursor, Recovery
from shiftwatch_agents.worker.committer import Committer
from shiftwatch_agents.worker.context import Context
from shiftwatch_agents.worker.key_caps import KeyCaps
from shiftwatch_agents.worker.outbox import Outbox
from shiftwatch_agents.worker.stages.base import Stage
from shiftwatch_agents.worker.task_states import (
    FETCHING,
    RECOVERED,
    STARTING,
    TRANSITIONS,
    WRITING,
    Event,
    State,
)

_LOOK_SECONDS, _IDLE_LOOK_SECONDS = 0.1, 1.0
_COUNT_SECONDS = 1.0  # between commits that only move the cursor and the metrics
_REGISTRY_RETRY_SECONDS = 1.0
_STALL_SESSIONS = 3


class Task:
    """Runs a stage on its partition, exactly once. It knows nothing of what the stage does."""

    def __init__(self, stage: Stage, context: Context) -> None:
        self.stage, self.partition, self.state = stage, stage.partition, State.FENCING
        self._context = context
        self._committer = Committer(stage, context, self._touch)
        self._caps = KeyCaps(stage.trackers, context.keys_held)
        self._recovery = Recovery(stage.changelog, stage.trackers)
        self._reading, self._position, self._end = stage.changelog, 0, 0
        self._goal = 0  # of the present step of the start
        self._outbox, self._woken, self._stop_requested = Outbox(), asyncio.Event(), asyncio.Event()
        self._moved_at, self._committed_at, self._retry_at = time.monotonic(), 0.0, 0.0
        self._patience = _STALL_SESSIONS * context.config.worker.seconds("session_timeout")

    @property
    def lag(self) -> int:
        """Records of its partition that it has yet to read."""
        return max(self._end - self._position, 0) if self._reading == self.partition else 0

    @property
    def seconds_still(self) -> float:
        """Since it last got any further."""
        return time.monotonic() - self._moved_at

    @property
    def is_ready(self) -> bool:
        """Whether it has recovered, and has not closed."""
        return self.state in RECOVERED

    @property
    def health(self) -> str:
        """The label of the metric `partitions`: recovering, running or stalled."""
        has_work = self.lag or self.state in STARTING or self.state in WRITING
        if has_work and self.seconds_still > self._patience:
            return "stalled"
        return "running" if self.is_ready else "recovering"

    def stop(self) -> None:
        """Makes `run` end after a last checkpoint."""
        self._stop_requested.set()
        self._touch()
        self._woken.set()

    async def run(self) -> None:
        """Recovers, and then commits until it is stopped, cancelled or fenced."""
        try:
            await self._start()
            await self._commit_until_stopped()
        finally:
            self._on(Event.CLOSE)
            await self._committer.close()

    def wanted(self) -> tuple[TopicPartition, int] | None:
        """Where to fetch next; None while it can take nothing."""
        if self.state not in FETCHING or time.monotonic() < self._retry_at:
            return None
        if self._outbox.is_full or self.stage.is_full:
            return None
        if self.is_ready and self.stage.is_held:
            self._touch()  # the partition that it waits for is the one to blame
            return None
        return self._reading, self._position

    def observe(self, fetched: Fetched) -> None:
        """Learns where the partition ends, or that the position is out of its range."""
        if not self._joins_on(fetched):
            return
        if fetched.records is None:
            self._on(Event.OUT_OF_RANGE)
            self._woken.set()
        elif self._reading == self.partition:
            if not (self.lag or self.state in WRITING):
                self._touch()
            self._end = fetched.end
            self.stage.observe(fetched)
            self.stage.reached(self._position)
            if self.stage.wants_commit:
                self._woken.set()

    def restore(self, fetched: Fetched) -> None:
        """Takes records of the changelog."""
        if fetched.records is not None and self._joins_on(fetched):
            self._recovery.read(fetched.records)
            self._move_to(fetched.records.stop)

    async def take(self, fetched: Fetched) -> None:
        """Takes records of the partition."""
        if fetched.records is None or not self._joins_on(fetched):
            return
        self.observe(fetched)
        records, start = fetched.records, fetched.start
        if is_quiet := self.state is State.REREADING:
            records = records.before(min(self._goal, self._caps.next_change(start)))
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
                self._context.metrics.processed(records.timestamps[0] / 1000, self._outbox)
        self.stage.reached(records.stop)
        self._move_to(records.stop)

    def _on(self, event: Event) -> None:
        self.state = TRANSITIONS[self.state, event]

    def _joins_on(self, fetched: Fetched) -> bool:
        is_next = (fetched.partition, fetched.start) == (self._reading, self._position)
        return is_next and self.state in FETCHING

    def _move_to(self, position: int) -> None:
        self._position = position
        if self.state in STARTING and position >= self._goal:
            self._on(Event.CAUGHT_UP)
        if self.state not in WRITING:
            self._touch()
        self._woken.set()

    def _touch(self) -> None:
        self._moved_at = time.monotonic()

    async def _start(self) -> None:
        cluster, changelog, started = self._context.cluster, self.stage.changelog, time.monotonic()
        # 1. Fence the former owner. That also settles its last transaction.
        await self._committer.fence()
        # 2. Restore the state.
        first = await cluster.first_offset(changelog)
        await self._catch_up(changelog, first, await cluster.end_offset(changelog))
        saved, stage_state = self._recovery.finish()
        start = await offsets.starting_offset(self._context, self.partition, saved)
        cursor = self._committer.cursor = saved or Cursor(start, start)
        self.stage.restore(cursor.stage, stage_state)
        self._caps.recorded = cursor.caps
        # 3. Read again what was published, but not saved.
        await self._catch_up(self.partition, cursor.checkpoint_offset, cursor.output_offset)
        # 4. Skip what an operator wants skipped.
        if start > max(self._position, cursor.output_offset):
            self._position = start
        if self._position != cursor.output_offset:
            await self._save()
        self._on(Event.READ)
        self._context.metrics.recovery_seconds.set(time.monotonic() - started)

    async def _catch_up(self, partition: TopicPartition, start: int, stop: int) -> None:
        self._reading, self._position, self._goal = partition, start, stop
        self._on(Event.READ)
        while self._position < stop:
            await self._wait()
            if self.state in (State.RESETTING_CHANGELOG, State.RESETTING_REREAD):
                former = self._position
                self._position = await offsets.nearest_offset(self._context, partition, former)
                self._on(Event.READ)
                if self._position < former:
                    break
        if self.state in FETCHING:
            self._on(Event.CAUGHT_UP)

    async def _commit_until_stopped(self) -> None:
        interval = self._context.config.worker.seconds("checkpoint_every")
        checkpoint_at = time.monotonic() + interval * random.uniform(0.3, 1)  # not all at once
        while not self._stop_requested.is_set():
            await self._wait()
            now, outbox = time.monotonic(), self._outbox
            if self.state is State.RESETTING:
                await self._reset_offset()
            elif now >= checkpoint_at and self._has_unsaved:
                await self._checkpoint()
                checkpoint_at = time.monotonic() + self.stage.seconds_between_checkpoints(interval)
            elif (
                outbox.records
                or self.stage.wants_commit
                or (outbox.counts and now >= self._committed_at + _COUNT_SECONDS)
            ):
                self._on(Event.COMMIT)
                await self._commit_outputs()
                self._on(Event.COMMITTED)
        if self._has_unsaved:
            await self._checkpoint()

    @property
    def _has_unsaved(self) -> bool:
        return self._position != self._committer.cursor.checkpoint_offset

    async def _reset_offset(self) -> None:
        """A reset is saved at once: no later owner could read its way across it."""
        await self._commit_outputs()
        self._position = await offsets.nearest_offset(self._context, self.partition, self._position)
        self._on(Event.CHECKPOINT)
        await self._save()
        self._on(Event.READ)

    async def _checkpoint(self) -> None:
        self._on(Event.CHECKPOINT)
        await self._commit_outputs()
        await self._save()
        self._on(Event.READ)

    async def _commit_outputs(self) -> None:
        outbox, self._outbox = self._outbox, Outbox()
        self.stage.flush(outbox)
        if outbox.records or outbox.counts:
            cursor = replace(
                self._committer.cursor,
                output_offset=self._position, caps=self._caps.recorded, stage=self.stage.cursor(),
            )  # fmt: skip
            await self._committer.commit_outputs(outbox, cursor)
            self.stage.committed()
            self._committed_at = time.monotonic()

    async def _save(self) -> None:
        await self._committer.checkpoint(self._position)
        self._caps.recorded = {}

    async def _wait(self) -> None:
        is_idle = not self.lag and not self._has_unsaved
        with suppress(TimeoutError):
            async with asyncio.timeout(_IDLE_LOOK_SECONDS if is_idle else _LOOK_SECONDS):
                await self._woken.wait()
        self._woken.clear()
