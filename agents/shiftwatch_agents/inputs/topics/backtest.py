"""Feeds a stretch of a config's topics to the engine, as `Replay` does with a file."""

import asyncio
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import AsyncExitStack, closing, contextmanager
from typing import TypeVar

import numpy as np
from aiokafka import TopicPartition

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.columns.events import Batch, Rejection
from shiftwatch_agents.engine.columns.points import as_column
from shiftwatch_agents.engine.columns.strings import NULL, StringColumn
from shiftwatch_agents.engine.columns.times import SECOND, from_timestamps
from shiftwatch_agents.engine.extract import extract, times_of
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.phrases import counted
from shiftwatch_agents.engine.pipeline import fields_of
from shiftwatch_agents.inputs.decoding import RecordDecoder
from shiftwatch_agents.inputs.files.fields import KEY
from shiftwatch_agents.inputs.files.progress import showing_progress
from shiftwatch_agents.inputs.files.replay import no_rows, read_ahead
from shiftwatch_agents.inputs.files.skipped import Skipped
from shiftwatch_agents.inputs.formats import RegistryConfig
from shiftwatch_agents.inputs.topics.merging import ORIGIN, TimeMerge, TopicRows
from shiftwatch_agents.inputs.topics.stretch import stretch_of
from shiftwatch_agents.kafka.connection import KafkaConfig
from shiftwatch_agents.kafka.past_records import PastRecords, open_past
from shiftwatch_agents.kafka.records import Records

T = TypeVar("T")

_FAULT = "\0fault"  # as a column's name: why the record cannot be decoded
_FAST_CLOCKS = 3600 * SECOND  # a time that is further ahead of the present is a wrong one


