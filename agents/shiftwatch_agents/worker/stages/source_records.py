"""A source topic's records to a batch, and those that no monitor can use to the rejected topic."""

import asyncio
from collections.abc import Sequence
from itertools import groupby

import numpy as np
from aiokafka import TopicPartition

from shiftwatch_agents.engine.columns.events import Batch, Rejection
from shiftwatch_agents.engine.columns.strings import NULL
from shiftwatch_agents.engine.columns.times import from_timestamps
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.inputs.formats.decoder import WouldWait
from shiftwatch_agents.kafka.records import Records
from shiftwatch_agents.worker.context import Context
from shiftwatch_agents.worker.outputs.messages import rejected_message
from shiftwatch_agents.worker.outputs.outbox import Outbox


class SourceRecords:
    """Reads one source partition for `monitors`."""

    def __init__(
        self, monitors: Sequence[Monitor], partition: TopicPartition, context: Context
    ) -> None:
        self._monitors, self._partition, self._context = monitors, partition, context

    async def decode(self, records: Records) -> tuple[Records, Batch]:
        """The records that have a value, and their columns."""
        if (records.values.types == NULL).any():
            records = records.take(np.flatnonzero(records.values.types != NULL))
        times = from_timestamps(records.timestamps)
        read = self._context.decoder.read
        parts = self._monitors, records.keys, records.values, times, records.raw_headers
        try:
            return records, read(*parts, may_wait=False)
        except WouldWait:
            return records, await asyncio.to_thread(read, *parts)

    def reject(self, records: Records, rejections: list[Rejection], outbox: Outbox) -> None:
        """Each record goes out once, however many monitors reject it."""
        topic, cuts_large = self._context.config.rejected_topic, self._context.cuts_large_rejects
        for _, group in groupby(sorted(rejections), key=lambda rejection: rejection.position):
            of_record = list(group)
            message = rejected_message(self._partition, records, of_record, cuts_large)
            outbox.put(
                topic, self._partition.partition % self._context.partition_counts[topic], message
            )
            outbox.count(1, "rejected_records", self._partition.topic, of_record[0].reason)
