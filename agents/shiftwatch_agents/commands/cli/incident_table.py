"""Incidents and problems as tables for the terminal: a row for each, however many its records."""

from collections.abc import Iterator, Sequence

from shiftwatch_agents.commands.cli.printing import aligned
from shiftwatch_agents.commands.incident_words import courses, departure, lasted, where
from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.engine.phrases import moment
from shiftwatch_agents.engine.problems.records import ProblemRecord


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


def problem_table(records: Sequence[ProblemRecord]) -> Iterator[str]:
    rows = {each.id: each for each in records}.values()
    told = {each.id: each.summary for each in records if each.state != "resolved"}
    return aligned({
        "opened (UTC)": [moment(last.opened_at) for last in rows],
        "lasted": [lasted(last) for last in rows],
        "severity": [last.severity for last in rows],
        "incidents": [str(len(last.incidents)) for last in rows],
        "problem": [told[last.id] for last in rows],
    })  # fmt: skip
