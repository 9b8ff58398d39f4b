"""Reads the records that one stage sends to another."""

from collections import deque
from typing import Any

import msgspec
from aiokafka import TopicPartition

from shiftwatch import ShiftwatchError
from shiftwatch_agents.engine.merge import wire
from shiftwatch_agents.kafka.records import Records
from shiftwatch_agents.worker.context import Context
from shiftwatch_agents.worker.outputs.outbox import Outbox
from shiftwatch_agents.worker.stages.base import Stage
from shiftwatch_agents.worker.topology import Input


def decode_own_records(
    records: Records, partition: TopicPartition, decoder: msgspec.msgpack.Decoder[Any]
) -> list[Any]:
    """An unreadable record stops the worker, since skipping it would lose events."""
    decoded = []
    for at, offset in enumerate(records.offsets.tolist()):
        try:
            decoded.append(wire.decode(records.values.item(at) or b"", decoder))
        except wire.UnreadableRecord as error:
            topic, number = partition
            raise ShiftwatchError(
                f"Cannot read offset {offset} in partition {number} of {topic}: {error}."
                " Upgrade this worker, or reset the group's offset past that record."
            ) from None
    return decoded


class QueueingStage(Stage):
    """Takes one batch of another stage's records at a time, and leaves it to `work`."""

    def __init__(
        self, read: Input, number: int, context: Context, decoder: msgspec.msgpack.Decoder[Any]
    ) -> None:
        super().__init__(read, number, context)
        self._decoder, self._batches = decoder, deque[list[Any]]()  # the first is in hand

    async def decode(self, records: Records) -> list[Any]:
        return decode_own_records(records, self.partition, self._decoder)

    def process(self, records: Records, decoded: Any, outbox: Outbox | None) -> None:
        self._batches.append(decoded)

    @property
    def is_full(self) -> bool:
        return bool(self._batches)
