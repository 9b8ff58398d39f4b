"""What a task needs of a stage."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from aiokafka import TopicPartition

from shiftwatch_agents.engine.bucketing.snapshot import Snapshot
from shiftwatch_agents.engine.problems.records import ProblemView
from shiftwatch_agents.engine.tracking.outputs import Output
from shiftwatch_agents.engine.tracking.trackers import Trackers
from shiftwatch_agents.kafka.cluster import Fetched
from shiftwatch_agents.kafka.records import Records
from shiftwatch_agents.worker.context import Context
from shiftwatch_agents.worker.outputs.messages import change_message
from shiftwatch_agents.worker.outputs.outbox import Outbox
from shiftwatch_agents.worker.topology import Input, output_topics

_MONITORS_SAVED_A_SECOND = 10


class Stage(ABC):
    """What is done with one partition's records. The task around it commits and recovers.

    A stage can keep state in three places. Its `trackers` and what `save` returns are stored at
    each checkpoint, and brought up to date after a crash by `process` without an outbox. What
    `cursor` returns is stored with every commit, so `process` without an outbox leaves it alone.

    Long work must not hold up the event loop. `process` may leave it to `work`, which ends before
    the next commit. Or it may go on across commits, if each `flush` sets the outbox's `held_from`.
    """

    def __init__(self, read: Input, number: int, context: Context) -> None:
        self.partition = TopicPartition(read.topic, number)
        self.changelog = TopicPartition(read.changelog, number)
        self.topics_written = output_topics(context.config)
        if context.config.problems and (read.readers or read.stage == "incidents"):
            self.topics_written.append(context.config.findings_topic)
        self.trackers: dict[str, Trackers] = {}
        self.incidents: dict[str, Snapshot] = {}  # by monitor
        self.problems: ProblemView | None = None
        self.most_records = sys.maxsize  # for one call of `process`
        self.on_progress: Callable[[], None] = lambda: None  # of its long work; the task sets it
        self._read, self._context = read, context

    @abstractmethod
    async def decode(self, records: Records) -> Any:
        """Changes no state. What it returns goes to `process`."""

    @abstractmethod
    def process(self, records: Records, decoded: Any, outbox: Outbox | None) -> None:
        """Without an outbox, the records' outputs are out already."""

    async def work(self, outbox: Outbox | None) -> None:
        """Does what `process` has left, and begins what is due."""
        return

    def resume(self, records: Records, decoded: Any) -> None:
        """Takes the records from `held_from` on once more, after a recovery."""
        return

    async def release(self) -> None:
        """Makes the next `flush` hold nothing back. No records come meanwhile."""
        return

    def observe(self, fetched: Fetched) -> None:
        """Sees each answer to a fetch, before its records."""
        return

    def reached(self, position: int) -> None:
        """All records before `position` have been processed."""
        return

    @property
    def is_held(self) -> bool:
        """Whether it waits for other partitions."""
        return False

    @property
    def is_full(self) -> bool:
        """Whether it can take nothing until it has worked or committed."""
        return False

    @property
    def wants_commit(self) -> bool:
        """Whether `work` or `flush` has something to do."""
        return False

    def flush(self, outbox: Outbox) -> None:
        """Adds all that it has kept back, just before a commit."""
        return

    def committed(self) -> None:
        """What it last flushed is out."""
        return

    def seconds_between_checkpoints(self, configured: float) -> float:
        """Each monitor's part of one has a cost of its own, however few its keys."""
        return max(configured, len(self.trackers) / _MONITORS_SAVED_A_SECOND)

    def cursor(self) -> Any:
        """A little state, which msgspec can write as JSON."""
        return None

    def rebuild_cursor(self) -> None:
        """Kafka has lost the latest cursors. All that its present state led to is published."""
        return

    async def save(self) -> bytes:
        """Its state other than the trackers, as of the call."""
        return b""

    async def restore(self, cursor: Any, state: bytes) -> None:
        """Takes back `cursor`, as plain JSON values, and what `save` gave. Either may be empty."""
        return

    def _publish(self, outputs: list[Output], outbox: Outbox | None) -> None:
        config = self._context.config
        for name, trackers in self.trackers.items():
            if outbox:
                outbox.count(trackers.tracked, "events", name)
                outbox.count(trackers.over_cap, "over_cap_events", name)
                outbox.count(trackers.expected_alarms, "expected_false_alarms", name)
            trackers.tracked, trackers.expected_alarms = 0, 0
        if outbox:
            outbox.outputs += outputs
            for output in outputs:
                outbox.put(config.changes_topic, 0, change_message(config.app, output.record))
