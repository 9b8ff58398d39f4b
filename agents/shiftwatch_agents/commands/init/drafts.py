"""A monitor that is not yet written, and the rows that it is chosen from."""

from typing import NamedTuple

import numpy as np

from shiftwatch_agents.commands.init.fields import Field, Settings
from shiftwatch_agents.commands.init.grouping import Grouping
from shiftwatch_agents.engine.kinds import Kind

MOST_MONITORS = 24


class Rows(NamedTuple):
    """Those of the sample that pass `where`."""

    fields: list[Field]
    times: np.ndarray
    partitions: np.ndarray
    is_whole: bool
    keys: Field | None  # the records' own
    where: Settings

    def take(self, is_kept: np.ndarray, where: Settings) -> "Rows":
        rows = np.flatnonzero(is_kept)
        fields, keys = [each.take(rows) for each in self.fields], self.keys and self.keys.take(rows)
        times, partitions = self.times[rows], self.partitions[rows]
        return Rows(fields, times, partitions, self.is_whole, keys, self.where | where)


class Draft(NamedTuple):
    name: str
    comment: str
    kind: Kind
    settings: Settings  # of its value
    rows: Rows
    grouping: Grouping
    bucket: int
    incidents: Settings | None = {}  # besides `by` and `bucket`

    @property
    def where(self) -> Settings:
        return self.rows.where | self.settings.get("where", {})

    @property
    def fields(self) -> list[str]:
        key, by, _ = self.grouping
        groups = [each.name for each in (key, *by) if each]
        return [
            self.settings.get("value", ""),
            self.settings.get("out_of", ""),
            *self.where,
            *groups,
        ]

    @property
    def has_changes(self) -> bool:
        return self.kind.has_changes and not self.settings.get("counter")

    def without_incidents(self) -> "Draft":
        return self._replace(incidents=None)
