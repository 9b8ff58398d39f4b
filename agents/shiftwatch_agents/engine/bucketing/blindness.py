"""The three ways in which a monitor goes blind. Each is watched by a monitor of its own.

| Records are | That monitor is | Its time is |
|---|---|---|
| rejected | The share of the records that are | Event time |
| late | The share that no allowed wait would have covered | The wall clock's, which never stalls |
| missing | A volume: how much of each bucket had records | Event time |

So what is usual, such as a quiet night or one host's slow clock, is learnt as for any monitor.
"""

from datetime import datetime
from typing import Any

import numpy as np
from msgspec.structs import replace

from shiftwatch_agents.engine.bucketing.counts import ROW
from shiftwatch_agents.engine.columns.events import Events
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import SECOND, describe_span
from shiftwatch_agents.engine.extract import Extracted
from shiftwatch_agents.engine.incidents.records import Chart, IncidentDetail, IncidentRecord, Mark
from shiftwatch_agents.engine.incidents.settings import IncidentsConfig, LimitConfig
from shiftwatch_agents.engine.incidents.sums.measure import Measure
from shiftwatch_agents.engine.incidents.sums.summer import Summer, decoded
from shiftwatch_agents.engine.incidents.tracker import IncidentTracker
from shiftwatch_agents.engine.kinds import RATE
from shiftwatch_agents.engine.kinds.volume import Volume
from shiftwatch_agents.engine.monitor import Monitor, MonitorConfig

_FIELD = "records"
_LONGEST_LATE_BUCKET = 60 * SECOND
_MOST_LATE, _MOST_MISSING = "50%", "90%"
_FULL_BUCKET = 40  # records, if they are spread over it; none of them is then no chance
_MISSING_ENDS = {
    "recovered": "are back after {}",
    "new_normal": "are still missing. After {}, that now counts as usual",
    "not_a_fault": "were missing for {}, which was marked as no fault",
}


class Watch:
    """One way to go blind. Its incidents go out under the monitor's name, to the same people."""

    def __init__(self, owner: str, cause: str, derived: Monitor) -> None:
        assert derived.incidents
        self.tracker, self.settings = IncidentTracker(derived), derived.incidents
        self._owner, self._scopes, self._summer = owner, [{_FIELD: cause}], Summer(derived)

    def add(self, times: np.ndarray, values: np.ndarray, out_of: np.ndarray | None = None) -> None:
        """Takes counts, in any order."""
        totals = None if out_of is None else out_of.astype(float)
        times, keys = np.ascontiguousarray(times), StringColumn.blank(len(times))
        events = Events(keys, values.astype(float), times, totals=totals)
        self._summer.add(Extracted(events, np.arange(len(times)), [], times, []))
        for part in self._summer.take():
            self.tracker.receive(part)

    def close(self, until: int) -> list[IncidentRecord]:
        """Judges the buckets that end by `until`."""
        return [self._as_own(each) for each in self.tracker.close(until)]

    def mark(self, id_: str, mark: Mark) -> list[IncidentRecord]:
        """As a tracker's."""
        return [self._as_own(each) for each in self.tracker.mark(id_, mark)]

    def unmark(self, id_: str) -> None:
        """As a tracker's."""
        self.tracker.unmark(id_)

    def open(self) -> list[IncidentRecord]:
        """Each one's latest record."""
        return [self._as_own(each) for each in self.tracker.status().open]

    def details(self) -> list[IncidentDetail]:
        """The open and the recent incidents."""
        own = self._as_own
        return [
            IncidentDetail(own(each.incident), each.chart, [], each.latest and own(each.latest))
            for each in self.tracker.details()
        ]

    def _as_own(self, record: IncidentRecord) -> IncidentRecord:
        return replace(
            record, monitor=self._owner, scopes=self._scopes, keys=0, top_keys=[], parts=[]
        )


