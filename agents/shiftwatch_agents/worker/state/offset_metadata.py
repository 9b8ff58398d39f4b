"""The metadata that a task commits with the group's offset.

It tells the worker's own commits from an operator's reset, and shows other workers' senders how far
this one has come. With the offset, it is also a second copy of how far the outputs have come.
"""

from typing import NamedTuple

import msgspec

from shiftwatch_agents.engine.merge.wire import Watermark
from shiftwatch_agents.worker.state.cursor import Cursor

_PREFIX = "shiftwatch "


class Mark(NamedTuple):
    """What a cursor says besides its output offset."""

    commits: int
    changelog_id: str  # tells a changelog that was cut to nothing from a deleted one
    epoch: int
    topic_id: str
    origin: int = 0


class _Marked(msgspec.Struct):
    at: Mark


class _Held(msgspec.Struct):
    held_from: int | None = None


def write_metadata(watermark: Watermark | None) -> str:
    """The metadata for an offset; with the task's watermark, if it has one."""
    return _PREFIX + msgspec.json.encode(watermark).decode()


def with_mark(metadata: str, cursor: Cursor) -> str:
    """`metadata`, with the mark of `cursor` added."""
    fields = msgspec.json.decode(metadata.removeprefix(_PREFIX)) or {}
    mark = Mark(
        cursor.commits, cursor.changelog_id, cursor.output_epoch, cursor.topic_id, cursor.origin
    )
    held = {} if cursor.held_from is None else {"held_from": cursor.held_from}
    return _PREFIX + msgspec.json.encode({**fields, "at": mark, **held}).decode()


def is_ours(metadata: str) -> bool:
    """Whether a worker committed the offset, and not an operator."""
    return metadata.startswith(_PREFIX)


def read_watermark(metadata: str) -> Watermark | None:
    """The watermark in an offset's metadata, if there is one."""
    try:
        return msgspec.json.decode(metadata.removeprefix(_PREFIX), type=Watermark | None)
    except msgspec.DecodeError:
        return None


def read_held_from(metadata: str) -> int | None:
    """The cursor's `held_from`, in metadata that has a mark."""
    return msgspec.json.decode(metadata.removeprefix(_PREFIX), type=_Held).held_from


def read_mark(metadata: str) -> Mark | None:
    """The mark in an offset's metadata, if there is one."""
    try:
        return msgspec.json.decode(metadata.removeprefix(_PREFIX), type=_Marked).at
    except msgspec.DecodeError:
        return None
