"""Feeds a file to the engine, and keeps account of its rows."""

import re
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import TypeVar

import numpy as np

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.columns.events import Batch, Rejection
from shiftwatch_agents.engine.columns.operations import absent
from shiftwatch_agents.engine.columns.times import NO_TIME
from shiftwatch_agents.engine.columns.unpacking import OTLP_METRICS
from shiftwatch_agents.engine.extract import extract
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.phrases import counted, quoted
from shiftwatch_agents.inputs.files.fields import KEY, FieldReader
from shiftwatch_agents.inputs.files.ordering import OutOfOrder, checked, in_time_order
from shiftwatch_agents.inputs.files.progress import showing_progress
from shiftwatch_agents.inputs.files.skipped import Skipped
from shiftwatch_agents.inputs.files.table import Rows, Table
from shiftwatch_agents.inputs.files.times import time_fault
from shiftwatch_agents.inputs.files.unpacked import is_metrics, unpacked

T = TypeVar("T")

_SETTING = re.compile(r"(?<=\(see )`(\w+)`(?=\)$)")


class Replay:
    """`key` and `time` name the columns that stand for a record's key and timestamp.

    Monitors that would put the rows in different orders, or make different rows, each get a reading
    of the file to themselves.
    """

    def __init__(
        self, table: Table, monitors: list[Monitor], key: Sequence[str], time: Sequence[str]
    ) -> None:
        self.table, self.monitors, self.name = table, monitors, table.source.name
        self._key, self._time = " ".join(key), " ".join(time)
        groups: dict[object, list[Monitor]] = {}
        for monitor in monitors:
            if monitor.needs_time and not (time or monitor.config.time):
                raise InvalidInput(
                    f"The monitor {monitor.name!r} has silence, expiry or a false alarm span, so it"
                    " needs each row's time. Name that column with --time."
                )
            if is_metrics(table) and not monitor.unpacking.is_used:
                raise InvalidInput(
                    f"{self.name} holds metrics. Add `format: {OTLP_METRICS}` to the monitor"
                    f" {monitor.name!r}."
                )
            groups.setdefault((monitor.unpacking, monitor.time_style), []).append(monitor)
        self._readers = [
            FieldReader(unpacked(table, own[0].unpacking), own, key, time)
            for own in groups.values()
        ]
        self.is_in_time_order = any(reader.sorts for reader in self._readers)
        self._named = {monitor.name: monitor for monitor in monitors}
        self._start()

    def run(self, consumer: Callable[[Iterator[Batch]], T]) -> T:
        """Calls `consumer` a second time, from the start, if the file has to be sorted."""
        self._start()
        with showing_progress(lambda: (self.table.source.share_read, counted(self.rows, "row"))):
            try:
                result = consumer(self._batches(checked))
            except OutOfOrder:
                self._start()
                result = consumer(
                    self._batches(lambda rows: in_time_order(rows, self.table.source))
                )
        for spellings in (each for reader in self._readers for each in reader.spellings.values()):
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
        listed, lines = list(rejections), self._latest.lines
        positions = [each.position for each in listed]
        before = self._is_skipped.sum()
        self._is_skipped[positions] = True
        faults = [(int(lines[each.position]), self._reason(each)) for each in listed]
        self.skipped.add(faults, int(self._is_skipped.sum() - before))

    def _start(self) -> None:
        self.rows, self.skipped, self._idle = 0, Skipped(self.table.unit), self.monitors

    def _batches(self, in_order: Callable[[Iterable[Rows]], Iterator[Rows]]) -> Iterator[Batch]:
        for reader in self._readers:
            self._reader, blocks = reader, reader.blocks()
            for rows in read_ahead(in_order(blocks) if reader.sorts else blocks):
                self.rows += len(rows) + len(rows.broken)
                self.skipped.add(rows.broken)
                broken = np.array([line for line, _ in rows.broken], np.int64)
                self.skipped.bunching.see(broken, None, {}, broken > 0)
                if not len(rows):
                    continue
                self._latest, self._is_skipped = rows, np.zeros(len(rows), np.bool_)
                batch = self._batch(rows)
                self._idle = [m for m in self._idle if not len(extract(m, batch).events)]
                yield batch
                keys = {self._key if n == KEY else n: rows.columns[n] for n in reader.key_fields}
                self.skipped.bunching.see(rows.lines, rows.times, keys, self._is_skipped)

    def _batch(self, rows: Rows) -> Batch:
        timestamps = None
        if self._time and rows.times is not None:  # in whole milliseconds, as in Kafka
            timestamps = np.where(rows.times == NO_TIME, NO_TIME, rows.times // 1000 * 1000)
        lines = rows.lines.tolist() if rows.faults else []
        notes = {at: rows.faults[line] for at, line in enumerate(lines) if line in rows.faults}
        keys, styles = rows.columns.get(KEY), rows.styles
        batch = Batch(len(rows), rows.columns, keys, timestamps, notes, styles, rows.field_times)
        others = (monitor for monitor in self.monitors if monitor not in self._reader.monitors)
        return replace(batch, views={monitor.name: no_rows(monitor) for monitor in others})

    def _reason(self, rejection: Rejection) -> str:
        """The engine's words, except where they are about a Kafka record or a config."""
        monitor, reason = self._named[rejection.monitor], rejection.detail
        if rejection.reason == "no_key" and monitor.key_fields is None:
            reason = f"{quoted(self._key)} is null or empty"
        elif rejection.reason == "bad_time" and not monitor.config.time:
            text = self._latest.columns[self._time].item(rejection.position)
            reason = time_fault(self._time, text)
        reason = re.sub(r"add `unit: (.*)`$", r"\g<0>, or give --unit \1", reason)
        return _SETTING.sub(lambda found: f"--{found[1].replace('_', '-')}", reason)


def no_rows(monitor: Monitor) -> Batch:
    """Its view of a batch that is meant for other monitors."""
    return Batch(0, dict.fromkeys(monitor.fields, absent(0)), records=np.empty(0, np.int64))


def read_ahead(blocks: Iterator[T]) -> Generator[T, None, None]:
    """Reads the next block on another core while the engine has this one."""
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, blocks, None)
        while (rows := coming.result()) is not None:
            coming = reader.submit(next, blocks, None)
            yield rows
