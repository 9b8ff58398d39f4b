"""The one verdict. `ok` needs recent evidence from every monitor and every worker."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from shiftwatch_agents.engine.incidents.records import IncidentStatus

Verdict = Literal["ok", "incidents", "learning", "blind"]

_MOST_REASONS = 3


class Doubt(NamedTuple):
    """A reason why silence is no good news."""

    why: str  # for the middle of a sentence
    since: float  # by the wall clock


def verdict_of(doubts: Sequence[Doubt], statuses: Iterable[IncidentStatus]) -> Verdict:
    """The first that holds."""
    statuses = list(statuses)
    if doubts:
        return "blind"
    if any(each.open for each in statuses):
        return "incidents"
    return "learning" if any(each.is_learning for each in statuses) else "ok"


def as_one(doubts: Sequence[Doubt]) -> Doubt:
    """The first reasons, and the earliest time."""
    reasons = list(dict.fromkeys(each.why for each in doubts))
    if (more := len(reasons) - _MOST_REASONS) > 0:
        reasons[_MOST_REASONS:] = [f"and {more:,} more"]
    return Doubt("; ".join(reasons), min(each.since for each in doubts))