class MissingWatch(Watch):
    """It counts records only up to a full bucket, so that it sees stops, and no other falls.

    Those counts would mislead a reader, so its incidents have no values and no chart.
    """

    def __init__(self, owner: Monitor) -> None:
        settings = _settings(owner, direction="down", min_change=_MOST_MISSING)
        config = MonitorConfig(kind=Volume.name, key=[], incidents=settings)
        super().__init__(owner.name, "missing", Monitor(f"Records of {owner.name}", config))

    def add_rows(self, rows: np.ndarray, gaps: np.ndarray) -> None:
        """`gaps` are the times since the row before each."""
        bucket = self.settings.bucket
        most = np.ceil(_FULL_BUCKET * np.clip(gaps, SECOND, bucket) / bucket)
        self.add(rows["time"], np.minimum(rows["records"], most))

    def details(self) -> list[IncidentDetail]:
        return [replace(each, chart=Chart([], [], [], [], [])) for each in super().details()]

    def _as_own(self, record: IncidentRecord) -> IncidentRecord:
        started = datetime.fromisoformat(record.started_at)
        local = started.astimezone(self.settings.timezone)
        summary = f"The records of {self._owner} are missing, since {local:%Y-%m-%d %H:%M %Z}."
        if record.ended_at and record.outcome:
            span = (datetime.fromisoformat(record.ended_at) - started).total_seconds() * SECOND
            ending = _MISSING_ENDS[record.outcome].format(describe_span(span))
            summary = f"The records of {self._owner} {ending}."
        return replace(
            super()._as_own(record), observed=None, expected=None, summary=summary,
            severity="critical", excess=None,
        )  # fmt: skip


def rejects_watch(owner: Monitor) -> Watch:
    """A surge of rejected records."""
    return Watch(owner.name, "rejected", _rejects_monitor(owner))


def late_watch(owner: Monitor) -> Watch:
    """A surge of late records; or most of them, even from the start."""
    assert owner.incidents
    milliseconds = min(owner.incidents.bucket, _LONGEST_LATE_BUCKET) // 1000
    limit = LimitConfig(above=_MOST_LATE, span=f"{2 * milliseconds}ms")
    settings = _settings(owner, bucket=f"{milliseconds}ms", limit=limit)
    return Watch(owner.name, "late", _share(f"Records too late for {owner.name}", "late", settings))


def cause_of(incident: IncidentRecord) -> str | None:
    """Missing, late or rejected, if it is an incident of blindness."""
    cause = incident.scopes[0].get(_FIELD) if incident.scopes else None
    return cause if cause in ("missing", "late", "rejected") else None


def rows_of_former_sums(owner: Monitor, sums: bytes) -> np.ndarray:
    """Counts, from the sums of rejects that senders once sent in their place."""
    cells, measure = decoded(sums), Measure(_rejects_monitor(owner))
    rows = np.empty(len(cells), ROW)
    rows["time"] = list(map(measure.settings.calendar.start_of, cells.bucket.tolist()))
    rows["rejects"], rows["records"] = np.rint(measure.floats(cells))
    return rows


def _rejects_monitor(owner: Monitor) -> Monitor:
    return _share(f"Records rejected by {owner.name}", "rejected", _settings(owner))


def _share(name: str, value: str, settings: IncidentsConfig) -> Monitor:
    """The name is the subject of its incidents' summaries."""
    config = MonitorConfig(kind=RATE.name, value=value, out_of="all", key=[], incidents=settings)
    return Monitor(name, config)


def _settings(owner: Monitor, **others: Any) -> IncidentsConfig:
    """The owner's bucket, budget and calendar, but nothing that is about its values."""
    given = owner.config.incidents
    settings = given if isinstance(given, IncidentsConfig) else IncidentsConfig()
    plain = {"direction": "up", "min_change": 0, "quantile": None, "limit": None}
    return replace(settings, by=[], examples=[], **plain | others)
