"""The note that a shard commits with the group's offset.

It tells the worker's own commits from an operator's reset, and shows other workers' lanes how far
this one has come.
"""

import msgspec

from shiftwatch_agents.merge.wire import Progress

_MARK = "shiftwatch "


def write_note(progress: Progress | None) -> str:
    return _MARK + msgspec.json.encode(progress).decode()


def is_ours(note: str) -> bool:
    return note.startswith(_MARK)


def read_progress(note: str) -> Progress | None:
    try:
        return msgspec.json.decode(note.removeprefix(_MARK), type=Progress | None)
    except msgspec.DecodeError:
        return None
