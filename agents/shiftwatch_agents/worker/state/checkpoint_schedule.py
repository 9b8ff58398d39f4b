"""When a task's next checkpoint is due."""

import random
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from shiftwatch_agents.worker.stages.base import Stage

_BEHIND_SECONDS = 1.0  # without reaching the partition's end
_TRACKING_PER_SAVING = 10  # the least ratio of their times, while it is behind
_LONGEST_DELAY = 60.0
_FIRST_ROW_SECONDS, _ROWS_TO_TIME = 4e-6, 10_000


class CheckpointSchedule:
    """At the configured interval; later while a task is behind and has many rows to save.

    On a backlog every key changes between two checkpoints, and saving them all so often would take
    more time than tracking does.
    """

    def __init__(self, stage: Stage, interval: float) -> None:
        self._stage, self._interval = stage, interval
        self._caught_up_at = now = time.monotonic()
        first = stage.seconds_between_checkpoints(interval)
        self._due_at = now + first * random.uniform(0.3, 1)  # not all tasks at once
        self._row_seconds, self._tracking_seconds = _FIRST_ROW_SECONDS, 0.0

    @property
    def is_behind(self) -> bool:
        return time.monotonic() - self._caught_up_at > _BEHIND_SECONDS

    @property
    def is_due(self) -> bool:
        if (overdue := time.monotonic() - self._due_at) < 0:
            return False
        if not self.is_behind or overdue > _LONGEST_DELAY:
            return True
        rows = sum(np.count_nonzero(each.unsaved) for each in self._stage.trackers.values())
        if rows < _ROWS_TO_TIME:
            return True
        return self._tracking_seconds >= _TRACKING_PER_SAVING * rows * self._row_seconds

    def hurry(self) -> None:
        self._due_at = 0

    def caught_up(self) -> None:
        self._caught_up_at = time.monotonic()

    @contextmanager
    def tracking(self) -> Iterator[None]:
        """Times a block. One that awaited would be charged with other tasks' work."""
        began = time.thread_time()
        yield
        self._tracking_seconds += time.thread_time() - began

    def saved(self, rows: int, seconds: float) -> None:
        """A checkpoint has ended, whose rows took so much processor time."""
        self._due_at = time.monotonic() + self._stage.seconds_between_checkpoints(self._interval)
        self._tracking_seconds = 0
        if rows >= _ROWS_TO_TIME:
            self._row_seconds = seconds / rows
