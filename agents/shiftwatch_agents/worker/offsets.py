"""Where a task goes on, when the group's offset or the log disagrees with its cursor."""

import logging

from aiokafka import TopicPartition

from shiftwatch import ShiftwatchError
from shiftwatch_agents.worker.changelog import Cursor
from shiftwatch_agents.worker.context import Context
from shiftwatch_agents.worker.offset_metadata import is_ours

log = logging.getLogger(__name__)


async def starting_offset(
    context: Context, partition: TopicPartition, cursor: Cursor | None
) -> int:
    """The first offset whose outputs are still to be made."""
    cluster, group, (topic, number) = context.cluster, context.config.app, partition
    committed = (await cluster.committed(group, topic, [number])).get(number)
    if cursor is None:
        return committed.offset if committed else await cluster.first_offset(partition)
    if committed is None or is_ours(committed.metadata):
        return cursor.output_offset
    if committed.offset > cursor.output_offset:
        log.warning(
            "The group's offset in %s was moved forward, so %d offsets are skipped.",
            describe(partition), committed.offset - cursor.output_offset,
        )  # fmt: skip
        return committed.offset
    counted = cursor.checkpoint_offset
    if committed.offset < counted <= await cluster.end_offset(partition):
        raise ShiftwatchError(
            f"The group's offset in {describe(partition)} was reset to {committed.offset}, but"
            f" the trackers have already counted all up to {counted}, and would count those"
            " events twice. To read the topic again, choose a new `app`. To go on from"
            f" {counted}, run `kafka-consumer-groups --delete --group {group}`."
        )
    return cursor.output_offset


async def nearest_offset(context: Context, partition: TopicPartition, position: int) -> int:
    """Where to go on once Kafka has said that it has no offset `position`."""
    first = await context.cluster.first_offset(partition)
    if position < first:
        log.warning(
            "%d records in %s aged out before they were read. Going on from the earliest, at %d.",
            first - position, describe(partition), first,
        )  # fmt: skip
        context.metrics.count(first - position, "missed_records", partition.topic)
        return first
    if position > await context.cluster.end_offset(partition):
        log.warning(
            "Offset %d is past the end of %s, so the topic was made anew. Reading it from %d.",
            position, describe(partition), first,
        )  # fmt: skip
        return first
    return position


def describe(partition: TopicPartition) -> str:
    """A partition, as messages name it."""
    return f"partition {partition.partition} of {partition.topic}"
