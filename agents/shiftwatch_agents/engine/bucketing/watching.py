"""One monitor's incidents: those of its own values, and those of its blindness."""

import msgspec
import numpy as np

from shiftwatch_agents.engine.bucketing import blindness, counts
from shiftwatch_agents.engine.bucketing.marks import MOST_MARKS, MarkRecord, Verdict, in_force
from shiftwatch_agents.engine.columns.times import EARLIEST, LATEST, NO_TIME, SECOND
from shiftwatch_agents.engine.incidents.records import (
    IncidentDetail,
    IncidentRecord,
    IncidentStatus,
    Mark,
)
from shiftwatch_agents.engine.incidents.tracker import IncidentTracker
from shiftwatch_agents.engine.monitor import Monitor

_MARKS: dict[Verdict, Mark] = {"not-a-fault": "not_a_fault", "new-normal": "new_normal"}


class Unfinished(msgspec.Struct):
    """What a file, or the topic that a monitor has left, had of a bucket that was still open."""

    rows: bytes
    sums: list[bytes]


class Flow(msgspec.Struct):
    """How a monitor's records have come."""

    rows: bytes = b""  # the counts of the open buckets, while it is saved
    closed: int = NO_TIME  # the end of the latest closed bucket
    last: int = NO_TIME  # the time of the latest records before that
    longest_gap: int = 0  # between two of those
    counted_since: int = 0  # by the wall clock
    arrived: int = 0  # records since then
    too_late: int = 0  # of those
    unfinished: dict[int, Unfinished] = {}  # by bucket
    inherited: int = NO_TIME  # records before this time are known from that file or topic
    is_at_seam: bool = False  # no bucket has closed since

    def see(self, times: np.ndarray) -> np.ndarray:
        """Takes those of the next closed buckets, in order. Returns the gap before each."""
        gaps = np.diff(times, prepend=times[0] if self.last == NO_TIME else self.last)
        self.last, self.longest_gap = int(times[-1]), int(gaps.max(initial=self.longest_gap))
        return gaps


def bucket_of(monitor: Monitor) -> int:
    """The length of its buckets."""
    assert monitor.incidents
    return monitor.incidents.bucket


