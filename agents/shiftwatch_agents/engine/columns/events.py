"""The columns that go into the engine, and the events that one monitor makes of them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from shiftwatch_agents.engine.columns.points import Points
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.written_numbers import NumberStyle


@dataclass(frozen=True)
class Batch:
    """Consecutive records, or rows of a file."""

    size: int
    fields: Mapping[str, StringColumn]
    keys: StringColumn | None = None  # the records' own keys; without them, all rows are one series
    timestamps: np.ndarray | None = None  # the records' own times
    notes: Mapping[int, str] = field(default_factory=dict)  # why a record is UNDECODABLE
    # What the reader of a file has settled, by field.
    styles: Mapping[str, NumberStyle] = field(default_factory=dict)
    times: Mapping[str, np.ndarray] = field(default_factory=dict)
    # By monitor: the batch as it sees it, if it takes the records apart.
    views: Mapping[str, "Batch"] = field(default_factory=dict)
    records: np.ndarray | None = None  # in a view: the position of each row's record
    # What one monitor has worked out, for the next that needs the same.
    shared: dict[Hashable, Any] = field(default_factory=dict, init=False, compare=False)

    def view(self, monitor: str) -> "Batch":
        """The rows whose fields that monitor reads."""
        return self.views.get(monitor, self)

    def take(self, rows: np.ndarray, has_keys: bool) -> "Batch":
        """Some rows. A field is taken when it is first asked for."""
        keys = self.keys.take(rows) if has_keys and self.keys is not None else None
        places = enumerate(rows.tolist() if self.notes else ())
        notes = {at: self.notes[row] for at, row in places if row in self.notes}
        stamps = None if self.timestamps is None else self.timestamps.take(rows)
        return Batch(len(rows), _Taken(self.fields, rows), keys, stamps, notes, self.styles)


class _Taken(dict[str, StringColumn]):
    def __init__(self, whole: Mapping[str, StringColumn], rows: np.ndarray) -> None:
        self._whole, self._rows = whole, rows

    def __missing__(self, name: str) -> StringColumn:
        return self.setdefault(name, self._whole[name].take(self._rows))


class Rejection(NamedTuple):
    """Why a monitor cannot use the record at `position` in its batch."""

    position: int
    monitor: str
    reason: str  # one of extract.REASONS
    detail: str


@dataclass(frozen=True)
class Events:
    """One monitor's events, as columns."""

    keys: StringColumn
    values: np.ndarray  # floats; for a mix, indexes into `categories`
    times: np.ndarray
    categories: Sequence[str] = ()
    totals: np.ndarray | None = None  # with `out_of`: each value is a count out of these
    points: Points | None = None  # for metrics: what each event counts for

    def __len__(self) -> int:
        return len(self.values)

    def take(self, which: np.ndarray | slice) -> "Events":
        """The events that `which` selects."""
        totals = None if self.totals is None else self.totals[which]
        keys, points = self.keys.take(which), self.points and self.points.take(which)
        return Events(keys, self.values[which], self.times[which], self.categories, totals, points)

    @staticmethod
    def concatenate(parts: Sequence["Events"]) -> "Events":
        """Holds on to no key or category that its events do not use."""
        totals = [part.totals for part in parts if part.totals is not None]
        points = [part.points for part in parts if part.points]
        known: dict[str, int] = {}
        values = []
        for part in parts:
            if not part.categories:
                values.append(part.values)
                continue
            recoded = np.zeros(len(part.categories), np.int64)
            for code in np.flatnonzero(np.bincount(part.values)).tolist():
                recoded[code] = known.setdefault(part.categories[code], len(known))
            values.append(recoded[part.values])
        return Events(
            StringColumn.concatenate([part.keys for part in parts]),
            np.concatenate(values),
            np.concatenate([part.times for part in parts]),
            list(known),
            np.concatenate(totals) if totals else None,
            Points.concatenate(points) if points else None,
        )
