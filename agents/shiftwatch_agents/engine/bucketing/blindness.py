"""The share of records that a monitor rejects, watched as a rate of its own."""

import msgspec
import numpy as np

from shiftwatch_agents.engine.bucketing.counts import ROW
from shiftwatch_agents.engine.columns.events import Events
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.extract import Extracted
from shiftwatch_agents.engine.incidents.records import IncidentDetail, IncidentRecord
from shiftwatch_agents.engine.incidents.settings import IncidentsConfig
from shiftwatch_agents.engine.incidents.sums.measure import Measure
from shiftwatch_agents.engine.incidents.sums.summer import Summer, decoded
from shiftwatch_agents.engine.incidents.tracker import IncidentTracker
from shiftwatch_agents.engine.kinds import RATE
from shiftwatch_agents.engine.monitor import Monitor, MonitorConfig

_FIELD = "records"


class Watch:
    """One way to go blind. Its incidents go out under the monitor's name, to the same people."""

    def __init__(self, owner: str, cause: str, derived: Monitor) -> None:
        self.tracker, self._summer = IncidentTracker(derived), Summer(derived)
        self._owner, self._scopes = owner, [{_FIELD: cause}]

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

    def open(self) -> list[IncidentRecord]:
        """Each one's latest record."""
        return [self._as_own(each) for each in self.tracker.status().open]

    def details(self) -> list[IncidentDetail]:
        """The open and the recent incidents."""
        return [
            IncidentDetail(self._as_own(each.incident), each.chart, [])
            for each in self.tracker.details()
        ]

    def _as_own(self, record: IncidentRecord) -> IncidentRecord:
        return msgspec.structs.replace(
            record, monitor=self._owner, scopes=self._scopes, keys=0, top_keys=[]
        )


def cause_of(incident: IncidentRecord) -> str | None:
    """Missing, late or rejected, if it is an incident of blindness."""
    cause = incident.scopes[0].get(_FIELD) if incident.scopes else None
    return cause if cause in ("missing", "late", "rejected") else None


def rejects_monitor(monitor: Monitor) -> Monitor:
    """Its name is the subject of its incidents' summaries."""
    given = monitor.config.incidents
    settings = given if isinstance(given, IncidentsConfig) else IncidentsConfig()
    rises = msgspec.structs.replace(settings, by=[], direction="up", min_change=0, quantile=None)
    config = MonitorConfig(kind=RATE.name, value="rejected", out_of="all", key=[], incidents=rises)
    return Monitor(f"Records rejected by {monitor.name}", config)


def rows_of_former_sums(monitor: Monitor, sums: bytes) -> np.ndarray:
    """Counts, from the sums of `rejects_monitor` that senders once sent in their place."""
    cells, measure = decoded(sums), Measure(rejects_monitor(monitor))
    rows = np.empty(len(cells), ROW)
    rows["time"] = cells.bucket * measure.settings.bucket
    rows["rejects"], rows["records"] = np.rint(measure.floats(cells))
    return rows