class Backtest:
    """It takes the records whose timestamps are from `since` on, up to those that it finds.

    Monitors that would put a topic's events in different orders each get a reading of their own.
    """

    is_in_time_order = False  # but for an event that is very late

    def __init__(
        self,
        runner: asyncio.Runner,
        past: PastRecords,
        decoder: RecordDecoder,
        monitors: list[Monitor],
        since: int,
    ) -> None:
        self._runner, self._past, self._decoder, self.monitors = runner, past, decoder, monitors
        self._now, topics = round(time.time() * SECOND), _topics_of(monitors)
        self.name = ", ".join(topics)
        stretches = {each: runner.run(stretch_of(past, each, since, self._now)) for each in topics}
        self._offsets = {topic: each.offsets for topic, each in stretches.items()}
        self.notes = [note for each in stretches.values() for note in each.notes]
        if not any(self._offsets.values()):
            raise InvalidInput(f"{' '.join(self.notes)} Try a longer --since.")
        groups: dict[object, list[Monitor]] = {}
        for each in monitors:
            order = each.config.topic, each.unpacking, each.config.time, each.time_style
            groups.setdefault(order, []).append(each)
        self._groups, self._idle = list(groups.values()), monitors
        self.rows, self.skipped, self._offsets_read = 0, Skipped("offset", "record"), 0

    def run(self, consumer: Callable[[Iterator[Batch]], T]) -> T:
        self.rows, self.skipped, self._offsets_read = 0, Skipped("offset", "record"), 0
        parts = (self._offsets[group[0].config.topic].values() for group in self._groups)
        total = sum(len(each) for part in parts for each in part)
        with (
            showing_progress(lambda: (self._offsets_read / total, counted(self.rows, "record"))),
            closing(self._batches()) as batches,
        ):
            result = consumer(batches)
        if len(self._idle) == len(self.monitors):
            causes = self.skipped.describe() or ["  none of them has a value that passes `where`"]
            advice = "`shiftwatch check` lists the fields that they have."
            raise InvalidInput(
                "\n".join([f"No record of {self.name} can be used:", *causes, advice])
            )
        self.notes += [f"No record is of use to {monitor.name!r}." for monitor in self._idle]
        return result

    def skip(self, rejections: Iterable[Rejection]) -> None:
        """Takes note of what the engine refused in the latest batch."""
        faults, before = [], self._is_skipped.sum()
        for each in rejections:
            _, _, partition, offset = self._latest[each.position].tolist()
            faults.append((offset, f"{each.detail} (partition {partition} of {self._topic})"))
            self._is_skipped[each.position] = True
        self.skipped.add(faults, int(self._is_skipped.sum() - before))

    def _batches(self) -> Generator[Batch, None, None]:
        for group in self._groups:
            self._topic = group[0].config.topic
            with closing(read_ahead(self._in_order(group))) as blocks:
                for rows in blocks:
                    batch, self._latest = self._batch(group, rows)
                    self._is_skipped = np.zeros(batch.size, np.bool_)
                    self._idle = [m for m in self._idle if not len(extract(m, batch).events)]
                    yield batch
                    places = self._latest["offset"], self._latest["time"]
                    self.skipped.bunching.see(*places, {}, self._is_skipped)

    def _in_order(self, group: list[Monitor]) -> Iterator[TopicRows]:
        topic = group[0].config.topic
        unread = dict(self._offsets[topic])
        merge = TimeMerge(list(unread), self._now + _FAST_CLOCKS)
        while (number := merge.wanted) is not None:
            partition, offsets = TopicPartition(topic, number), unread[number]
            if (records := self._runner.run(self._past.read(partition, offsets))) is None:
                start = self._after_deletion(partition, offsets)
            else:
                merge.add(number, self._rows_of(group, number, records))
                start = records.stop
            unread[number] = range(start, offsets.stop)
            self._offsets_read += len(offsets) - len(unread[number])
            if not unread[number]:
                merge.end(number)
            yield from merge.ready()

    def _after_deletion(self, partition: TopicPartition, offsets: range) -> int:
        first = self._runner.run(self._past.held(partition)).start
        start = first if first > offsets.start else offsets.stop
        self.notes.append(
            f"Offsets {offsets.start:,} to {start - 1:,} of partition {partition.partition} of"
            f" {partition.topic} were deleted before they could be read."
        )
        return start

    def _rows_of(self, group: list[Monitor], partition: int, records: Records) -> TopicRows:
        records = records.take(np.flatnonzero(records.values.types != NULL))
        self.rows += len(records)
        stamps = from_timestamps(records.timestamps)
        batch = self._decoder.read(group, records.keys, records.values, stamps, records.raw_headers)
        view = batch.view(group[0].name)
        owners = slice(None) if view.records is None else view.records
        origins = np.empty(view.size, ORIGIN)
        origins["time"], origins["timestamp"] = times_of(group[0], view), stamps[owners]
        origins["partition"], origins["offset"] = partition, records.offsets[owners]
        columns = {name: view.fields[name] for name in fields_of(group)}
        if view.keys is not None and any(each.key_fields is None for each in group):
            columns[KEY] = view.keys
        columns[_FAULT] = (
            StringColumn.of(view.notes.get(row, "") for row in range(view.size))
            if view.notes
            else StringColumn.blank(view.size)
        )
        return TopicRows(origins, columns)

    def _batch(self, group: list[Monitor], rows: TopicRows) -> tuple[Batch, np.ndarray]:
        """Also gives the ORIGIN of each of its records."""
        origins, columns = rows
        faulty = np.flatnonzero(columns[_FAULT].lengths)
        notes = dict(zip(faulty.tolist(), columns[_FAULT].take(faulty).to_strings(), strict=True))
        times = {field: origins["time"].copy()} if (field := group[0].config.time) else {}
        records = None
        if group[0].unpacking.is_used:  # a worker rejects a record once, whatever its rows
            places = origins["offset"] * (origins["partition"].max() + 1) + origins["partition"]
            records, firsts = as_column(places).distinct_codes()
            origins = origins.take(firsts)
        stamps = rows.origins["timestamp"].copy()
        view = Batch(len(stamps), columns, columns.get(KEY), stamps, notes, {}, times, {}, records)
        views = {each.name: view if each in group else no_rows(each) for each in self.monitors}
        return Batch(len(origins), {}, views=views), origins


@contextmanager
def open_backtest(
    kafka: KafkaConfig, registry: RegistryConfig | None, monitors: list[Monitor], since: int
) -> Iterator[Backtest]:
    with asyncio.Runner() as runner, closing(RecordDecoder(registry)) as decoder:
        stack = AsyncExitStack()
        past = runner.run(stack.enter_async_context(open_past(kafka, _topics_of(monitors))))
        try:
            yield Backtest(runner, past, decoder, monitors, since)
        finally:
            runner.run(stack.aclose())


def _topics_of(monitors: Sequence[Monitor]) -> list[str]:
    return list(dict.fromkeys(monitor.config.topic for monitor in monitors))
