"""One monitor's incidents: those of its own values, and those of its blindness."""

import msgspec
import numpy as np

from shiftwatch_agents.engine.bucketing import blindness, counts
from shiftwatch_agents.engine.columns.times import NO_TIME, SECOND
from shiftwatch_agents.engine.incidents.records import (
    IncidentDetail,
    IncidentRecord,
    IncidentStatus,
)
from shiftwatch_agents.engine.incidents.tracker import IncidentTracker
from shiftwatch_agents.engine.monitor import Monitor


class Flow(msgspec.Struct):
    """How a monitor's records have come."""

    rows: bytes = b""  # the counts of the open buckets, while it is saved
    closed: int = NO_TIME  # the end of the latest closed bucket
    last: int = NO_TIME  # the time of the latest records before that
    longest_gap: int = 0  # between two of those

    def see(self, times: np.ndarray) -> None:
        """Takes those of the next closed buckets, in order."""
        gaps = np.diff(times, prepend=times[0] if self.last == NO_TIME else self.last)
        self.last, self.longest_gap = int(times[-1]), int(gaps.max(initial=self.longest_gap))


def bucket_of(monitor: Monitor) -> int:
    """The length of its buckets."""
    assert monitor.incidents
    return monitor.incidents.bucket


class MonitorIncidents:
    """Judges a monitor's buckets. It is an `IncidentView`."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor, self.bucket = monitor, bucket_of(monitor)
        self.values, self.flow = IncidentTracker(monitor), Flow()
        self._rejects = blindness.Watch(
            monitor.name, "rejected", blindness.rejects_monitor(monitor)
        )
        self._rows: list[np.ndarray] = []

    def count(self, rows: np.ndarray) -> None:
        """Takes the counts of records, in any order."""
        self._rows.append(rows[rows["time"] >= self.flow.closed])

    def close(self, until: int) -> list[IncidentRecord]:
        """Judges the buckets that end by `until`."""
        if (end := until // self.bucket * self.bucket) <= self.flow.closed:
            return []
        rows, flow = counts.added_up(self._rows), self.flow
        cut = rows["time"].searchsorted(end)
        rows, self._rows, flow.closed = rows[:cut], [rows[cut:]], end
        if len(rows):
            self._rejects.add(rows["time"], rows["rejects"], rows["records"])
            flow.see(rows["time"])
        records = self.values.close(until) + self._rejects.close(until)
        return sorted(records, key=lambda record: record.at)

    def silent_since(self, until: int) -> int | None:
        """The time of its last records, if none have come up to `until` for longer than usual."""
        self._rows, flow = [rows := counts.added_up(self._rows)], self.flow
        last = int(np.max(rows["time"], initial=flow.last, where=rows["time"] <= until)) + SECOND
        is_silent = until - last > max(3 * self.bucket // 2, 2 * flow.longest_gap)
        return last if is_silent and flow.last != NO_TIME else None

    def status(self) -> IncidentStatus:
        """What is open, and how far it has come."""
        own = self.values.status()
        return msgspec.structs.replace(own, open=own.open + self._rejects.open())

    def details(self) -> list[IncidentDetail]:
        """The open and the recent incidents."""
        return [*self.values.details(), *self._rejects.details()]

    def describe_cap(self) -> str:
        """What to tell a user once there are events over the cap."""
        fields = " and ".join(map(repr, self.values.capped_fields)) or "its `by` fields"
        return (
            f"{self.monitor.name} has too many values of {fields} to tell them all apart. The other"
            " events still count in wider scopes. If that field is an id, take it out of `by`."
        )

    def save(self) -> tuple[list[bytes], Flow]:
        """All of its state."""
        flow = msgspec.structs.replace(self.flow, rows=counts.added_up(self._rows).tobytes())
        return [self.values.save(), self._rejects.tracker.save()], flow

    def restore(self, trackers: list[bytes], flow: Flow) -> None:
        """Takes back what `save` gave."""
        self.values.restore(trackers[0])
        self._rejects.tracker.restore(trackers[1])
        self._rows, self.flow = [np.frombuffer(flow.rows, counts.ROW)], flow
