"""One partition's life in a worker: stand by, fence, recover, then track and commit."""

import asyncio
import logging
import time
from collections.abc import Sequence
from contextlib import nullcontext

from msgspec.structs import replace

from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.kafka.positions import Finding, Position
from shiftwatch_agents.kafka.refusals import describe
from shiftwatch_agents.kafka.written import require_intact
from shiftwatch_agents.worker.committer import Committer
from shiftwatch_agents.worker.context import Context
from shiftwatch_agents.worker.lifecycle import offsets
from shiftwatch_agents.worker.lifecycle.start_plan import Found, plan_start
from shiftwatch_agents.worker.outputs.outbox import Outbox
from shiftwatch_agents.worker.reading import Reading
from shiftwatch_agents.worker.stages.base import Stage
from shiftwatch_agents.worker.state.changelog import Torn
from shiftwatch_agents.worker.state.checkpoint import Checkpoint
from shiftwatch_agents.worker.state.key_caps import caps_from
from shiftwatch_agents.worker.task_states import FETCHING, STANDBY, Event, State

log = logging.getLogger(__name__)

_LOOK_SECONDS, _IDLE_LOOK_SECONDS = 0.1, 2.0
_COUNT_SECONDS = 1.0  # between commits that only move the cursor and the metrics
_STALL_SESSIONS = 3


