"""Changes as a table for the terminal."""

from collections.abc import Iterator, Sequence
from typing import Any

from shiftwatch_agents.commands.cli.printing import aligned
from shiftwatch_agents.engine.columns.times import SECOND, describe_span
from shiftwatch_agents.engine.kinds import kind_named
from shiftwatch_agents.engine.phrases import moment
from shiftwatch_agents.engine.tracking.outputs import ChangeRecord
from shiftwatch_agents.engine.tracking.sentences import describe_move, describe_shift


def change_table(records: Sequence[ChangeRecord]) -> Iterator[str]:
    timed = any(record.detected_at for record in records)
    columns = {
        "detected (UTC)": [moment(record.detected_at) for record in records] if timed else [],
        "started": [_start(record) for record in records],
        "event": [f"{record.events:,}" for record in records],
        "monitor": [record.monitor for record in records],
        "key": [record.key for record in records],
        "change": [_what(record) for record in records],
    }
    return aligned(columns)


def _start(record: ChangeRecord) -> str:
    if record.started_at:
        return moment(record.started_at)
    return f"{record.events - record.evidence['events_since_start'] + 1:,}"


def _what(record: ChangeRecord) -> str:
    before: Any = record.before
    after: Any = record.after
    if record.type == "silence":
        return "fell silent"
    if record.type == "return":
        return f"back after {describe_span(record.evidence['silent_seconds'] * SECOND)}"
    kind = kind_named(record.kind)
    if kind.has_categories:
        what = describe_shift(kind, before, after, record.evidence["moved"])
    else:
        what = f"{record.direction} {describe_move(kind, before, after)}"
    return f"warning: {what}" if record.type == "warning" else what
