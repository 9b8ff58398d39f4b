"""Both ends of one monitor's incidents: those of its own values, and those of its rejects."""

from typing import NamedTuple

import msgspec
import numpy as np

from shiftwatch_agents.engine.bucketing import rejects
from shiftwatch_agents.engine.extract import Extracted
from shiftwatch_agents.engine.incidents.records import (
    IncidentDetail,
    IncidentRecord,
    IncidentStatus,
)
from shiftwatch_agents.engine.incidents.sums.open_buckets import Crowds
from shiftwatch_agents.engine.incidents.sums.summer import Summer
from shiftwatch_agents.engine.incidents.tracker import IncidentTracker
from shiftwatch_agents.engine.monitor import Monitor


class Part(NamedTuple):
    """Sums that fit in one Kafka record."""

    of_rejects: bool
    sums: bytes


def bucket_of(monitor: Monitor) -> int:
    """The length of its buckets."""
    assert monitor.incidents
    return monitor.incidents.bucket


class MonitorSums:
    """Adds up what a monitor makes of some batches."""

    def __init__(self, monitor: Monitor, crowds: Crowds | None = None) -> None:
        self._bucket, self._values = bucket_of(monitor), Summer(monitor, crowds)
        self._rejects = Summer(rejects.rejects_monitor(monitor))
        self._counted: list[np.ndarray] = []

    def add(self, found: Extracted, time_before: int) -> None:
        """`time_before` dates the rejected records at the batch's start that have no time."""
        self._values.add(found)
        self._counted.append(rejects.count_rejects(found, self._bucket, time_before))

    def take(self) -> list[Part]:
        """All that was added since the last call."""
        if self._counted:
            self._rejects.add(rejects.as_events(self._counted))
            self._counted = []
        own = [Part(False, sums) for sums in self._values.take()]
        return own + [Part(True, sums) for sums in self._rejects.take()]


class MonitorIncidents:
    """Judges a monitor's buckets. It is an `IncidentView`."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor, self.bucket = monitor, bucket_of(monitor)
        self.values = IncidentTracker(monitor)
        self._rejects = IncidentTracker(rejects.rejects_monitor(monitor))

    def receive(self, part: Part) -> None:
        """Takes sums, in any order."""
        (self._rejects if part.of_rejects else self.values).receive(part.sums)

    def close(self, until: int) -> list[IncidentRecord]:
        """Judges the buckets that end by `until`."""
        records = self.values.close(until) + self._as_own(self._rejects.close(until))
        return sorted(records, key=lambda record: record.at)

    def status(self) -> IncidentStatus:
        """What is open, and how far it has come."""
        own = self.values.status()
        return msgspec.structs.replace(
            own, open=own.open + self._as_own(self._rejects.status().open)
        )

    def details(self) -> list[IncidentDetail]:
        """The open and the recent incidents."""
        others = (rejects.as_detail_of(self.monitor.name, each) for each in self._rejects.details())
        return [*self.values.details(), *others]

    def describe_cap(self) -> str:
        """What to tell a user once there are events over the cap."""
        fields = " and ".join(map(repr, self.values.capped_fields)) or "its `by` fields"
        return (
            f"{self.monitor.name} has too many values of {fields} to tell them all apart. The other"
            " events still count in wider scopes. If that field is an id, take it out of `by`."
        )

    def save(self) -> tuple[bytes, bytes]:
        """All of its state."""
        return self.values.save(), self._rejects.save()

    def restore(self, saved: tuple[bytes, bytes]) -> None:
        """Takes back what `save` gave."""
        self.values.restore(saved[0])
        self._rejects.restore(saved[1])

    def _as_own(self, records: list[IncidentRecord]) -> list[IncidentRecord]:
        return [rejects.as_record_of(self.monitor.name, record) for record in records]
