"""What a shard does with its records: those of a source, or those of a repartition topic."""

import asyncio
import time
from abc import ABC, abstractmethod
from itertools import groupby
from typing import Any

import numpy as np
from aiokafka import TopicPartition

from shiftwatch import ShiftwatchError
from shiftwatch_agents import history
from shiftwatch_agents.engine.events import Batch, Rejection
from shiftwatch_agents.engine.extract import extract
from shiftwatch_agents.engine.outputs import Notice
from shiftwatch_agents.engine.pipeline import fields_of
from shiftwatch_agents.engine.texts import NULL, Texts
from shiftwatch_agents.engine.times import SECOND
from shiftwatch_agents.engine.trackers import Trackers
from shiftwatch_agents.kafka.cluster import Fetched
from shiftwatch_agents.kafka.records import Records
from shiftwatch_agents.merge import wire
from shiftwatch_agents.merge.lane import Lane, SavedLane
from shiftwatch_agents.merge.merger import Merger
from shiftwatch_agents.worker.context import Context
from shiftwatch_agents.worker.layout import Input
from shiftwatch_agents.worker.messages import change_message, rejected_message
from shiftwatch_agents.worker.outbox import Outbox

# A lane sends at whichever comes first. On a backlog, fewer commits count for more than haste.
_PACK_RECORDS, _PACK_SECONDS, _BACKLOG_PACK_SECONDS = 50_000, 0.1, 0.6


class Stage(ABC):
    def __init__(self, read: Input, partition: TopicPartition, context: Context) -> None:
        self.trackers = {m.name: Trackers(m, history.observe(m)) for m in read.tracked}
        self._read, self._partition, self._context = read, partition, context

    @abstractmethod
    async def decode(self, records: Records) -> Any:
        """Changes no state. What it returns goes to `process`."""

    @abstractmethod
    def process(self, records: Records, decoded: Any, outbox: Outbox | None) -> None:
        """Without an outbox, the records' outputs are out already."""

    def observe(self, fetched: Fetched) -> None:
        """Sees each answer to a fetch, before its records."""
        return

    def reached(self, position: int) -> None:
        return

    @property
    def is_held(self) -> bool:
        """Whether it waits for other partitions."""
        return False

    @property
    def is_full(self) -> bool:
        return False

    @property
    def wants_commit(self) -> bool:
        return False

    def flush(self, outbox: Outbox) -> wire.Progress | None:
        """Adds all that it has kept back, just before a commit."""
        return None

    def save_lane(self) -> SavedLane | None:
        return None

    def save_merge(self) -> bytes:
        return b""

    @abstractmethod
    def restore(self, lane: SavedLane | None, merge: bytes) -> None: ...

    def _publish(self, notices: list[Notice], outbox: Outbox | None) -> None:
        config = self._context.config
        for name, trackers in self.trackers.items():
            if outbox:
                outbox.count(trackers.tracked, "events", name)
                outbox.count(trackers.over_cap, "over_cap_events", name)
                outbox.count(trackers.expected_alarms, "expected_false_alarms", name)
            trackers.tracked, trackers.expected_alarms = 0, 0
        if outbox:
            outbox.notices += notices
            for notice in notices:
                outbox.put(config.changes_topic, 0, change_message(config.app, notice.record))


