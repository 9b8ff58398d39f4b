"""Changes as a table for the terminal."""

import unicodedata
from collections.abc import Iterator, Sequence
from typing import Any

from shiftwatch_agents.engine.columns.times import SECOND, describe_span
from shiftwatch_agents.engine.kinds import kind_named
from shiftwatch_agents.engine.printable import printable
from shiftwatch_agents.engine.tracking.outputs import ChangeRecord
from shiftwatch_agents.engine.tracking.sentences import describe_move

_WIDEST = 40  # a longer cell pushes its own row aside, not the whole column
_MOST_CATEGORIES = 3


def change_table(records: Sequence[ChangeRecord]) -> Iterator[str]:
    timed = any(record.detected_at for record in records)
    columns = {
        "detected (UTC)": [_moment(record.detected_at) for record in records] if timed else [],
        "started": [_start(record) for record in records],
        "event": [f"{record.events:,}" for record in records],
        "monitor": [record.monitor for record in records],
        "key": [record.key for record in records],
        "change": [_what(record) for record in records],
    }
    if len(set(columns["monitor"])) == 1:
        del columns["monitor"]
    shown = [[name, *map(printable, cells)] for name, cells in columns.items() if any(cells)]
    widths = [min(max(map(_width, cells)), _WIDEST) for cells in shown]
    for row in zip(*shown, strict=True):
        padded = (cell + " " * (w - _width(cell)) for cell, w in zip(row, widths, strict=True))
        yield "  ".join(padded).rstrip()


def _start(record: ChangeRecord) -> str:
    if record.started_at:
        return _moment(record.started_at)
    return f"{record.events - record.evidence['events_since_start'] + 1:,}"


def _moment(rfc3339: str | None) -> str:
    return (rfc3339 or "")[:19].replace("T", " ")


def _what(record: ChangeRecord) -> str:
    before: Any = record.before
    after: Any = record.after
    if record.type == "silence":
        return "fell silent"
    if record.type == "return":
        return f"back after {describe_span(record.evidence['silent_seconds'] * SECOND)}"
    kind = kind_named(record.kind)
    if kind.has_categories:
        what = ", ".join(
            f"{category} {describe_move(kind, before[category], after[category])}"
            for category in record.evidence["moved"][:_MOST_CATEGORIES]
        )
    else:
        what = f"{record.direction} {describe_move(kind, before, after)}"
    return f"warning: {what}" if record.type == "warning" else what


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(each) in "WF" for each in text)
    return len(text) + wide - sum(bool(unicodedata.combining(each)) for each in text)
