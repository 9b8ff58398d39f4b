"""Incidents and problems, which are delivered alike."""

from typing import NamedTuple

from shiftwatch_agents.engine.incidents.records import Severity
from shiftwatch_agents.engine.problems.records import ProblemRecord, Record


class Alert(NamedTuple):
    """What a service routes by. It cannot be changed in an alert that fires."""

    severity: Severity
    labels: tuple[tuple[str, str], ...] = ()

    @classmethod
    def of(cls, record: Record) -> "Alert":
        return cls(record.severity, tuple(sorted(record.labels.items())))


def noun_of(record: Record) -> str:
    return "problem" if isinstance(record, ProblemRecord) else "incident"


def monitors_of(record: Record) -> list[str]:
    parts = record.affected if isinstance(record, ProblemRecord) else [record]
    return list(dict.fromkeys(part.monitor for part in parts))
