"""Cuts records down to what a chart can show, to keep the report small."""

import math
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


def brief_change(record: ChangeRecord) -> ChangeRecord:
    """For a mix, only the categories that the sentence names."""
    if not (isinstance(record.before, dict) and isinstance(record.after, dict)):
        return record
    moved = record.evidence["moved"][:_MOST_MOVED]
    return msgspec.structs.replace(
        record,
        before={name: record.before[name] for name in moved},
        after={name: record.after[name] for name in moved},
        evidence=record.evidence | {"moved": moved},
    )


def brief_key(trackers: Trackers, key: str) -> dict[str, Any]:
    """As /api/key has it. Of a key that has expired, only the name is left."""
    rows = trackers.index.rows(StringColumn.of(key_spellings(key)))
    rows = rows[rows != NO_ROW][:1]
    if not len(rows):
        return {"monitor": trackers.monitor.name, "key": key}
    observer = trackers.observer
    series = observer.series(trackers, int(rows[0])) if isinstance(observer, Recorder) else None
    if series:
        lines = sorted(series.lines, key=lambda line: -np.nanmax(line.estimate))
        series.lines = [_rounded(line) for line in lines[:_MOST_LINES]]
    return msgspec.structs.asdict(trackers.estimates(rows)[0]) | {"history": series}


def _rounded(line: Line) -> Line:
    known = np.array([value for value in line.estimate if math.isfinite(value)])
    step = min(np.ptp(known), np.median(np.abs(known))) / _STEPS
    if not step > 0:
        return line
    decimals = -math.floor(math.log10(step))
    parts = (line.estimate, line.low, line.high)
    return Line(line.category, *([round(value, decimals) for value in part] for part in parts))
