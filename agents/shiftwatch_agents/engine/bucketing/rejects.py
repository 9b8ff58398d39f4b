"""The share of records that a monitor rejects, watched as a rate of its own."""

import msgspec
import numpy as np

from shiftwatch_agents.engine.columns.events import Events
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import NO_TIME
from shiftwatch_agents.engine.extract import Extracted
from shiftwatch_agents.engine.incidents.records import IncidentDetail, IncidentRecord
from shiftwatch_agents.engine.incidents.settings import IncidentsConfig
from shiftwatch_agents.engine.kinds import RATE
from shiftwatch_agents.engine.monitor import Monitor, MonitorConfig

_SCOPE = {"records": "rejected"}


def rejects_monitor(monitor: Monitor) -> Monitor:
    """Its name is the subject of its incidents' summaries."""
    given = monitor.config.incidents
    settings = given if isinstance(given, IncidentsConfig) else IncidentsConfig()
    rises = msgspec.structs.replace(settings, by=[], direction="up", min_change=0, quantile=None)
    config = MonitorConfig(kind=RATE.name, value="rejected", out_of="all", key=[], incidents=rises)
    return Monitor(f"Records rejected by {monitor.name}", config)


def count_rejects(found: Extracted, bucket: int, time_before: int) -> np.ndarray:
    """Columns of a bucket's start, rejects and records. One without a time gets the last one's."""
    used, rejected = found.events.times // bucket, np.zeros(0, np.int64)
    if found.rejections:
        times = np.append(time_before, found.row_times)
        latest_timed = np.maximum.accumulate(np.arange(len(times)) * (times != NO_TIME))
        times = times[latest_timed[[each.position + 1 for each in found.rejections]]]
        rejected = times[times != NO_TIME] // bucket
    runs = np.flatnonzero(np.diff(used, prepend=NO_TIME) != 0)
    starts = np.concatenate([used[runs], rejected]) * bucket
    counts = np.repeat([0, 1], [len(runs), len(rejected)])
    totals = np.concatenate([np.diff(runs, append=len(used)), np.ones_like(rejected)])
    return np.array([starts, counts, totals])


def as_events(counted: list[np.ndarray]) -> Extracted:
    """What `count_rejects` gave, as the events of `rejects_monitor`."""
    starts, counts, totals = np.hstack(counted)
    keys = StringColumn.blank(len(starts))
    events = Events(keys, counts.astype(float), starts, totals=totals.astype(float))
    return Extracted(events, np.arange(len(starts)), [], starts, [])


def as_record_of(monitor: str, record: IncidentRecord) -> IncidentRecord:
    """It goes out under the monitor's own name, so that it reaches the same people."""
    return msgspec.structs.replace(record, monitor=monitor, scopes=[_SCOPE], keys=0, top_keys=[])


def as_detail_of(monitor: str, detail: IncidentDetail) -> IncidentDetail:
    """The same for the page."""
    incident = as_record_of(monitor, detail.incident)
    return msgspec.structs.replace(detail, incident=incident, candidates=[])
