"""How a task goes on from what it has restored. This only decides; `Task._start` does it.

| The changelog's cursor | The group's offset | The task |
|---|---|---|
| None | None, or anyone's | Starts afresh there, or at the first record |
| None, or fewer commits | Ours, for this changelog | Rebuilds the state that Kafka has lost |
| Any | None, or ours | Reads again up to the cursor's output offset |
| Any | An operator's, at or after the checkpoint | The same, and then skips to it |
| Any | An operator's, before the checkpoint | Refuses, since events would count twice |
"""

from collections.abc import Sequence
from typing import NamedTuple

from aiokafka import TopicPartition
from msgspec.structs import replace

from shiftwatch import ShiftwatchError
from shiftwatch_agents.kafka.cluster import Committed
from shiftwatch_agents.kafka.positions import Position
from shiftwatch_agents.kafka.refusals import describe
from shiftwatch_agents.worker.state.changelog import Torn
from shiftwatch_agents.worker.state.cursor import Cursor
from shiftwatch_agents.worker.state.offset_metadata import is_ours, read_held_from, read_mark


class Found(NamedTuple):
    """What a task knows once it has fenced and restored."""

    group: str
    partition: TopicPartition
    changelog_id: str
    saved: Cursor | None = None
    torn: Sequence[Torn] = ()
    has_stale_estimates: bool = False
    committed: Committed | None = None
    first_offset: int = 0  # of the partition; needed with neither a cursor nor a group's offset
    counted: int = 0  # where the checkpoint now is in the log; needed with an operator's offset


class Plan(NamedTuple):
    """The steps of a start, in their order."""

    cursor: Cursor
    published: Position  # the records before it are read again, and nothing is published
    is_afresh: bool = False  # then the changelog must hold no rows
    to_complete: Sequence[Torn] = ()
    rebuilt_to: int = 0  # if the changelog has lost its end, the number of commits that it had
    skip_to: int = 0  # an operator wants the records before it skipped
    saves_all: bool = False  # after a cut, each replica may lack other rows
    warning: str = ""

    def must_save(self, reached: Position, is_reset: bool, has_void_rows: bool) -> bool:
        """Whether the start has led to something that no later owner could work out."""
        has_moved = reached.offset != self.cursor.output_offset
        return is_reset or has_void_rows or self.saves_all or has_moved


def plan_start(found: Found) -> Plan:
    """Weighs the changelog's cursor against the group's offset."""
    plan = _starting_point(found)
    return plan._replace(
        is_afresh=not (found.saved or plan.rebuilt_to),
        to_complete=found.torn if found.saved else (),
        saves_all=bool(found.torn or plan.rebuilt_to or found.has_stale_estimates),
    )


def _starting_point(found: Found) -> Plan:
    cursor, committed, changelog_id = found.saved, found.committed, found.changelog_id
    mark, where = read_mark(committed.metadata) if committed else None, describe(found.partition)
    if cursor is None and mark and changelog_id and mark.changelog_id == changelog_id:
        # Nobody deleted the changelog: Kafka has lost all of it, or all its cursors.
        cursor = Cursor(mark.origin, mark.origin, topic_id=mark.topic_id, origin=mark.origin)
    if cursor is None:
        offset = committed.offset if committed else found.first_offset
        at = Position(offset, mark.epoch, mark.topic_id) if mark else Position(offset)
        commits = mark.commits if mark else 0
        cursor = Cursor(0, 0, changelog_id=changelog_id, commits=commits, origin=offset)
        warning = f"{where} has no saved state, so its keys start afresh." if mark else ""
        return Plan(cursor.with_checkpoint(at).with_output(at), at, warning=warning)
    cursor = cursor.read_from(changelog_id)
    if committed and mark and mark.changelog_id == changelog_id and mark.commits > cursor.commits:
        warning = (
            f"The changelog of {where} has lost its last {mark.commits - cursor.commits} commits."
            " Their state is rebuilt from the topic, and nothing is published twice."
        )
        published = Position(committed.offset, mark.epoch, mark.topic_id)
        cursor = replace(cursor, held_from=read_held_from(committed.metadata))
        return Plan(cursor, published, rebuilt_to=mark.commits, warning=warning)
    if committed is None or is_ours(committed.metadata):
        return Plan(cursor, cursor.output)
    # In a topic that was made anew, or has lost its end, fewer records have been counted.
    if committed.offset < min(found.counted, cursor.checkpoint_offset):
        raise ShiftwatchError(
            f"The group's offset in {where} was reset to {committed.offset}, but"
            f" the trackers have already counted all up to {found.counted}, and would count those"
            " events twice. To read the topic again, choose a new `app`. To go on from"
            f" {found.counted}, run `kafka-consumer-groups --delete --group {found.group}`."
        )
    return Plan(cursor, cursor.output, skip_to=committed.offset)
