"""Reads the records that one stage sends to another."""

from typing import Any

import msgspec
from aiokafka import TopicPartition

from shiftwatch import ShiftwatchError
from shiftwatch_agents.engine.merge import wire
from shiftwatch_agents.kafka.records import Records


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