class MonitorIncidents:
    """Judges a monitor's buckets. It is an `IncidentView`."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor, self.bucket = monitor, bucket_of(monitor)
        self.values, self.flow = IncidentTracker(monitor), Flow()
        self._rejects, self._late = blindness.rejects_watch(monitor), blindness.late_watch(monitor)
        self._missing = blindness.MissingWatch(monitor)
        self._watches = self._rejects, self._missing, self._late  # in the order of saving
        self._rows: list[np.ndarray] = []
        self.marks: list[MarkRecord] = []  # also those that were taken back

    def count(self, rows: np.ndarray, oldest: int = NO_TIME) -> None:
        """Takes counts of records, in any order. No bucket may wait for those before `oldest`."""
        flow = self.flow
        rows = rows[rows["time"] >= flow.inherited]
        self._rows.append(rows[rows["time"] >= flow.closed])
        flow.arrived += int(rows["records"].sum())
        flow.too_late += int(rows["records"][rows["time"] < min(oldest, flow.closed)].sum())

    def close(self, until: int, has_ended: bool = False) -> list[IncidentRecord]:
        """Judges the buckets that end by `until`. If the stream `has_ended`, nothing is missing."""
        calendar, flow = self._rejects.settings.calendar, self.flow
        end = calendar.start_of(calendar.bucket_of(min(until, LATEST)))
        if until < EARLIEST or end <= flow.closed:
            return []
        if flow.is_at_seam:
            self._bridge()
        self._finish(calendar.bucket_of(end))
        rows = counts.added_up(self._rows)
        cut = rows["time"].searchsorted(end)
        rows, self._rows, flow.closed = rows[:cut], [rows[cut:]], end
        if len(rows):
            self._rejects.add(rows["time"], rows["rejects"], rows["records"])
            self._missing.add_rows(rows, flow.see(rows["time"]))
        records = self.values.close(until) + self._rejects.close(until)
        records += [] if has_ended else self._missing.close(until)
        return sorted(records, key=lambda record: record.at)

    def leave_stream(self) -> None:
        """The next records are of another one, which may repeat any part of this one."""
        rows, flow = counts.added_up(self._rows), self.flow
        buckets = self._rejects.settings.calendar.buckets_of(rows["time"])
        sums, self._rows, flow.inherited = self.values.leave_stream(), [], flow.closed
        flow.is_at_seam = True
        for bucket in {*buckets.tolist(), *sums} - flow.unfinished.keys():
            own = rows[buckets == bucket].tobytes()
            flow.unfinished[bucket] = Unfinished(own, sums.get(bucket, []))

    def _bridge(self) -> None:
        """A long gap between the two streams is no outage: nobody has seen that time."""
        flow, times = self.flow, counts.added_up(self._rows)["time"]
        flow.is_at_seam = False
        if not len(times) or flow.last == NO_TIME:
            return
        first = self._rejects.settings.calendar.bucket_of(int(times[0]))
        earlier = b"".join(each.rows for at, each in flow.unfinished.items() if at <= first)
        if self._is_unheard_of(
            times[0] - np.frombuffer(earlier, counts.ROW)["time"].max(initial=flow.last)
        ):
            flow.unfinished, flow.last = {}, int(times[0])
            for tracker in self.values, self._rejects.tracker, self._missing.tracker:
                tracker.skip_to(first + 1)

    def _is_unheard_of(self, gap: int) -> bool:
        return gap > max(3 * self.bucket // 2, 2 * self.flow.longest_gap)

    def _finish(self, end: int) -> None:
        """Adds what the former stream had of the buckets before `end`, unless it came again."""
        for bucket in [each for each in self.flow.unfinished if each < end]:
            former, rows = self.flow.unfinished.pop(bucket), counts.added_up(self._rows)
            known = np.frombuffer(former.rows, counts.ROW)
            start = self._rejects.settings.calendar.start_of(bucket)
            is_again = (rows["time"] >= start) & (rows["time"] <= known["time"].max(initial=start))
            if 2 * rows["records"][is_again].sum() <= known["records"].sum():
                self._rows = [rows, known]
                for part in former.sums:
                    self.values.receive(part)

    def mark(self, id_: str, verdict: Verdict) -> list[IncidentRecord] | None:
        """As of the last closed bucket. None if it can do nothing: `REFUSALS` says why."""
        former = next((each for each in in_force(self.marks) if each.id == id_), None)
        if former and former.mark == verdict:
            return []
        mark, known = _MARKS.get(verdict), self.status().open
        if mark == "not_a_fault":
            known = [each.incident for each in self.details()]
        if not (about := next((e for e in known if e.id == id_), None) if mark else former):
            return None
        records = []
        for each in (self.values, *self._watches):
            each.unmark(id_)
            records += each.mark(id_, mark) if mark else []
        at = self.values.status().judged_until or about.at
        taken = MarkRecord(id_, verdict, at, self.monitor.name, (former or about).summary)
        self.marks = [*self.marks, taken][-MOST_MARKS:]
        return records

    def judge_lateness(self, now: int) -> list[IncidentRecord]:
        """All that came before this moment of the wall clock has been counted."""
        flow, bucket = self.flow, self._late.settings.bucket
        if now // bucket <= flow.counted_since // bucket:
            return []
        if flow.arrived and flow.counted_since:
            self._late.add(*np.array([[flow.counted_since], [flow.too_late], [flow.arrived]]))
        flow.counted_since, flow.arrived, flow.too_late = now, 0, 0
        return self._late.close(now)

    def silent_since(self, until: int) -> int | None:
        """The time of its last records, if none have come up to `until` for longer than usual."""
        self._rows, flow = [rows := counts.added_up(self._rows)], self.flow
        last = int(np.max(rows["time"], initial=flow.last, where=rows["time"] <= until)) + SECOND
        if flow.last == NO_TIME or until - last <= self.bucket:
            return None
        return last if self._is_unheard_of(until - last) or self._missing.open() else None

    def status(self) -> IncidentStatus:
        """What is open, and how far it has come."""
        own, others = self.values.status(), (each for w in self._watches for each in w.open())
        return msgspec.structs.replace(own, open=[*own.open, *others])

    def details(self) -> list[IncidentDetail]:
        """The open and the recent incidents."""
        return [*self.values.details(), *(each for w in self._watches for each in w.details())]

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
        return [self.values.save(), *(each.tracker.save() for each in self._watches)], flow

    def restore(self, trackers: list[bytes], flow: Flow) -> None:
        """Takes back what `save` gave."""
        self.values.restore(trackers[0])
        for watch, saved in zip(self._watches, trackers[1:], strict=False):  # once there was one
            watch.tracker.restore(saved)
        self._rows, self.flow = [np.frombuffer(flow.rows, counts.ROW)], flow
