"""The stage of a source topic."""

import time
from typing import Any

import msgspec

from shiftwatch_agents.engine.bucketing.sender import Clocks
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
from shiftwatch_agents.worker.outputs.outbox import Outbox
from shiftwatch_agents.worker.stages.base import Stage
from shiftwatch_agents.worker.stages.findings import FactSender
from shiftwatch_agents.worker.stages.source_records import SourceRecords
from shiftwatch_agents.worker.stages.source_sums import REPORT_RECORDS, SourceSums
from shiftwatch_agents.worker.state.offset_metadata import write_metadata
from shiftwatch_agents.worker.topology import Input

# A sender sends at whichever comes first. On a backlog, fewer commits count for more than haste.
_PACK_RECORDS, _PACK_SECONDS, _BACKLOG_PACK_SECONDS = 50_000, 0.1, 0.6
_EVENTS_AT_ONCE = 200_000  # of all monitors together; they take about a tenth of a second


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
        self._monitors = list(dict.fromkeys([*read.tracked, *sent, *read.readers]))
        self.most_records = _EVENTS_AT_ONCE // len(self._monitors)
        self._records = SourceRecords(self._monitors, self.partition, context)
        wait = round(context.config.worker.seconds("merge_wait") * SECOND)
        self._sender = RepartitionSender(number, sent, wait) if sent else None
        self._sums: SourceSums | None = None
        if read.summed:
            self._sums = SourceSums(read, number, wait, context, lambda: self.on_progress())
        self._facts = FactSender(read, number, context) if read.readers else None
        self._arrivals = [each.arrivals for each in (self._sender, self._facts) if each]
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
            if self._sums:
                self._sums.add(found, (int(records.offsets[0]), len(records)), sender.heard)
        self._publish(self._pipeline.track(found).outputs, outbox)
        if not outbox:
            return
        if self._facts:
            self._facts.add(found, outbox)
        for monitor in self._read.summed:
            if not monitor.has_changes:  # no tracker counts them
                outbox.count(len(found[monitor.name].events), "events", monitor.name)
        rejections = [rejection for each in found.values() for rejection in each.rejections]
        outbox.count(len(records), "records", self._read.topic)
        outbox.count(len(records) - len(live), "tombstones", self._read.topic)
        self._records.reject(live, rejections, outbox)

    def resume(self, records: Records, decoded: Any) -> None:
        if self._sums and self._sender:
            found = {each.name: extract(each, decoded[1]) for each in self._read.summed}
            # Not the cursor's `heard`, which is too early if Kafka has lost the latest cursors.
            arrived = self._sender.arrivals.arrival(int(records.offsets[-1]))
            self._sums.add(found, (int(records.offsets[0]), len(records)), arrived)

    async def work(self, outbox: Outbox | None) -> None:
        if self._sums and self._sender:
            self._sums.check()
            if outbox and self._owes_report:
                self._sums.report(self._sender.arrivals.checked)

    async def release(self) -> None:
        if self._sums and self._sender:
            await self._sums.report_all(self._sender.arrivals.checked)

    def observe(self, fetched: Fetched) -> None:
        for arrivals in self._arrivals:
            moments = (round(at * SECOND) for at in (fetched.asked_at, fetched.answered_at))
            arrivals.sight(fetched.end, fetched.written, *moments)

    def reached(self, position: int) -> None:
        for arrivals in self._arrivals:
            arrivals.read_up_to(position)

    @property
    def is_held(self) -> bool:
        sender = self._sender
        return bool(sender and sender.is_held(self._watermarks, self._count(self._read.topic)))

    @property
    def is_full(self) -> bool:
        most = 2 * (_PACK_RECORDS if self._read.passed_on else REPORT_RECORDS)
        has_too_many = bool(self._sender and self._sender.unsent > most)
        return has_too_many or bool(self._sums and self._sums.is_full)

    @property
    def wants_commit(self) -> bool:
        if self._sums and (self._sums.has_report or self._owes_report):
            return True
        if self._facts and self._facts.owes_report:
            return True
        if not (sender := self._sender) or not self._read.passed_on:
            return False  # where only sums are sent, the watermark goes with them
        if sender.unsent:
            patience = _BACKLOG_PACK_SECONDS if self._is_busy else _PACK_SECONDS
            return sender.unsent >= _PACK_RECORDS or time.time() - self._flushed_at >= patience
        return sender.owes_watermark(self._watermarks)

    def flush(self, outbox: Outbox) -> None:
        if self._facts:
            self._facts.flush(outbox)
        if not (sender := self._sender):
            return
        read = self._read
        goes_with_sums = self._sums and self._sums.has_report and not read.passed_on
        if sender.unsent or goes_with_sums or sender.owes_watermark(self._watermarks):
            self._flushed_at = time.time()
            mergers = self._count(read.repartition) if read.passed_on else 0
            for target, pack in sender.take_packs(mergers):
                outbox.put(read.repartition, target, (None, wire.encode(pack), ()))
            self._watermark = sender.take_watermark(self._count(read.topic))
            encoded = wire.encode(self._watermark)
            for target in range(mergers):
                outbox.put(read.repartition, target, (None, encoded, ()))
            outbox.offset_metadata = write_metadata(self._watermark)
        if self._sums:
            self._sums.flush(outbox)

    def committed(self) -> None:
        if self._watermark:
            self._watermarks[self.partition.partition] = self._watermark

    def cursor(self) -> SavedSender | None:
        if not self._sender:
            return None
        saved = msgspec.structs.asdict(self._sender.save())
        return _Cursor(**saved, bucket_clocks=self._sums.sender.save() if self._sums else {})

    async def restore(self, cursor: Any, state: bytes) -> None:
        if self._sender and cursor:
            saved = msgspec.convert(cursor, _Cursor)
            self._sender.restore(saved)
            if self._sums:
                self._sums.sender.restore(saved.bucket_clocks)

    @property
    def _is_busy(self) -> bool:
        return bool(self._sender and self._sender.arrivals.has_backlog and not self.is_held)

    @property
    def _owes_report(self) -> bool:
        assert self._sums and self._sender
        is_awaited = self._sender.is_awaited(self._watermarks, self._sums.sender.told)
        return self._sums.is_due(self._sender.arrivals.checked, self._is_busy, is_awaited)

    def _count(self, topic: str) -> int:
        return self._context.partition_counts[topic]
