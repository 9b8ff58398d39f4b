"""The stage of a source topic."""

import time
from typing import Any

import msgspec

from shiftwatch_agents.engine.columns.events import Batch
from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.engine.extract import extract
from shiftwatch_agents.engine.merge import wire
from shiftwatch_agents.engine.merge.sender import RepartitionSender, SavedSender
from shiftwatch_agents.engine.pipeline import Pipeline
from shiftwatch_agents.kafka.cluster import Fetched
from shiftwatch_agents.kafka.records import Records
from shiftwatch_agents.web import history
from shiftwatch_agents.worker.context import Context
from shiftwatch_agents.worker.offset_metadata import write_metadata
from shiftwatch_agents.worker.outbox import Outbox
from shiftwatch_agents.worker.stages.base import Stage
from shiftwatch_agents.worker.stages.source_records import SourceRecords
from shiftwatch_agents.worker.topology import Input

# A sender sends at whichever comes first. On a backlog, fewer commits count for more than haste.
_PACK_RECORDS, _PACK_SECONDS, _BACKLOG_PACK_SECONDS = 50_000, 0.1, 0.6


class SourceStage(Stage):
    """Tracks the monitors that use the record's key, and repartitions the others' events."""

    def __init__(self, read: Input, number: int, context: Context) -> None:
        super().__init__(read, number, context)
        self._pipeline = Pipeline(read.tracked, history.observe)
        self.trackers = self._pipeline.trackers
        if read.passed_on:
            self.topics_written.append(read.repartition)
        self._records = SourceRecords([*read.tracked, *read.passed_on], self.partition, context)
        wait = round(context.config.worker.seconds("merge_wait") * SECOND)
        self._sender = RepartitionSender(number, read.passed_on, wait) if read.passed_on else None
        self._watermarks, self._flushed_at = context.watermarks[read.topic], 0.0
        self._watermark: wire.Watermark | None = None

    async def decode(self, records: Records) -> tuple[Records, Batch]:
        return await self._records.decode(records)

    def process(self, records: Records, decoded: Any, outbox: Outbox | None) -> None:
        live, batch = decoded
        outputs, rejections = self._pipeline.process(batch)
        self._publish(outputs, outbox)
        if not outbox:
            return
        if self._sender:
            passed_on = {monitor: extract(monitor, batch) for monitor in self._sender.monitors}
            self._sender.add(passed_on, len(records), int(records.offsets[-1]))
            rejections += [each for found in passed_on.values() for each in found.rejections]
        outbox.count(len(records), "records", self._read.topic)
        outbox.count(len(records) - len(live), "tombstones", self._read.topic)
        self._records.reject(live, rejections, outbox)

    def observe(self, fetched: Fetched) -> None:
        if self._sender:
            moments = (round(at * SECOND) for at in (fetched.asked_at, fetched.answered_at))
            self._sender.arrivals.sight(fetched.end, fetched.written, *moments)

    def reached(self, position: int) -> None:
        if self._sender:
            self._sender.arrivals.read_up_to(position)

    @property
    def is_held(self) -> bool:
        sender = self._sender
        return bool(sender and sender.is_held(self._watermarks, self._count(self._read.topic)))

    @property
    def is_full(self) -> bool:
        return bool(self._sender and self._sender.unsent > 2 * _PACK_RECORDS)

    @property
    def wants_commit(self) -> bool:
        if not (sender := self._sender):
            return False
        if sender.unsent:
            is_busy = sender.arrivals.has_backlog and not self.is_held
            patience = _BACKLOG_PACK_SECONDS if is_busy else _PACK_SECONDS
            return sender.unsent >= _PACK_RECORDS or time.time() - self._flushed_at >= patience
        return sender.owes_watermark(self._watermarks)

    def flush(self, outbox: Outbox) -> None:
        if (sender := self._sender) and (sender.unsent or sender.owes_watermark(self._watermarks)):
            topic, self._flushed_at = self._read.repartition, time.time()
            for target, pack in sender.take_packs(self._count(topic)):
                outbox.put(topic, target, (None, wire.encode(pack), ()))
            self._watermark = sender.take_watermark(self._count(self._read.topic))
            encoded = wire.encode(self._watermark)
            for target in range(self._count(topic)):
                outbox.put(topic, target, (None, encoded, ()))
            outbox.offset_metadata = write_metadata(self._watermark)

    def committed(self) -> None:
        if self._watermark:
            self._watermarks[self.partition.partition] = self._watermark

    def cursor(self) -> SavedSender | None:
        return self._sender.save() if self._sender else None

    def restore(self, cursor: Any, state: bytes) -> None:
        if self._sender and cursor:
            self._sender.restore(msgspec.convert(cursor, SavedSender))

    def _count(self, topic: str) -> int:
        return self._context.partition_counts[topic]
