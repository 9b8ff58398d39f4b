"""Puts the events of several partitions in time order, as `replay` does with a file's rows.

The partition that is furthest behind is read next. Its watermark is the median time of its latest
fetch, so neither stray times nor disorder within half a fetch let an event out too early.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import NEVER, NO_TIME
from shiftwatch_agents.inputs.files.table import BLOCK_ROWS

ORIGIN = np.dtype([(name, "<i8") for name in ("time", "timestamp", "partition", "offset")])


class TopicRows(NamedTuple):
    """A row for each event, with its time and the record that it is from."""

    origins: np.ndarray
    columns: dict[str, StringColumn]

    def take(self, which: np.ndarray) -> "TopicRows":
        columns = {name: each.take(which) for name, each in self.columns.items()}
        return TopicRows(self.origins.take(which), columns)

    @staticmethod
    def concatenate(parts: Sequence["TopicRows"]) -> "TopicRows":
        """It holds on to no other bytes of their fetches."""
        columns = {
            name: StringColumn.concatenate([part.columns[name] for part in parts])
            for name in parts[0].columns
        }
        return TopicRows(np.concatenate([part.origins for part in parts]), columns)


class TimeMerge:
    """A row with no time, or one after `horizon`, stays beside the row before it."""

    def __init__(self, partitions: Sequence[int], horizon: int) -> None:
        self._watermarks, self._horizon = dict.fromkeys(partitions, NO_TIME), horizon
        self._rows: list[TopicRows] = []
        self._times: list[np.ndarray] = []
        self._kept = self._added = 0

    @property
    def wanted(self) -> int | None:
        """The partition to read next; None once all have ended."""
        return min(self._watermarks, key=self._watermarks.__getitem__, default=None)

    def add(self, partition: int, rows: TopicRows) -> None:
        times = np.append(self._watermarks[partition], rows.origins["time"])
        is_sound = (times != NO_TIME) & (times <= self._horizon)
        times = times[np.maximum.accumulate(np.arange(len(times)) * is_sound)]
        median = int(np.partition(times, len(times) // 2)[len(times) // 2])
        self._watermarks[partition] = max(self._watermarks[partition], median)
        self._rows.append(TopicRows.concatenate([rows]))
        self._times.append(times[1:])
        self._added += len(rows.origins)

    def end(self, partition: int) -> None:
        del self._watermarks[partition]

    def ready(self) -> Iterator[TopicRows]:
        """Those that no unread row should precede."""
        # Sorting the rows that wait costs as much each time, so it waits for as many new ones.
        is_worth_it = self._added >= max(self._kept, BLOCK_ROWS)
        if not self._rows or (self._watermarks and not is_worth_it):
            return
        rows, times = TopicRows.concatenate(self._rows), np.concatenate(self._times)
        order = np.argsort(times, kind="stable")
        limit = min(self._watermarks.values(), default=NEVER)
        due, later = np.split(order, [np.count_nonzero(times <= limit)])
        self._rows, self._times = [rows.take(later)], [times[later]]
        self._kept, self._added = len(later), 0
        for start in range(0, len(due), BLOCK_ROWS):
            yield rows.take(due[start : start + BLOCK_ROWS])
