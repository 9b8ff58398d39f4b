"""A stage's state as of one moment, turned into record batches while tracking goes on.

Nothing is copied beforehand. The changed rows are written a chunk at a time, and a row that an
event is about to change is written first, out of turn.
"""

import time
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from functools import partial

import numpy as np
from aiokafka import TopicPartition

from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.tracking.trackers import Trackers
from shiftwatch_agents.kafka.batches import Batch, ColumnBatcher
from shiftwatch_agents.worker.context import Context
from shiftwatch_agents.worker.outputs import estimates
from shiftwatch_agents.worker.stages.base import Stage
from shiftwatch_agents.worker.state import changelog, checksums, saved_rows

_CHUNK_BYTES, _CHUNK_ROWS = 2**21, 4000  # of rows written between two turns of the other tasks
_MOST_WAITING_BYTES = 4 * 2**20  # in batches; beyond it, tracking waits for the brokers
_MOST_OPEN_BYTES = 8 * 2**20  # in the unfinished batches of all partitions


def compile_kernels() -> None:
    """So that the first checkpoint does not hold up tracking while they compile."""
    keys = changelog.row_keys("monitor", StringColumn.of(["key"]))
    checksums.seal_in_place(keys)
    ColumnBatcher("none").add(keys, keys)
    list(estimates.estimate_tombstones("monitor", keys, 1))


class Checkpoint:
    """Begins at its creation. `void` has keys, by monitor, whose stored rows are to go."""

    def __init__(self, stage: Stage, context: Context, void: Mapping[str, StringColumn]) -> None:
        self.stage_state = b""  # the task asks the stage for it
        self.rows, self.seconds = 0, 0.0  # how many it writes, and the time that they have taken
        self._stage, self._estimates_topic = stage, context.config.estimates_topic
        self._partitions = context.partition_counts[self._estimates_topic]
        self._batchers: dict[TopicPartition, ColumnBatcher] = defaultdict(
            lambda: ColumnBatcher(context.config.kafka.compression)
        )
        self._waiting: deque[tuple[TopicPartition, Batch]] = deque()
        self._unwritten: dict[Trackers, np.ndarray] = {}  # a flag for each row
        for name, keys in void.items():
            self._delete(name, keys)
        for name, trackers in stage.trackers.items():
            rows, expired = trackers.take_unsaved()
            self._delete(name, StringColumn.of(expired))
            self._unwritten[trackers] = np.zeros(len(trackers.unsaved), np.bool_)
            self._unwritten[trackers][rows] = True
            self.rows += len(rows)
            trackers.before_change = partial(self._write_first, trackers)

    @property
    def is_full(self) -> bool:
        """Whether tracking must wait, because events reach rows faster than Kafka takes them."""
        return sum(len(batch.payload) for _, batch in self._waiting) > _MOST_WAITING_BYTES

    def batches(self) -> Iterator[tuple[TopicPartition, Batch] | None]:
        """All of its batches, in order. None marks a good moment to let others run."""
        for trackers, unwritten in self._unwritten.items():
            rows, step = np.flatnonzero(unwritten), _chunk_rows(trackers)
            while len(rows):
                # Of a longer stretch, since events may have had many of them written.
                left = np.flatnonzero(unwritten[rows[: 8 * step]])[:step]
                self._write(trackers, rows[left])
                rows = rows[left[-1] + 1 if len(left) == step else 8 * step :]
                while self._waiting:
                    yield self._waiting.popleft()
                yield None
            trackers.before_change = None
        self._finish_batches()
        while self._waiting:
            yield self._waiting.popleft()

    def _write_first(self, trackers: Trackers, rows: np.ndarray) -> None:
        unwritten = self._unwritten[trackers]
        rows = rows[rows < len(unwritten)]
        rows, step = np.unique(rows[unwritten[rows]]), _chunk_rows(trackers)
        for start in range(0, len(rows), step):  # all at once would take much memory
            self._write(trackers, rows[start : start + step])

    def _write(self, trackers: Trackers, rows: np.ndarray) -> None:
        if not len(rows):
            return
        started = time.thread_time()
        self._unwritten[trackers][rows] = False
        keys = changelog.row_keys(trackers.monitor.name, trackers.index.keys(rows))
        self._add(self._stage.changelog, keys, saved_rows.save_rows(trackers, rows))
        self._add_estimates(estimates.estimate_records(trackers, rows, self._partitions))
        self.seconds += time.thread_time() - started

    def _delete(self, monitor: str, keys: StringColumn) -> None:
        if len(keys):
            stored = changelog.row_keys(monitor, keys)
            self._add(self._stage.changelog, stored, estimates.nulls(len(keys)))
            self._add_estimates(estimates.estimate_tombstones(monitor, keys, self._partitions))

    def _add_estimates(self, parts: Iterable[estimates.Columns]) -> None:
        for number, keys, values in parts:
            self._add(TopicPartition(self._estimates_topic, number), keys, values)
        if sum(batcher.held_bytes for batcher in self._batchers.values()) > _MOST_OPEN_BYTES:
            self._finish_batches()

    def _add(self, partition: TopicPartition, keys: StringColumn, values: StringColumn) -> None:
        self._waiting += ((partition, each) for each in self._batchers[partition].add(keys, values))

    def _finish_batches(self) -> None:
        for partition, batcher in self._batchers.items():
            self._waiting += ((partition, batch) for batch in batcher.finish())


def _chunk_rows(trackers: Trackers) -> int:
    return max(1, min(_CHUNK_BYTES // trackers.store.fixed_size, _CHUNK_ROWS))
