"""What is published and shown of a problem."""

from typing import Literal, Protocol

import msgspec

from shiftwatch_agents.engine.incidents.records import IncidentRecord, Outcome, Scope, Severity


class Deploy(msgspec.Struct, frozen=True):
    """A release, a flag or a change of config."""

    name: str
    scope: Scope
    at: str


class Cause(msgspec.Struct, frozen=True):
    """A place where the fault may be."""

    scope: Scope
    monitor: str
    why: str
    deploy: Deploy | None = None


class Affected(msgspec.Struct, frozen=True):
    """Where one incident is."""

    monitor: str
    scopes: list[Scope]


class ProblemRecord(msgspec.Struct, frozen=True, kw_only=True):
    """A record of the problems topic. Times are RFC 3339, in UTC."""

    id: str
    state: Literal["opened", "updated", "resolved"]
    severity: Severity
    labels: dict[str, str]
    summary: str
    started_at: str
    opened_at: str
    at: str
    ended_at: str | None
    outcome: Outcome | None
    incidents: list[str]  # their ids, in the order in which they joined
    affected: list[Affected]  # one for each of those
    causes: list[Cause]  # one to three, the likeliest first
    examples: list[dict[str, str]]  # up to three, those of the likeliest cause first


Record = IncidentRecord | ProblemRecord


class ProblemDetail(msgspec.Struct, frozen=True):
    """All that the page shows of a problem, but for its incidents' charts."""

    problem: ProblemRecord  # its latest record
    incidents: list[IncidentRecord]  # each one's latest record
    deploys: list[Deploy]  # near it in time and place, blamed or not, the earliest first
    services: list[str]  # those of the call graph that have incidents, the likeliest cause first
    calls: list[tuple[str, str]]  # caller and callee, on the ways between those services


class ProblemView(Protocol):
    """What the page and the metrics may ask. One worker of an app has it."""

    def open(self) -> list[ProblemRecord]:
        """Each one's latest record. Cheap enough for every scrape."""

    def details(self) -> list[ProblemDetail]:
        """A bounded number of resolved problems, then the open ones."""
