"""What is published and shown of an incident."""

from typing import Literal, Protocol

import msgspec

Scope = dict[str, str]  # empty for all of the traffic
Value = float | dict[str, float] | None  # for a mix, each category's share
Severity = Literal["warning", "critical"]
Outcome = Literal["recovered", "new_normal", "not_a_fault"]
Mark = Literal["not_a_fault", "new_normal"]


class Piece(msgspec.Struct, frozen=True, gc=False):
    """One service within a scope."""

    scope: Scope
    observed: Value
    expected: Value


class Part(msgspec.Struct, frozen=True, gc=False):
    """One scope of an incident, when it was last bad. Other fields may name the same events."""

    observed: Value = None
    expected: Value = None
    within: Scope = {}  # the values that all its events have
    made_of: list[Piece] = []  # the odd services, if whole ones make it up


class IncidentRecord(msgspec.Struct, frozen=True, gc=False):
    """A record of the incidents topic. Times are RFC 3339, in UTC."""

    id: str
    monitor: str
    kind: str
    state: Literal["opened", "updated", "resolved"]
    direction: Literal["up", "down"] | None
    scopes: list[Scope]
    observed: Value
    expected: Value
    keys: int
    top_keys: list[str]
    started_at: str
    opened_at: str
    at: str
    ended_at: str | None
    outcome: Outcome | None
    summary: str
    # Records of format 2 lack these. All of them paged.
    severity: Severity = "critical"
    reason: Literal["unusual", "limit"] = "unusual"
    excess: float | None = None
    unit: str | None = None
    examples: list[dict[str, str]] = []
    labels: dict[str, str] = {}
    problem: str | None = None
    parts: list[Part] = []  # one for each of `scopes`, or none


class Candidate(msgspec.Struct, frozen=True):
    """A scope that could explain a departure."""

    scope: Scope
    observed: Value
    expected: Value
    is_rival: bool = False  # it explains about as much as the first


class Chart(msgspec.Struct, frozen=True):
    """The value in an incident's scopes and its usual band, from before it to after it."""

    times: list[int]  # each bucket's start, in milliseconds since 1970
    observed: list[float | None]  # None where there were no events
    expected: list[float | None]
    low: list[float | None]
    high: list[float | None]
    category: str | None = None  # for a mix, the one whose share this is


class IncidentDetail(msgspec.Struct, frozen=True):
    """All that the page and the report show of an incident."""

    incident: IncidentRecord  # its latest record
    chart: Chart
    candidates: list[Candidate]  # the best first
    latest: IncidentRecord | None = None  # while it is open, with the latest bucket's numbers


class IncidentStatus(msgspec.Struct, frozen=True):
    """How one monitor stands."""

    monitor: str
    is_learning: bool  # then no incident is no sign that all is well
    judged_until: str | None  # the end of the latest closed bucket
    open: list[IncidentRecord]  # each one's latest record


class IncidentView(Protocol):
    """What the page and the metrics may ask about one monitor's incidents."""

    def status(self) -> IncidentStatus:
        """Cheap enough for every scrape."""

    def details(self) -> list[IncidentDetail]:
        """The open incidents, and a bounded number of recent ones."""
