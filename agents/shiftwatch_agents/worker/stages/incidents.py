"""The stage of a sums topic."""

import logging
from collections.abc import Iterator
from typing import Any

import msgspec

from shiftwatch_agents.engine.bucketing import wire
from shiftwatch_agents.engine.bucketing.receiver import SumsReceiver, reconciled
from shiftwatch_agents.engine.bucketing.snapshot import Snapshot
from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.worker.context import Context
from shiftwatch_agents.worker.outputs.outbox import Outbox
from shiftwatch_agents.worker.stages.findings import IncidentOutlet
from shiftwatch_agents.worker.stages.own_records import QueueingStage
from shiftwatch_agents.worker.state.changelog import PROBE
from shiftwatch_agents.worker.topology import Input

log = logging.getLogger(__name__)

# The state is saved whole, and sums are quick to read again, so checkpoints are rarer here.
_RARER, _SAVED_BYTES_A_SECOND, _LONGEST_SECONDS = 4, 50_000, 300


class IncidentStage(QueueingStage):
    """Judges the buckets of some monitors of one source, and publishes their incidents.

    Only the judging thread touches the receiver while it runs. Others see snapshots.
    """

    def __init__(self, read: Input, number: int, context: Context) -> None:
        super().__init__(read, number, context, wire.DECODER)
        self._judges = context.partition_counts[read.topic]
        own = [m for m in read.summed if wire.partition_of(m.name, self._judges) == number]
        self._receiver = SumsReceiver(own, context.config.worker.default_max_wait)
        self.incidents = {name: Snapshot.of(m) for name, m in self._receiver.monitors.items()}
        self._outlet = IncidentOutlet(context.config)
        self._published: dict[str, IncidentRecord] = {}  # what the topic says is open, by id
        self._is_reconciled, self._saved_bytes, self._capped = False, 0, set[str]()

    async def work(self, outbox: Outbox | None) -> None:
        if outbox and not self._is_reconciled:
            self._reconcile(outbox)
        while self._batches:
            found = await self._context.judging.run(self._judge(self._batches[0]), self.on_progress)
            batch = self._batches.popleft()
            if outbox:
                self._put(found, outbox)
                if any(isinstance(each, wire.Piece) for each in batch):
                    self._note_published(self._now_open(), outbox)
                self._outlet.report(self.incidents, outbox)
                self._count(outbox)
            for each in self._receiver.monitors.values():
                each.incidents.values.late = each.incidents.values.over_cap = 0
                each.misdated = None

    def seconds_between_checkpoints(self, configured: float) -> float:
        wanted = max(_RARER * configured, self._saved_bytes * self._judges / _SAVED_BYTES_A_SECOND)
        return max(configured, min(wanted, _LONGEST_SECONDS))

    def cursor(self) -> list[IncidentRecord]:
        return list(self._published.values())

    def rebuild_cursor(self) -> None:
        self._published = self._now_open()

    async def save(self) -> bytes:
        state = b"".join(await self._context.judging.run(self._receiver.save(), self.on_progress))
        self._saved_bytes = len(state)
        return state

    async def restore(self, cursor: Any, state: bytes) -> None:
        published = msgspec.convert(cursor or [], list[IncidentRecord])
        self._published = {record.id: record for record in published}
        if state:
            run, configured = self._context.judging.run, self._context.config.incident_monitors
            for loss in await run(self._receiver.restore(state, configured), self.on_progress):
                log.info("%s", loss)
            await run(self._judge([]), self.on_progress)

    def _judge(self, records: list[wire.Record]) -> Iterator[list[IncidentRecord]]:
        for record in records:
            yield from self._receiver.receive(record)
        for name, each in self._receiver.monitors.items():
            self.incidents[name] = Snapshot.of(each, self.incidents[name])
            yield []

    def _now_open(self) -> dict[str, IncidentRecord]:
        return {each.id: each for view in self.incidents.values() for each in view.status().open}

    def _reconcile(self, outbox: Outbox) -> None:
        """Under a changed config, the recovered state may differ from what was published."""
        self._is_reconciled = True
        moved = {*self._context.config.incident_monitors} - self._receiver.monitors.keys()
        own = {id_: each for id_, each in self._published.items() if each.monitor not in moved}
        self._note_published(own, outbox)  # the others were handed over
        self._put(reconciled(own.values(), self._now_open().values()), outbox)

    def _note_published(self, published: dict[str, IncidentRecord], outbox: Outbox) -> None:
        """Where no record says so, something else must make the task commit its cursor."""
        if published.keys() != self._published.keys():
            outbox.put(self.changelog.topic, self.changelog.partition, PROBE)
        self._published = published

    def _put(self, records: list[IncidentRecord], outbox: Outbox) -> None:
        for record in records:
            self._outlet.put(record, outbox)
            outbox.count(record.state == "opened", "incidents", record.monitor)
            before = self._published.get(record.id)
            is_new = before.severity != record.severity if before else record.state == "opened"
            if is_new and record.severity == "critical":
                outbox.count(1, "critical_incidents", record.monitor)
            self._published[record.id] = record
            if record.state == "resolved":
                del self._published[record.id]

    def _count(self, outbox: Outbox) -> None:
        for name, each in self._receiver.monitors.items():
            values = each.incidents.values
            outbox.count(values.late, "incident_late_events", name)
            outbox.count(values.over_cap, "incident_over_cap_events", name)
            if values.over_cap and name not in self._capped:
                self._capped.add(name)
                log.warning("%s", each.incidents.describe_cap())
            if each.misdated:
                outbox.count(each.misdated.events, "misdated_events", name)
                if all_so_far := self.incidents[name].misdated:
                    self._context.warn_seldom("Check a clock: %s", all_so_far.describe(name))
