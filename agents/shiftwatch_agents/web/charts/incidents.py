"""Incidents as the page, the API and the report show them."""

from datetime import datetime
from typing import Any

import msgspec

from shiftwatch_agents.engine.incidents.records import IncidentDetail, IncidentRecord


def urgency(incident: IncidentRecord) -> tuple[bool, float, str]:
    """Sorts the open ones first, and then by when they opened or ended, the latest first."""
    has_ended = incident.state == "resolved"
    time = datetime.fromisoformat(incident.at if has_ended else incident.opened_at)
    return has_ended, -time.timestamp(), incident.id


def as_shown(incident: IncidentRecord, detail: IncidentDetail | None) -> dict[str, Any]:
    """Its latest record; with `detail`, also its chart and the scopes that were considered."""
    more = {"chart": detail.chart, "candidates": detail.candidates} if detail else {}
    return msgspec.structs.asdict(incident) | more