class SourceStage(Stage):
    def __init__(self, read: Input, partition: TopicPartition, context: Context) -> None:
        super().__init__(read, partition, context)
        self._fields = fields_of([*read.tracked, *read.passed_on])
        wait = round(context.config.worker.seconds("merge_wait") * SECOND)
        self._lane = Lane(partition.partition, read.passed_on, wait) if read.passed_on else None
        self._board, self._flushed_at = context.boards[read.topic], 0.0
        self._progress: wire.Progress | None = None

    async def decode(self, records: Records) -> tuple[Records, Batch]:
        if (records.values.types == NULL).any():
            records = records.take(np.flatnonzero(records.values.types != NULL))
        times = np.where(records.timestamps < 0, np.iinfo(np.int64).min, records.timestamps * 1000)
        decoder, parts = self._context.decoder, (records.keys, records.values, times, self._fields)
        if decoder.may_block:
            return records, await asyncio.to_thread(decoder.batch, *parts)
        return records, decoder.batch(*parts)

    def process(self, records: Records, decoded: Any, outbox: Outbox | None) -> None:
        live, batch = decoded
        notices, rejections = list[tuple[int, Notice]](), list[Rejection]()
        for trackers in self.trackers.values():
            found = extract(trackers.monitor, batch)
            rejections += found.rejections
            notices += [(found.positions[n.position], n) for n in trackers.apply(found.events)]
        self._publish([notice for _, notice in sorted(notices, key=lambda n: n[0])], outbox)
        if not outbox:
            return
        if self._lane:
            passed_on = {monitor: extract(monitor, batch) for monitor in self._lane.monitors}
            self._lane.add(passed_on, len(records), int(records.offsets[-1]))
            rejections += [each for found in passed_on.values() for each in found.rejections]
        outbox.count(len(records), "records", self._read.topic)
        outbox.count(len(records) - len(live), "tombstones", self._read.topic)
        self._reject(live, rejections, outbox)

    def observe(self, fetched: Fetched) -> None:
        if self._lane:
            moments = (round(at * SECOND) for at in (fetched.asked_at, fetched.answered_at))
            self._lane.arrivals.sight(fetched.end, fetched.written, *moments)

    def reached(self, position: int) -> None:
        if self._lane:
            self._lane.arrivals.read_up_to(position)

    @property
    def is_held(self) -> bool:
        lane = self._lane
        return bool(lane and lane.is_held(self._board, self._count(self._read.topic)))

    @property
    def is_full(self) -> bool:
        return bool(self._lane and self._lane.unsent > 2 * _PACK_RECORDS)

    @property
    def wants_commit(self) -> bool:
        if not (lane := self._lane):
            return False
        if lane.unsent:
            is_busy = lane.arrivals.has_backlog and not self.is_held
            patience = _BACKLOG_PACK_SECONDS if is_busy else _PACK_SECONDS
            return lane.unsent >= _PACK_RECORDS or time.time() - self._flushed_at >= patience
        return lane.owes_progress(self._board)

    def flush(self, outbox: Outbox) -> wire.Progress | None:
        if (lane := self._lane) and (lane.unsent or lane.owes_progress(self._board)):
            topic, self._flushed_at = self._read.repartition, time.time()
            for owner, pack in lane.take_packs(self._count(topic)):
                outbox.put(topic, owner, (None, wire.encode(pack), ()))
            self._progress = lane.take_progress(self._count(self._read.topic))
            encoded = wire.encode(self._progress)
            for owner in range(self._count(topic)):
                outbox.put(topic, owner, (None, encoded, ()))
        return self._progress

    def save_lane(self) -> SavedLane | None:
        return self._lane.save() if self._lane else None

    def restore(self, lane: SavedLane | None, merge: bytes) -> None:
        if self._lane and lane:
            self._lane.restore(lane)

    def _count(self, topic: str) -> int:
        return self._context.partition_counts[topic]

    def _reject(self, records: Records, rejections: list[Rejection], outbox: Outbox) -> None:
        topic, cuts_large = self._context.config.rejected_topic, self._context.cuts_large_rejects
        for _, group in groupby(sorted(rejections), key=lambda rejection: rejection.position):
            of_record = list(group)
            message = rejected_message(self._partition, records, of_record, cuts_large)
            outbox.put(topic, self._partition.partition % self._count(topic), message)
            outbox.count(1, "rejected_records", self._read.topic, of_record[0].reason)


class MergeStage(Stage):
    def __init__(self, read: Input, partition: TopicPartition, context: Context) -> None:
        super().__init__(read, partition, context)
        owner_of_empty_key = Texts.blank(1).owners(context.partition_counts[read.topic])[0]
        self._merger = Merger(self.trackers, owner_of_empty_key == partition.partition)

    async def decode(self, records: Records) -> list[wire.Pack | wire.Progress]:
        decoded = []
        for at, offset in enumerate(records.offsets.tolist()):
            try:
                decoded.append(wire.decode(records.values.item(at) or b""))
            except wire.UnreadableRecord as error:
                topic, number = self._partition
                raise ShiftwatchError(
                    f"Cannot read offset {offset} in partition {number} of {topic}: {error}."
                    " Upgrade this worker, or reset the group's offset past that record."
                ) from None
        return decoded

    def process(self, records: Records, decoded: Any, outbox: Outbox | None) -> None:
        self._publish([n for record in decoded for n in self._merger.receive(record)], outbox)
        if outbox:
            for name, late in self._merger.late.items():
                outbox.count(late, "late_events", name)
        self._merger.late.clear()

    def save_merge(self) -> bytes:
        return self._merger.save()

    def restore(self, lane: SavedLane | None, merge: bytes) -> None:
        if merge:
            self._merger.restore(merge)
