"""The metadata that a task commits with the group's offset.

It tells the worker's own commits from an operator's reset, and shows other workers' senders how far
this one has come.
"""

import msgspec

from shiftwatch_agents.engine.merge.wire import Watermark

_PREFIX = "shiftwatch "


def write_metadata(watermark: Watermark | None) -> str:
    """The metadata for an offset; with the task's watermark, if it has one."""
    return _PREFIX + msgspec.json.encode(watermark).decode()


def is_ours(metadata: str) -> bool:
    """Whether a worker committed the offset, and not an operator."""
    return metadata.startswith(_PREFIX)


def read_watermark(metadata: str) -> Watermark | None:
    """The watermark in an offset's metadata, if there is one."""
    try:
        return msgspec.json.decode(metadata.removeprefix(_PREFIX), type=Watermark | None)
    except msgspec.DecodeError:
        return None
