"""Incidents as a table for the terminal: a row for each, however many records it has."""

from collections.abc import Iterator, Sequence

from shiftwatch_agents.commands.cli.printing import aligned, moment
from shiftwatch_agents.commands.incident_words import courses, departure, lasted, where
from shiftwatch_agents.engine.incidents.records import IncidentRecord


def incident_table(records: Sequence[IncidentRecord]) -> Iterator[str]:
    rows = courses(records)
    return aligned({
        "opened (UTC)": [moment(last.opened_at) for _, last in rows],
        "started": [moment(last.started_at) for _, last in rows],
        "lasted": [lasted(last) for _, last in rows],
        "severity": [last.severity for _, last in rows],
        "monitor": [last.monitor for _, last in rows],
        "where": [where(worst.scopes) for worst, _ in rows],
        "incident": [departure(worst.kind, worst.expected, worst.observed) for worst, _ in rows],
    })  # fmt: skip
