"""Asks Kafka for the group's offset, and what has become of a position, and reports losses."""

import logging
from typing import NamedTuple

from aiokafka import TopicPartition

from shiftwatch_agents.kafka.positions import Finding, Log, Position, locate
from shiftwatch_agents.kafka.refusals import describe
from shiftwatch_agents.worker.context import Context
from shiftwatch_agents.worker.lifecycle.start_plan import Found
from shiftwatch_agents.worker.state.offset_metadata import is_ours

__all__ = ["Located", "describe", "find", "report", "report_reread", "with_offsets"]

log = logging.getLogger(__name__)


class Located(NamedTuple):
    """A position, and what has become of it."""

    former: Position
    position: Position
    finding: Finding
    log: Log


async def with_offsets(context: Context, found: Found) -> Found:
    """Adds the group's offset, and what is needed to weigh it."""
    cluster, saved, (topic, number) = context.cluster, found.saved, found.partition
    committed = (await cluster.committed(found.group, topic, [number])).get(number)
    if not (saved or committed):
        return found._replace(first_offset=await cluster.first_offset(found.partition))
    if saved and committed and not is_ours(committed.metadata):
        checkpoint = saved.read_from(found.changelog_id).checkpoint
        counted = (await find(context, found.partition, checkpoint)).position.offset
        return found._replace(committed=committed, counted=counted)
    return found._replace(committed=committed)


async def find(context: Context, partition: TopicPartition, position: Position) -> Located:
    """Asks the partition's leader what has become of `position`."""
    surveyed = await context.cluster.survey(partition, position)
    return Located(position, *locate(position, surveyed), surveyed)


def report(context: Context, partition: TopicPartition, located: Located) -> None:
    """Says in the log and the metrics what was lost, if anything."""
    where, former, now = describe(partition), located.former.offset, located.position.offset
    if located.finding is Finding.AGED_OUT:
        log.warning(
            "%d records in %s aged out before they were read. Going on from the earliest, at %d.",
            now - former, where, now,
        )  # fmt: skip
        context.metrics.count(now - former, "missed_records", partition.topic)
    elif located.finding is Finding.NEW_TOPIC:
        log.warning("The topic of %s was made anew. Reading it from %d.", where, now)
    elif located.finding is Finding.TRUNCATED:
        lost = f"the {former - now} offsets from {now} on" if now < former else "its last records"
        log.warning(
            "Kafka has truncated %s, as after an unclean leader election, and lost %s. The worker"
            " had read up to %d. It goes on from the cut, at %d, and counts nothing twice.",
            where, lost, former, now,
        )  # fmt: skip
        context.metrics.count(max(former - now, 1), "lost_offsets", partition.topic)


def report_reread(
    context: Context, partition: TopicPartition, start: Located, end: Located
) -> None:
    """The same for the records that are to be read again."""
    report(context, partition, start if start.finding is Finding.AGED_OUT else end)
    unsaved = end.former.offset - start.former.offset
    if end.finding is Finding.NEW_TOPIC and unsaved > 0:
        message = "The last %d records of the former %s were deleted before their state was saved."
        log.warning(message, unsaved, describe(partition))
        context.metrics.count(unsaved, "missed_records", partition.topic)
