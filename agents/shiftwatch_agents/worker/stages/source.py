"""The stage of a source topic."""

import time
from copy import deepcopy
from functools import partial
from typing import Any

import msgspec

from shiftwatch_agents.engine.bucketing.sender import Clocks, SumsSender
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
_SUMMED_RECORDS, _SUMMED_SECONDS = 200_000, 0.25  # where only sums are sent
_WORTH_A_THREAD = 5000  # records


class _Cursor(SavedSender, frozen=True, omit_defaults=True):
    bucket_clocks: Clocks = {}


class SourceStage(Stage):
    """Tracks by the record's key, repartitions for other keys, and sums for incidents."""

    def __init__(self, read: Input, number: int, context: Context) -> None:
        super().__init__(read, number, context)
        self._pipeline = Pipeline(read.tracked, history.observe)
        self.trackers = self._pipeline.trackers
        if read.passed_on:
            self.topics_written.append(read.repartition)
        if read.summed:
            self.topics_written.append(read.sums)
        sent = list(dict.fromkeys([*read.passed_on, *read.summed]))
        self._monitors = list(dict.fromkeys([*read.tracked, *sent]))
        self._records = SourceRecords(self._monitors, self.partition, context)
        wait = round(context.config.worker.seconds("merge_wait") * SECOND)
        self._sender = RepartitionSender(number, sent, wait) if sent else None
        crowds = {monitor.name: context.crowds[monitor.name] for monitor in read.summed}
        self._sums = SumsSender(number, read.summed, wait, crowds)
        self._summed_topics = {m.config.topic for m in context.config.monitors if m.incidents}
        self._pack_records = _PACK_RECORDS if read.passed_on else _SUMMED_RECORDS
        self._pack_seconds = _PACK_SECONDS if read.passed_on else _SUMMED_SECONDS
        self._watermarks, self._flushed_at = context.watermarks[read.topic], 0.0
        self._watermark: wire.Watermark | None = None

    async def decode(self, records: Records) -> tuple[Records, Batch]:
        return await self._records.decode(records)

    def process(self, records: Records, decoded: Any, outbox: Outbox | None) -> None:
        live, batch = decoded
        monitors = self._monitors if outbox else self._read.tracked
        found = {monitor.name: extract(monitor, batch) for monitor in monitors}
        if outbox and (sender := self._sender):
            sent = {monitor: found[monitor.name] for monitor in sender.monitors}
            sender.add(sent, len(records), int(records.offsets[-1]))
            if self._read.summed:
                is_long = len(records) >= _WORTH_A_THREAD
                self._context.summing.run(partial(self._sums.add, found, sender.heard), is_long)
        self._publish(self._pipeline.track(found).outputs, outbox)
        if not outbox:
            return
        for monitor in self._read.summed:
            if not monitor.has_changes:  # no tracker counts them
                outbox.count(len(found[monitor.name].events), "events", monitor.name)
        rejections = [rejection for each in found.values() for rejection in each.rejections]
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
        return bool(self._sender and self._sender.unsent > 2 * self._pack_records)

    @property
    def wants_commit(self) -> bool:
        if not (sender := self._sender):
            return False
        if sender.unsent:
            is_busy = sender.arrivals.has_backlog and not self.is_held
            patience = _BACKLOG_PACK_SECONDS if is_busy else self._pack_seconds
            return sender.unsent >= self._pack_records or time.time() - self._flushed_at >= patience
        return sender.owes_watermark(self._watermarks) or self._owes_progress(sender)

    def flush(self, outbox: Outbox) -> None:
        if not (sender := self._sender):
            return
        read, sources = self._read, self._count(self._read.topic)
        if has_news := sender.unsent or sender.owes_watermark(self._watermarks):
            self._flushed_at = time.time()
            mergers = self._count(read.repartition) if read.passed_on else 0
            for target, pack in sender.take_packs(mergers):
                outbox.put(read.repartition, target, (None, wire.encode(pack), ()))
            self._watermark = sender.take_watermark(sources)
            encoded = wire.encode(self._watermark)
            for target in range(mergers):
                outbox.put(read.repartition, target, (None, encoded, ()))
            outbox.offset_metadata = write_metadata(self._watermark)
        if read.summed and (has_news or self._owes_progress(sender)):
            self._context.summing.finish()
            for record in self._sums.take(sources, sender.arrivals.checked):
                outbox.put(read.sums, 0, (None, wire.encode(record), ()))

    def committed(self) -> None:
        if self._watermark:
            self._watermarks[self.partition.partition] = self._watermark

    def cursor(self) -> SavedSender | None:
        if not self._sender:
            return None
        saved = msgspec.structs.asdict(self._sender.save())
        self._context.summing.finish()
        # A copy: the clocks go on while the commit is under way.
        return _Cursor(**saved, bucket_clocks=deepcopy(self._sums.clocks))

    def restore(self, cursor: Any, state: bytes) -> None:
        if self._sender and cursor:
            saved = msgspec.convert(cursor, _Cursor)
            self._sender.restore(saved)
            self._sums.restore(saved.bucket_clocks)

    def _owes_progress(self, sender: RepartitionSender) -> bool:
        senders = sum(map(self._count, self._summed_topics))
        return self._sums.owes_progress(sender.arrivals.checked, senders)

    def _count(self, topic: str) -> int:
        return self._context.partition_counts[topic]