class Task(Reading):
    """Runs a stage on its partition, exactly once. It knows nothing of what the stage does."""

    def __init__(self, stage: Stage, context: Context, is_standby: bool = False) -> None:
        super().__init__(stage, context, State.LOCATING_STANDBY if is_standby else State.FENCING)
        self.checkpoints = 0
        self._committer = Committer(stage, context, self._touch)
        self._saving: asyncio.Task[None] | None = None
        self._is_owner, self._stop_requested, self._committed_at = not is_standby, False, 0.0
        self._patience = _STALL_SESSIONS * context.config.worker.seconds("session_timeout")

    @property
    def health(self) -> str:
        """Recovering or running; or, without progress, blocked from outside or else stalled."""
        if self.seconds_still > self._patience:
            obstacles = self._context.cluster.obstacles.lasting(self._patience / _STALL_SESSIONS)
            return "blocked" if obstacles else "stalled"
        return "running" if self.is_ready else "recovering"

    @property
    def has_proved_itself(self) -> bool:
        """Whether it has committed, or has recovered and has nothing to commit."""
        return self._committer.has_committed or (self.is_ready and not self._has_work)

    def take_over(self) -> None:
        """Makes a standby the owner."""
        self._is_owner = True
        self._woken.set()

    def save_soon(self) -> bool:
        """Brings the next checkpoint forward. False if that would not shorten the last one."""
        self._schedule.hurry()
        return self.is_ready and self._has_unsaved and not self._schedule.is_behind

    def stop(self) -> None:
        """Makes `run` end after a last checkpoint."""
        self._stop_requested = True
        self._touch()
        self._woken.set()

    async def run(self) -> None:
        """Recovers, and then commits until it is stopped, cancelled or fenced."""
        try:
            if self.state in STANDBY:
                await self._stand_by()
            await self._start()
            await self._commit_until_stopped()
        finally:
            self._on(Event.CLOSE)
            obstacles = self._context.cluster.obstacles
            for aim in obstacles.aims_of(self):
                obstacles.end(aim, self)
            if self._saving:
                self._saving.cancel()
                await asyncio.gather(self._saving, return_exceptions=True)
            await self._committer.close()

    async def _stand_by(self) -> None:
        while not self._is_owner:
            if self.state is State.LOCATING_STANDBY:
                await self._locate_in_changelog()
                self._on(Event.READ)
            else:
                await self._wait(_IDLE_LOOK_SECONDS)
        self._on(Event.TAKE_OVER)

    async def _start(self) -> None:
        context, started = self._context, time.monotonic()
        # 1. Fence the former owner. That also settles its last transactions.
        await self._committer.fence()
        # 2. Restore the state.
        await self._restore()
        saved, stage_state, torn = self._recovery.finish()
        changelog_id = self._leadership.topic_id
        is_stale = self.partition in context.stale_estimates
        found = Found(context.config.app, self.partition, changelog_id, saved, torn, is_stale)
        plan = plan_start(await offsets.with_offsets(context, found))
        if plan.warning:
            log.warning("%s", plan.warning)
        if plan.is_afresh:
            self._recovery.require_no_rows()
        void = self._recovery.take_void(has_cursor=saved is not None)
        cursor = self._committer.cursor = plan.cursor
        await self.stage.restore(cursor.stage, stage_state)
        self._caps.recorded = cursor.caps
        # 3. Read again what was published, but not saved.
        saved_to, published = cursor.checkpoint, plan.published
        for each in plan.to_complete:
            saved_to = await self._complete(each, saved_to, changelog_id)
            published = max(published, saved_to, key=lambda at: at.offset)
        is_reset = await self._reread(saved_to, published)
        if not is_reset and cursor.held_from is not None:
            is_reset = await self._resume(cursor.held_from)
        if plan.rebuilt_to:
            self._committer.rebuilt_to = plan.rebuilt_to
            context.metrics.count(1, "lost_offsets", self.stage.changelog.topic)
            self.stage.rebuild_cursor()
            self._committer.cursor = replace(cursor, stage=self.stage.cursor())
        # 4. Skip what an operator wants skipped.
        if (skipped := plan.skip_to - self.position.offset) > 0:
            message = "The group's offset in %s was moved forward, so %d offsets are skipped."
            log.warning(message, describe(self.partition), skipped)
            self.position, is_reset = Position(plan.skip_to, topic_id=self.position.topic_id), True
        # 5. Save at once what no later owner could work out, and delete void rows.
        if is_reset:
            self._committer.cursor = replace(self._committer.cursor, held_from=None)
        for trackers in self.stage.trackers.values() if plan.saves_all else ():
            trackers.unsaved[trackers.index.all_rows()] = True
        if plan.must_save(self.position, is_reset, bool(void)):
            await self._save_at_rest(void, torn)
        context.stale_estimates.discard(self.partition)
        self._on(Event.READ)
        context.metrics.recovery_seconds.set(time.monotonic() - started)

    async def _restore(self) -> None:
        while not await self._catch_up(await self._locate_in_changelog()):
            pass
        self._committer.writes.restored(self.stage.changelog, self.position, self._leadership)

    async def _complete(self, torn: Torn, saved_to: Position, changelog_id: str) -> Position:
        """Brings all keys to where the torn checkpoint's are, and returns that position.

        The rows that it replaced may be compacted away, so there is no going back.
        """
        message = "Kafka has kept only a part of a checkpoint of %s. The rest is made again."
        log.warning(message, describe(self.partition))
        await self._reread(saved_to, torn.cursor.read_from(changelog_id).checkpoint)
        reached = self.position
        # Its own keys have now seen those records twice.
        self._on(Event.REWIND)
        self._reading, self.position = self.stage.changelog, Position(torn.begins)
        await self._restore()
        return reached

    async def _resume(self, held_from: int) -> bool:
        """Returns whether records on the way had gone."""
        self._on(Event.RESUME)
        self._is_resuming, reached = True, self.position
        is_reset = await self._reread(Position(held_from, topic_id=reached.topic_id), reached)
        self._is_resuming = False
        return is_reset

    async def _locate_in_changelog(self) -> int:
        """Returns where it ends."""
        changelog = self.stage.changelog
        located = await offsets.find(self._context, changelog, self.position)
        require_intact(changelog, located.finding)
        self.position, self._leadership = located.position, located.log.leadership
        self._end = located.log.end
        return located.log.end

    async def _reread(self, start: Position, published: Position) -> bool:
        """Returns whether records on the way had gone."""
        self._reading, self.position, self._end = self.partition, start, 0
        is_reset = False
        while True:
            here = await offsets.find(self._context, self.partition, self.position)
            is_there = self.position == published
            goal = (
                here if is_there else await offsets.find(self._context, self.partition, published)
            )
            if here.log.leadership != goal.log.leadership:
                continue
            is_reset |= not here.finding is goal.finding is Finding.INTACT
            offsets.report_reread(self._context, self.partition, here, goal)
            self.position, published = here.position, goal.position
            self._leadership = goal.log.leadership
            if await self._catch_up(published.offset):
                self.position = published
                return is_reset

    async def _catch_up(self, goal: int) -> bool:
        """False if its position came into doubt on the way."""
        self._goal = goal
        self._on(Event.READ)
        if self.position.offset >= goal:
            self._on(Event.CAUGHT_UP)
        while self.state in FETCHING:
            await self._wait(_IDLE_LOOK_SECONDS)
            await self._committer.verify()
            await self.stage.work(None)
        await self.stage.work(None)
        return self.state in (State.RESTORED, State.REREAD)

    async def _commit_until_stopped(self) -> None:
        while not self._stop_requested:
            await self._wait(_LOOK_SECONDS if self._has_work else _IDLE_LOOK_SECONDS)
            await self._committer.verify()
            if self._saving and self._saving.done():
                await self._finish_saving()
            await self.stage.work(self._outbox)
            if self.state is State.LOCATING:
                await self._locate()
            elif self._is_time_to_save:
                self._on(Event.COMMIT)
                await self._begin_checkpoint()
                self._on(Event.COMMITTED)
            elif self._has_outputs:
                self._on(Event.COMMIT)
                await self._commit_outputs(*self._flushed())
                self._on(Event.COMMITTED)
        self._on(Event.STOP)
        await self._commit_all()
        await self._finish_saving()
        if self._has_unsaved:
            await self._begin_checkpoint()
            await self._finish_saving()

    @property
    def _has_unsaved(self) -> bool:
        return self.position.offset != self._committer.cursor.checkpoint_offset

    @property
    def _is_time_to_save(self) -> bool:
        """Checkpoints that shared a quota would all outlast their transactions."""
        must_queue = self._context.saving and self._context.cluster.quotas.slows_writes
        return self._has_unsaved and not (self._saving or must_queue) and self._schedule.is_due

    @property
    def _has_work(self) -> bool:
        return bool(self.lag) or self._has_unsaved

    @property
    def _has_outputs(self) -> bool:
        is_time_to_count = time.monotonic() >= self._committed_at + _COUNT_SECONDS
        is_time_to_count |= self._ended_backlog  # lag tools should hear of that at once
        outbox = self._outbox
        return bool(
            outbox.records or self.stage.wants_commit or (outbox.counts and is_time_to_count)
        )

    async def _locate(self) -> None:
        """A reset is saved at once: no later owner could read its way across it."""
        await self._commit_all()
        located = await offsets.find(self._context, self.partition, self.position)
        offsets.report(self._context, self.partition, located)
        self._leadership = located.log.leadership
        if located.finding is not Finding.INTACT:
            await self._finish_saving()
            self.position, self._end = located.position, located.log.end
            await self._save_at_rest({})
        self._on(Event.READ)

    def _flushed(self) -> tuple[Outbox, Position]:
        """The stage has just worked, so the outbox has all that the position promises."""
        outbox, self._outbox, self._ended_backlog = self._outbox, Outbox(), False
        self.stage.flush(outbox)
        return outbox, self.position

    async def _commit_all(self) -> None:
        """In a state that takes no records."""
        await self.stage.work(self._outbox)
        await self.stage.release()
        await self._commit_outputs(*self._flushed())

    async def _commit_outputs(self, outbox: Outbox, at: Position) -> None:
        if outbox.records or outbox.counts:
            caps, stage_cursor = self._caps.recorded, self.stage.cursor()
            with nullcontext() if self._is_behind else self._context.right_of_way.taken():
                await self._committer.commit_outputs(outbox, at, caps, stage_cursor)
            self.stage.committed()
            self._committed_at = time.monotonic()

    async def _new_checkpoint(self, void: dict[str, StringColumn]) -> Checkpoint:
        checkpoint = Checkpoint(self.stage, self._context, void)
        checkpoint.stage_state = await self.stage.save()
        return checkpoint

    async def _begin_checkpoint(self) -> None:
        outbox, at = self._flushed()
        self._checkpoint = await self._new_checkpoint({})
        await self._commit_outputs(outbox, at)
        self._saving = asyncio.create_task(self._save(self._checkpoint, at))
        self._saving.add_done_callback(lambda _: self._woken.set())

    async def _finish_saving(self) -> None:
        if self._saving:
            await self._saving
            self._saving = None

    async def _save(self, checkpoint: Checkpoint, at: Position) -> None:
        self._context.saving.add(self.partition)
        try:
            await self._committer.checkpoint(checkpoint, at)
        finally:
            self._context.saving.discard(self.partition)
        self._caps.recorded = caps_from(self._caps.recorded, at.offset)
        self._schedule.saved(checkpoint.rows, checkpoint.seconds)
        self._checkpoint, self.checkpoints = None, self.checkpoints + 1

    async def _save_at_rest(
        self, void: dict[str, StringColumn], repairs: Sequence[Torn] = ()
    ) -> None:
        checkpoint = await self._new_checkpoint(void)
        await self._committer.checkpoint(checkpoint, self.position, is_reset=True, repairs=repairs)
        self._caps.recorded = {}
