"""Where a task goes on, when the group's offset or the log disagrees with its cursor."""

import logging
from typing import NamedTuple

from aiokafka import TopicPartition

from shiftwatch import ShiftwatchError
from shiftwatch_agents.kafka.positions import Finding, Log, Position, locate
from shiftwatch_agents.kafka.refusals import describe
from shiftwatch_agents.worker.context import Context
from shiftwatch_agents.worker.cursor import Cursor
from shiftwatch_agents.worker.offset_metadata import is_ours, read_mark

__all__ = ["Located", "Start", "describe", "find", "report", "report_reread", "starting_point"]

log = logging.getLogger(__name__)


class Start(NamedTuple):
    """How a recovery goes on from the restored state."""

    cursor: Cursor
    published: Position  # the records before it are read again, and nothing is published
    skip_to: int = 0  # an operator wants the records before it skipped
    rebuilt_to: int = 0  # if the changelog has lost its end, the number of commits that it had


class Located(NamedTuple):
    """A position, and what has become of it."""

    former: Position
    position: Position
    finding: Finding
    log: Log


async def starting_point(
    context: Context, partition: TopicPartition, cursor: Cursor | None, changelog_id: str
) -> Start:
    """Weighs the changelog's cursor against the group's offset."""
    cluster, group, (topic, number) = context.cluster, context.config.app, partition
    committed = (await cluster.committed(group, topic, [number])).get(number)
    mark = read_mark(committed.metadata) if committed else None
    if cursor is None and mark and changelog_id and mark.changelog_id == changelog_id:
        # Nobody deleted the changelog: Kafka has lost all of it, or all its cursors.
        cursor = Cursor(mark.origin, mark.origin, topic_id=mark.topic_id, origin=mark.origin)
    if cursor is None:
        at = Position(committed.offset if committed else await cluster.first_offset(partition))
        if mark:
            log.warning("%s has no saved state, so its keys start afresh.", describe(partition))
            at = Position(at.offset, mark.epoch, mark.topic_id)
        commits = mark.commits if mark else 0
        cursor = Cursor(0, 0, changelog_id=changelog_id, commits=commits, origin=at.offset)
        return Start(cursor.with_checkpoint(at).with_output(at), at)
    cursor = cursor.read_from(changelog_id)
    if committed and mark and mark.changelog_id == changelog_id and mark.commits > cursor.commits:
        log.warning(
            "The changelog of %s has lost its last %d commits. Their state is rebuilt from the"
            " topic, and nothing is published twice.",
            describe(partition), mark.commits - cursor.commits,
        )  # fmt: skip
        published = Position(committed.offset, mark.epoch, mark.topic_id)
        return Start(cursor, published, rebuilt_to=mark.commits)
    if committed is None or is_ours(committed.metadata):
        return Start(cursor, cursor.output)
    # In a topic that was made anew, or has lost its end, fewer records have been counted.
    counted = (await find(context, partition, cursor.checkpoint)).position.offset
    if committed.offset < min(counted, cursor.checkpoint_offset):
        raise ShiftwatchError(
            f"The group's offset in {describe(partition)} was reset to {committed.offset}, but"
            f" the trackers have already counted all up to {counted}, and would count those"
            " events twice. To read the topic again, choose a new `app`. To go on from"
            f" {counted}, run `kafka-consumer-groups --delete --group {group}`."
        )
    return Start(cursor, cursor.output, committed.offset)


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
