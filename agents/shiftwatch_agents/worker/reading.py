"""The side of a task that the fetcher drives: where it reads, and what it does with the records.

Rules:
- Only a batch that starts at `position` is taken. Any other is stale, and is fetched again.
- Only a batch from the leader that has vouched for `position` is taken. Any other raises a doubt.
- While it rereads, nothing goes to the outbox: a former owner has published that.
- The state changes only by the table in `task_states`.
"""

import asyncio
import time
from contextlib import suppress
from dataclasses import replace

from aiokafka import TopicPartition

from shiftwatch_agents.inputs.formats import RegistryUnavailable
from shiftwatch_agents.kafka.cluster import Fetched
from shiftwatch_agents.kafka.metadata import Leadership
from shiftwatch_agents.kafka.obstacles import Aim
from shiftwatch_agents.kafka.positions import Position
from shiftwatch_agents.kafka.protocol import NO_EPOCH
from shiftwatch_agents.kafka.refusals import describe
from shiftwatch_agents.worker.context import Context
from shiftwatch_agents.worker.outputs.outbox import Outbox
from shiftwatch_agents.worker.stages.base import Stage
from shiftwatch_agents.worker.state.changelog import Recovery
from shiftwatch_agents.worker.state.checkpoint import Checkpoint
from shiftwatch_agents.worker.state.checkpoint_schedule import CheckpointSchedule
from shiftwatch_agents.worker.state.key_caps import KeyCaps
from shiftwatch_agents.worker.task_states import (
    FETCHING,
    RECOVERED,
    STARTING,
    TRANSITIONS,
    WRITING,
    Event,
    State,
)

_REGISTRY_RETRY_SECONDS = 1.0
_LARGE_BATCH = 5000  # records
_LONGEST_TURN = 1.0  # seconds, after which other partitions get theirs
_USUAL_TRANSACTION_SECONDS = 60  # Kafka's clients give up on theirs after this, by default


