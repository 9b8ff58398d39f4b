"""The gauges of incidents, read from the worker at each scrape."""

from collections.abc import Callable, Iterator, Mapping
from datetime import datetime
from typing import get_args

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from shiftwatch_agents.engine.incidents.records import IncidentRecord, IncidentView, Severity
from shiftwatch_agents.engine.printable import printable

_MOST_NAMED = 10  # of one monitor's open incidents
_LONGEST_LABEL = 100
_GAUGES = {
    "incidents_open": ("Incidents that are open.",),
    # Apart from that one: a query for its `max` would otherwise get the larger part, not the sum.
    "incidents_open_by_severity": ("Incidents of each severity that are open.", "severity"),
    "incidents_learning": ("1 while a monitor has seen too little to open an incident.",),
    "incidents_judged_until_seconds": ("The end of the latest closed bucket, in event time.",),
    "incident_started_seconds": ("When each open incident began.", "id", "scope", "severity"),
}


class IncidentGauges(Collector):
    """Only the worker that judges a monitor has its series, so none counts twice."""

    def __init__(self, app: str, views: Callable[[], Mapping[str, IncidentView]]) -> None:
        self._app, self._views = app, views

    def collect(self) -> Iterator[GaugeMetricFamily]:
        opened, by_severity, learning, judged, started = gauges = [
            GaugeMetricFamily(f"shiftwatch_{name}", description, labels=["app", "monitor", *more])
            for name, (description, *more) in _GAUGES.items()
        ]
        for monitor, view in self._views().items():
            labels, status = [self._app, monitor], view.status()
            opened.add_metric(labels, len(status.open))
            for severity in get_args(Severity):
                count = sum(each.severity == severity for each in status.open)
                by_severity.add_metric([*labels, severity], count)
            learning.add_metric(labels, status.is_learning)
            if status.judged_until:
                judged.add_metric(labels, _seconds(status.judged_until))
            for each in sorted(status.open, key=_critical_and_oldest_first)[:_MOST_NAMED]:
                own = [each.id, _place(each), each.severity]
                started.add_metric([*labels, *own], _seconds(each.started_at))
        yield from gauges


def _critical_and_oldest_first(incident: IncidentRecord) -> tuple[bool, str]:
    return incident.severity != "critical", incident.opened_at


def _seconds(time: str) -> float:
    return datetime.fromisoformat(time).timestamp()


def _place(incident: IncidentRecord) -> str:
    named = ", ".join(f"{field}={value}" for field, value in incident.scopes[0].items())
    return printable(named)[:_LONGEST_LABEL] or "all"
