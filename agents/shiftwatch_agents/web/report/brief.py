"""Cuts records down to what a chart can show, to keep the report small."""

import math
from collections.abc import Collection
from typing import Any

import msgspec
import numpy as np

from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.tracking.key_index import NO_ROW
from shiftwatch_agents.engine.tracking.outputs import ChangeRecord
from shiftwatch_agents.engine.tracking.trackers import Trackers
from shiftwatch_agents.web.history import Line, Recorder, key_spellings

_MOST_MOVED, _MOST_LINES = 3, 8
_STEPS = 5000  # between a line's lowest and highest estimate


def brief_change(record: ChangeRecord, drawn: Collection[str] = ()) -> ChangeRecord:
    """For a mix, only the categories that the sentence names, and those that are `drawn`."""
    if not (isinstance(record.before, dict) and isinstance(record.after, dict)):
        return record
    moved = record.evidence["moved"][:_MOST_MOVED]
    kept = [name for name in record.after if name in moved or name in drawn]
    return msgspec.structs.replace(
        record,
        before={name: record.before[name] for name in kept},
        after={name: record.after[name] for name in kept},
        evidence=record.evidence | {"moved": moved},
    )


def brief_key(trackers: Trackers, key: str, changes: list[ChangeRecord]) -> dict[str, Any]:
    """As /api/key has it, with its changes. Of a key that has expired, only those are left."""
    rows = trackers.index.rows(StringColumn.of(key_spellings(key)))
    rows = rows[rows != NO_ROW][:1]
    if not len(rows):
        return {
            "monitor": trackers.monitor.name,
            "key": key,
            "changes": [*map(brief_change, changes)],
        }
    observer, (latest,) = trackers.observer, trackers.estimates(rows)
    series = observer.series(trackers, int(rows[0])) if isinstance(observer, Recorder) else None
    drawn = _most_moved([latest.estimate, *(change.before for change in changes)])
    if series:
        lines = sorted(
            series.lines, key=lambda e: (e.category not in drawn, -np.nanmax(e.estimate))
        )
        series.lines = [_rounded(line) for line in lines[:_MOST_LINES]]
    briefs = [brief_change(change, drawn) for change in changes]
    return msgspec.structs.asdict(latest) | {"history": series, "changes": briefs}


def _most_moved(estimates: list[Any]) -> list[str]:
    """The categories whose shares differ most between these."""
    mixes = [each for each in estimates if isinstance(each, dict)]
    spreads = {
        name: np.ptp([mix.get(name, 0) for mix in mixes]) for mix in mixes[:1] for name in mix
    }
    return sorted(filter(spreads.get, spreads), key=lambda name: -spreads[name])[:_MOST_LINES]


def _rounded(line: Line) -> Line:
    known = np.array([value for value in line.estimate if math.isfinite(value)])
    step = min(np.ptp(known), np.median(np.abs(known))) / _STEPS
    if not step > 0:
        return line
    decimals = -math.floor(math.log10(step))
    parts = (line.estimate, line.low, line.high)
    return Line(line.category, *([round(value, decimals) for value in part] for part in parts))
