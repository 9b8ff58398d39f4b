"""Where a task stands, as its changelog stores it."""

from typing import Any, Self

import msgspec
from msgspec.structs import replace

from shiftwatch_agents.kafka.positions import Position
from shiftwatch_agents.kafka.protocol import NO_EPOCH
from shiftwatch_agents.worker.state.key_caps import Caps

_STORED_NAMES = {"checkpoint_offset": "saved", "output_offset": "emitted", "stage": "lane"}


class Cursor(msgspec.Struct, frozen=True, omit_defaults=True, rename=_STORED_NAMES):
    """Each of a task's transactions holds one, after the state that it speaks of."""

    checkpoint_offset: int  # the state holds all records before this offset
    output_offset: int  # the outputs of all records before this offset are out
    parts: int = 0
    caps: Caps = {}  # in force since the checkpoint
    stage: Any = None  # the stage's own cursor, as of `output_offset`
    checkpoint_epoch: int = NO_EPOCH
    output_epoch: int = NO_EPOCH
    topic_id: str = ""
    changelog_id: str = ""  # in another one, the cursor is a copy, and its id and epochs are void
    commits: int = 0  # the group's offset counts them too, which shows a changelog's lost end
    origin: int = 0  # the state holds no record before this offset
    first_part: int = 0
    held_from: int | None = None  # the stage still owes something for the records from here on

    @property
    def part_numbers(self) -> range:
        return range(self.first_part, self.first_part + self.parts)

    @property
    def checkpoint(self) -> Position:
        return Position(self.checkpoint_offset, self.checkpoint_epoch, self.topic_id)

    @property
    def output(self) -> Position:
        return Position(self.output_offset, self.output_epoch, self.topic_id)

    def with_checkpoint(self, at: Position) -> Self:
        return replace(self, checkpoint_offset=at.offset, checkpoint_epoch=at.epoch)

    def with_output(self, at: Position) -> Self:
        return replace(self, output_offset=at.offset, output_epoch=at.epoch, topic_id=at.topic_id)

    def with_parts(self, numbers: range) -> Self:
        return replace(self, first_part=numbers.start, parts=len(numbers))

    def with_commits(self, commits: int) -> Self:
        return replace(self, commits=commits)

    def reset_to(self, at: Position) -> Self:
        """A new topic, or a cut one, may go on from before the origin."""
        return replace(self, origin=min(self.origin, at.offset))

    def read_from(self, changelog_id: str) -> Self:
        """As it holds, given the id of the changelog in which it was found."""
        if self.changelog_id in ("", changelog_id):
            return replace(self, changelog_id=changelog_id)
        void = {"checkpoint_epoch": NO_EPOCH, "output_epoch": NO_EPOCH, "topic_id": ""}
        return replace(self, changelog_id=changelog_id, **void)
