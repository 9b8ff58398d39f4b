"""The gauges of incidents and problems, read from the worker at each scrape."""

from collections.abc import Callable, Iterator, Mapping
from typing import get_args

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from shiftwatch_agents.engine.columns.times import SECOND, time_of
from shiftwatch_agents.engine.incidents.records import IncidentRecord, IncidentView, Scope, Severity
from shiftwatch_agents.engine.phrases import pairs
from shiftwatch_agents.engine.printable import printable
from shiftwatch_agents.engine.problems.records import ProblemRecord, ProblemView

_MOST_NAMED = 10  # of one monitor's open incidents, and of the open problems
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
                judged.add_metric(labels, time_of(status.judged_until) / SECOND)
            for each in sorted(status.open, key=_critical_and_oldest_first)[:_MOST_NAMED]:
                own = [each.id, _place(each.scopes[0]), each.severity]
                started.add_metric([*labels, *own], time_of(each.started_at) / SECOND)
        yield from gauges


class ProblemGauges(Collector):
    """Likewise, only the worker that has the app's problems has their series."""

    def __init__(self, app: str, view: Callable[[], ProblemView | None]) -> None:
        self._app, self._view = app, view

    def collect(self) -> Iterator[GaugeMetricFamily]:
        opened = GaugeMetricFamily(
            "shiftwatch_problems_open", "Problems that are open.", labels=["app", "severity"]
        )
        started = GaugeMetricFamily(
            "shiftwatch_problem_started_seconds",
            "When each open problem began, with its likeliest cause.",
            labels=["app", "id", "severity", "scope", "deploy"],
        )
        if view := self._view():
            problems = sorted(view.open(), key=_critical_and_oldest_first)
            for severity in get_args(Severity):
                count = sum(each.severity == severity for each in problems)
                opened.add_metric([self._app, severity], count)
            for each in problems[:_MOST_NAMED]:
                cause = each.causes[0]
                blamed = [_place(cause.scope), _label(cause.deploy.name) if cause.deploy else ""]
                labels = [self._app, each.id, each.severity, *blamed]
                started.add_metric(labels, time_of(each.started_at) / SECOND)
        yield from (opened, started)


def _critical_and_oldest_first(record: IncidentRecord | ProblemRecord) -> tuple[bool, str]:
    return record.severity != "critical", record.opened_at


def _place(scope: Scope) -> str:
    return _label(pairs(scope)) or "all"


def _label(text: str) -> str:
    return printable(text)[:_LONGEST_LABEL]
