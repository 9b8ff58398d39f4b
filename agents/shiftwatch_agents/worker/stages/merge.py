"""The stage of a repartition topic."""

from typing import Any

from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.merge import wire
from shiftwatch_agents.engine.merge.merger import Merger
from shiftwatch_agents.engine.tracking.trackers import Trackers
from shiftwatch_agents.kafka.records import Records
from shiftwatch_agents.web import history
from shiftwatch_agents.worker.context import Context
from shiftwatch_agents.worker.outputs.outbox import Outbox
from shiftwatch_agents.worker.stages.base import Stage
from shiftwatch_agents.worker.stages.own_records import decode_own_records
from shiftwatch_agents.worker.topology import Input


class MergeStage(Stage):
    """Puts the senders' events in time order, and tracks them."""

    def __init__(self, read: Input, number: int, context: Context) -> None:
        super().__init__(read, number, context)
        self.trackers = {m.name: Trackers(m, history.observe(m)) for m in read.tracked}
        empty_key_at = StringColumn.blank(1).partitions(context.partition_counts[read.topic])[0]
        self._merger = Merger(self.trackers, empty_key_at == number)

    async def decode(self, records: Records) -> list[wire.Pack | wire.Watermark]:
        return decode_own_records(records, self.partition, wire.DECODER)

    def process(self, records: Records, decoded: Any, outbox: Outbox | None) -> None:
        self._publish([n for record in decoded for n in self._merger.receive(record)], outbox)
        if outbox:
            for name, late in self._merger.late.items():
                outbox.count(late, "late_events", name)
        self._merger.late.clear()

    async def save(self) -> bytes:
        return self._merger.save()

    async def restore(self, cursor: Any, state: bytes) -> None:
        if state:
            self._merger.restore(state)
