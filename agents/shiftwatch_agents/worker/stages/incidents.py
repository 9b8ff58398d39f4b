"""The stage of a sums topic."""

import logging
from typing import Any

import msgspec
from msgspec.structs import replace

from shiftwatch_agents.engine.bucketing import wire
from shiftwatch_agents.engine.bucketing.receiver import SumsReceiver
from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.kafka.records import Records
from shiftwatch_agents.worker.context import Context
from shiftwatch_agents.worker.incident_messages import incident_message
from shiftwatch_agents.worker.outbox import Outbox
from shiftwatch_agents.worker.stages.base import Stage
from shiftwatch_agents.worker.stages.own_records import decode_own_records
from shiftwatch_agents.worker.topology import Input

log = logging.getLogger(__name__)

# The state is saved whole, and sums are quick to read again, so checkpoints are rarer here.
_RARER, _SAVED_BYTES_A_SECOND, _LONGEST_SECONDS = 4, 50_000, 300


class IncidentStage(Stage):
    """Judges one source's buckets, and publishes its incidents."""

    def __init__(self, read: Input, number: int, context: Context) -> None:
        super().__init__(read, number, context)
        # Senders use partition 0 alone. Any other was added by hand.
        self._receiver = SumsReceiver(read.summed if number == 0 else [])
        self.incidents = dict(self._receiver.incidents)
        self._published: dict[str, IncidentRecord] = {}  # what the topic says is open, by id
        self._is_reconciled, self._saved_bytes, self._capped = False, 0, set[str]()

    async def decode(self, records: Records) -> list[wire.Sums | wire.Progress]:
        return decode_own_records(records, self.partition, wire.DECODER)

    def process(self, records: Records, decoded: Any, outbox: Outbox | None) -> None:
        if outbox and not self._is_reconciled:
            self._reconcile(outbox)
        found = [incident for record in decoded for incident in self._receiver.receive(record)]
        if outbox:
            self._put(found, outbox)
            self._count(outbox)
        for each in self._receiver.incidents.values():
            each.values.late = each.values.over_cap = 0

    def seconds_between_checkpoints(self, configured: float) -> float:
        wanted = max(_RARER * configured, self._saved_bytes / _SAVED_BYTES_A_SECOND)
        return max(configured, min(wanted, _LONGEST_SECONDS))

    def cursor(self) -> list[IncidentRecord]:
        return list(self._published.values())

    def rebuild_cursor(self) -> None:
        self._published = self._now_open()

    def save(self) -> bytes:
        state = self._receiver.save()
        self._saved_bytes = len(state)
        return state

    def restore(self, cursor: Any, state: bytes) -> None:
        published = msgspec.convert(cursor or [], list[IncidentRecord])
        self._published = {record.id: record for record in published}
        for name in self._receiver.restore(state) if state else ():
            log.info("%s has changed its meaning, so it learns anew what is usual.", name)

    def _now_open(self) -> dict[str, IncidentRecord]:
        return {each.id: each for view in self.incidents.values() for each in view.status().open}

    def _reconcile(self, outbox: Outbox) -> None:
        """Under a changed config, the recovered state may differ from what was published."""
        self._is_reconciled = True
        now_open = self._now_open()
        ended = [_given_up(each) for id_, each in self._published.items() if id_ not in now_open]
        untold = [each for id_, each in now_open.items() if id_ not in self._published]
        self._put(ended + [replace(each, state="opened") for each in untold], outbox)

    def _put(self, records: list[IncidentRecord], outbox: Outbox) -> None:
        config = self._context.config
        for record in records:
            outbox.put(config.incidents_topic, 0, incident_message(config.app, record))
            outbox.count(record.state == "opened", "incidents", record.monitor)
            before = self._published.get(record.id)
            is_new = before.severity != record.severity if before else record.state == "opened"
            if is_new and record.severity == "critical":
                outbox.count(1, "critical_incidents", record.monitor)
            self._published[record.id] = record
            if record.state == "resolved":
                del self._published[record.id]

    def _count(self, outbox: Outbox) -> None:
        for name, each in self._receiver.incidents.items():
            outbox.count(each.values.late, "incident_late_events", name)
            outbox.count(each.values.over_cap, "incident_over_cap_events", name)
            if each.values.over_cap and name not in self._capped:
                self._capped.add(name)
                log.warning("%s", each.describe_cap())


def _given_up(record: IncidentRecord) -> IncidentRecord:
    return replace(
        record, state="resolved", outcome="new_normal", ended_at=record.at,
        summary=f"{record.summary} Then the settings of {record.monitor} changed.",
    )  # fmt: skip
