"""Incidents and problems as the page, the API and the report show them."""

from typing import Any

import msgspec

from shiftwatch_agents.engine.columns.times import time_of
from shiftwatch_agents.engine.incidents.records import (
    IncidentDetail,
    IncidentRecord,
    IncidentStatus,
)
from shiftwatch_agents.engine.problems.records import ProblemDetail, ProblemRecord

_MOST_INCIDENTS = 50  # of a problem's incidents, each with a chart


def urgency(incident: IncidentRecord | ProblemRecord) -> tuple[bool, bool, int, str]:
    """Open and critical, then open, then ended; each by when they opened or ended, latest first."""
    has_ended = incident.state == "resolved"
    time = time_of(incident.at if has_ended else incident.opened_at)
    return has_ended, has_ended or incident.severity != "critical", -time, incident.id


def standing(name: str, status: IncidentStatus | None) -> dict[str, Any]:
    """A monitor's. All but the name is null while no worker answers for it."""
    return {
        "name": name,
        "learning": status and status.is_learning,
        "judged_until": status and status.judged_until,
        "open": status and len(status.open),
        "critical": status and sum(each.severity == "critical" for each in status.open),
    }


def current(detail: IncidentDetail) -> IncidentRecord:
    """Its latest record; while it is open, with the latest bucket's numbers."""
    return detail.latest or detail.incident


def as_shown(incident: IncidentRecord, detail: IncidentDetail | None) -> dict[str, Any]:
    """With `detail`, also its chart and the scopes that were considered."""
    more = {"chart": detail.chart, "candidates": detail.candidates} if detail else {}
    return msgspec.structs.asdict(incident) | more


def incidents_of(detail: ProblemDetail) -> list[IncidentRecord]:
    """Its incidents that are shown: those at the likeliest cause first, then those that go on."""
    cause = detail.problem.causes[0]

    def rank(incident: IncidentRecord) -> tuple[int, bool, bool]:
        shared = max(len(scope.items() & cause.scope.items()) for scope in incident.scopes or [{}])
        return -shared, incident.monitor != cause.monitor, incident.state == "resolved"

    return sorted(detail.incidents, key=rank)[:_MOST_INCIDENTS]


def problem_as_shown(detail: ProblemDetail, details: list[dict[str, Any]]) -> dict[str, Any]:
    more = {"deploys": detail.deploys, "services": detail.services, "calls": detail.calls}
    return msgspec.structs.asdict(detail.problem) | more | {"details": details}