class Reading:
    """Reads a stage's changelog, and then its partition."""

    def __init__(self, stage: Stage, context: Context, state: State) -> None:
        self.stage, self.partition, self.state = stage, stage.partition, state
        self.position = Position(0)
        self.is_warm = False  # whether it has once come to the end of its changelog
        self._is_behind = self._ended_backlog = False  # the latter since the last commit
        self._context = context
        self._caps = KeyCaps(stage.trackers, context.keys_held)
        configured = [monitor.name for monitor in context.config.monitors]
        self._recovery = Recovery(stage.changelog, stage.trackers, configured)
        interval = context.config.worker.seconds("checkpoint_every")
        self._schedule = CheckpointSchedule(stage, interval)
        self._checkpoint: Checkpoint | None = None  # the one that is being written
        self._reading, self._leadership, self._end = stage.changelog, Leadership(), 0
        self._goal = 0  # of the present step of the start
        self._outbox, self._woken = Outbox(), asyncio.Event()
        self._moved_at, self._retry_at = time.monotonic(), 0.0
        self._unblocked_at = time.monotonic()  # when no open transaction last stood in its way
        self.has_caught_up = False  # whether it has once come to the end of its partition
        self._at_end_at = time.monotonic()
        self._is_resuming = False  # while it rereads only for what its stage owes
        stage.on_progress = self._note_progress

    @property
    def lag(self) -> int:
        """Records of its partition that it has yet to read."""
        return self.unread if self._reading == self.partition else 0

    @property
    def unread(self) -> int:
        """The same for whichever it reads now, the changelog or the partition."""
        return max(self._end - self.position.offset, 0)

    @property
    def seconds_still(self) -> float:
        """Since it last got any further, or heard that there is nothing to read."""
        return time.monotonic() - self._moved_at

    @property
    def seconds_behind(self) -> float:
        """Since it was last at the end of its partition."""
        return time.monotonic() - self._at_end_at if self.lag else 0

    @property
    def is_ready(self) -> bool:
        """Whether it has recovered, and has not closed."""
        return self.state in RECOVERED

    def wanted(self) -> tuple[TopicPartition, int] | None:
        """Where to fetch next; None while it can take nothing."""
        if self.state not in FETCHING or time.monotonic() < self._retry_at:
            return None
        if self._outbox.is_full or self.stage.is_full:
            return None
        if self._checkpoint and self._checkpoint.is_full:
            return None
        if self.is_ready and self.stage.is_held:
            self._touch()  # the partition that it waits for is the one to blame
            return None
        return self._reading, self.position.offset

    def observe(self, fetched: Fetched) -> None:
        """Learns where the partition ends, or that its position is in doubt."""
        if not self._accepts(fetched):
            return
        self._end = fetched.end
        if not (self.unread or self.state in WRITING):
            self._touch()
            self._caught_up()
        self._watch_open_transactions(fetched)
        if self._reading == self.partition:
            self.stage.observe(fetched)
            self.stage.reached(self.position.offset)
            if self.stage.wants_commit:
                self._woken.set()

    def restore(self, fetched: Fetched) -> None:
        """Takes records of the changelog."""
        self.observe(fetched)
        if fetched.records is not None and self._accepts(fetched):
            self._recovery.read(fetched.records)
            self._move_to(fetched.records.stop, fetched.epoch)

    async def take(self, fetched: Fetched) -> None:
        """Takes records of the partition, in pieces that hold up the event loop only briefly."""
        if not self._is_behind:
            await self._context.right_of_way.give()
        self.observe(fetched)
        if (records := fetched.records) is None or not self._accepts(fetched):
            return
        self._ended_backlog |= self._is_behind and records.stop >= fetched.end
        self._is_behind = records.stop < fetched.end
        deadline = time.monotonic() + _LONGEST_TURN
        while len(records) > (most := self.stage.most_records):
            piece = records.before(stop := int(records.offsets[most]))
            # All of a batch has one epoch only if it ends in the epoch in which it began.
            epoch = fetched.epoch if fetched.epoch == self.position.epoch else NO_EPOCH
            await self._take(fetched._replace(records=piece, epoch=epoch))
            await asyncio.sleep(0)
            records = replace(records.take(slice(most, None)), start=stop)
            fetched = fetched._replace(start=stop, records=records)
            if time.monotonic() > deadline or not (self.wanted() and self._accepts(fetched)):
                self._is_behind = True
                return  # the rest is fetched again
        await self._take(fetched)

    async def _take(self, fetched: Fetched) -> None:
        assert fetched.records is not None
        records, start = fetched.records, fetched.start
        if is_quiet := self.state is State.REREADING:
            records = records.before(min(self._goal, self._caps.next_change(start)))
        if len(records):
            obstacles, aim = self._context.cluster.obstacles, Aim("decode", self.partition)
            obstacles.begin(aim, "the schema registry does not answer", self)
            try:
                decoded = await self.stage.decode(records)
            except RegistryUnavailable as outage:
                obstacles.note(aim, str(outage).rstrip("."), self)
                self._context.warn_seldom("%s The worker waits for it.", str(outage))
                self._retry_at = time.monotonic() + _REGISTRY_RETRY_SECONDS
                return
            obstacles.end(aim, self)
            if len(records) > _LARGE_BATCH:
                await asyncio.sleep(0)  # the next fetch needs turns of the loop to get on
            if not self._accepts(fetched):
                return
            if self._is_resuming:
                self.stage.resume(records, decoded)
            else:
                with self._caps.applied(start, is_quiet), self._schedule.tracking():
                    self.stage.process(records, decoded, None if is_quiet else self._outbox)
            if not is_quiet:
                self._context.metrics.processed(records.timestamps[0] / 1000, self._outbox)
        self.stage.reached(records.stop)
        is_whole = records.stop == fetched.records.stop
        self._move_to(records.stop, fetched.epoch if is_whole else NO_EPOCH)

    def _on(self, event: Event) -> None:
        self.state = TRANSITIONS[self.state, event]

    def _accepts(self, fetched: Fetched) -> bool:
        is_next = (fetched.partition, fetched.start) == (self._reading, self.position.offset)
        if not is_next or self.state not in FETCHING:
            return False
        if fetched.records is None or fetched.leadership != self._leadership:
            self._on(Event.DOUBT)
            self._woken.set()
            return False
        return True

    def _move_to(self, offset: int, epoch: int) -> None:
        self.position = Position(offset, epoch, self._leadership.topic_id)
        if self.state in STARTING and offset >= self._goal:
            self._on(Event.CAUGHT_UP)
        if self.state not in WRITING:
            self._touch()
        if not self.unread:
            self._caught_up()
        self._woken.set()

    def _caught_up(self) -> None:
        self.is_warm = True
        self._schedule.caught_up()
        if self._reading == self.partition:
            self.has_caught_up, self._at_end_at = True, time.monotonic()

    def _watch_open_transactions(self, fetched: Fetched) -> None:
        """Readers cannot pass one, and it shows in no lag."""
        obstacles, aim = self._context.cluster.obstacles, Aim("read", fetched.partition)
        if self.unread or fetched.written <= self.position.offset:
            self._unblocked_at = time.monotonic()
            obstacles.end(aim, self)
        elif time.monotonic() - self._unblocked_at > _USUAL_TRANSACTION_SECONDS:
            cause = (
                f"a producer's transaction at offset {fetched.end} of {describe(fetched.partition)}"
                " stays open. If it hangs, `kafka-transactions abort` ends it"
            )
            obstacles.note(aim, cause, self)

    def _note_progress(self) -> None:
        if self.state not in WRITING:
            self._touch()
        self._woken.set()

    def _touch(self) -> None:
        self._moved_at = time.monotonic()

    async def _wait(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._woken.wait()
        self._woken.clear()
