"""Feeds a file to the engine, and keeps account of its rows."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.columns.events import Batch, Rejection
from shiftwatch_agents.engine.columns.times import NO_TIME
from shiftwatch_agents.engine.extract import extract
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.inputs.files.fields import KEY, FieldReader
from shiftwatch_agents.inputs.files.ordering import OutOfOrder, checked, in_time_order
from shiftwatch_agents.inputs.files.progress import showing_progress
from shiftwatch_agents.inputs.files.settings import quoted
from shiftwatch_agents.inputs.files.skipped import Skipped, counted
from shiftwatch_agents.inputs.files.table import Rows, Table

T = TypeVar("T")


class Replay:
    """`key` and `time` name the columns that stand for a record's key and timestamp."""

    def __init__(
        self, table: Table, monitors: list[Monitor], key: Sequence[str], time: Sequence[str]
    ) -> None:
        self.table, self.monitors, self.name = table, monitors, table.source.name
        self._key, self._time = " ".join(key), " ".join(time)
        times = {self._time: time} if time else {}
        for monitor in monitors:
            if field := monitor.config.time:
                times.setdefault(field, [field])
            elif monitor.needs_time and not time:
                raise InvalidInput(
                    f"The monitor {monitor.name!r} has silence, expiry or a false alarm span, so it"
                    " needs each row's time. Name that column with --time."
                )
        order_by = next(iter(times), None)
        self.is_in_time_order = order_by is not None and not table.settings.keep_order
        if len(times) > 1 and self.is_in_time_order:
            table.settings.note("order by", f"Rows were taken in the order of {order_by!r}.")
        uses_key = any(monitor.key_fields is None for monitor in monitors)
        self._reader = FieldReader(table, monitors, key if uses_key else (), times, order_by)
        self._named = {monitor.name: monitor for monitor in monitors}
        self._start()

    def run(self, consumer: Callable[[Iterator[Batch]], T]) -> T:
        """Calls `consumer` a second time, from the start, if the file has to be sorted."""
        source, blocks = self.table.source, self._reader.blocks
        with showing_progress(lambda: (source.share_read, counted(self.rows, "row"))):
            try:
                first_try = checked(blocks()) if self.is_in_time_order else blocks()
                result = consumer(self._batches(first_try))
            except OutOfOrder:
                self._start()
                result = consumer(self._batches(in_time_order(blocks(), source)))
        for spellings in self._reader.spellings.values():
            spellings.report(self.table.settings, self.table.unit)
        if not self.rows:
            raise InvalidInput(f"{self.name} has no rows below its header.")
        if len(self._idle) == len(self.monitors):
            causes = self.skipped.describe() or ["  none of them passes `where`"]
            raise InvalidInput("\n".join([f"No row of {self.name} can be used:", *causes]))
        for monitor in self._idle:
            self.table.settings.note(monitor.name, f"No row is of use to {monitor.name!r}.")
        return result

    def skip(self, rejections: Iterable[Rejection]) -> None:
        """Takes note of what the engine refused in the latest batch."""
        lines = self._latest.lines
        self.skipped.add([(int(lines[each.position]), self._reason(each)) for each in rejections])

    def _start(self) -> None:
        self.rows, self.skipped, self._idle = 0, Skipped(self.table.unit), self.monitors

    def _batches(self, blocks: Iterable[Rows]) -> Iterator[Batch]:
        for rows in _read_ahead(iter(blocks)):
            self.rows += len(rows) + len(rows.broken)
            self.skipped.add(rows.broken)
            if len(rows):
                self._latest, batch = rows, self._batch(rows)
                self._idle = [m for m in self._idle if not len(extract(m, batch).events)]
                yield batch

    def _batch(self, rows: Rows) -> Batch:
        timestamps = None
        if self._time and rows.times is not None:  # in whole milliseconds, as in Kafka
            timestamps = np.where(rows.times == NO_TIME, NO_TIME, rows.times // 1000 * 1000)
        lines = rows.lines.tolist() if rows.faults else []
        notes = {at: rows.faults[line] for at, line in enumerate(lines) if line in rows.faults}
        return Batch(len(rows), rows.columns, rows.columns.get(KEY), timestamps, notes)

    def _reason(self, rejection: Rejection) -> str:
        """The engine's words, except where they are about a Kafka record."""
        monitor, reason = self._named[rejection.monitor], rejection.detail
        if rejection.reason == "no_key" and monitor.key_fields is None:
            reason = f"{quoted(self._key)} is null or empty"
        elif rejection.reason == "bad_time" and not monitor.config.time:
            line = int(self._latest.lines[rejection.position])
            reason = self._latest.faults.get(line, f"{quoted(self._time)} is null or empty")
        return reason


def _read_ahead(blocks: Iterator[Rows]) -> Iterator[Rows]:
    """Reads the next block on another core while the engine has this one."""
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, blocks, None)
        while (rows := coming.result()) is not None:
            coming = reader.submit(next, blocks, None)
            yield rows
