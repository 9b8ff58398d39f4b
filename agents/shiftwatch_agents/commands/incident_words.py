"""The parts of an incident in a few words each, for tables."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from shiftwatch_agents.engine.columns.times import describe_span, time_of
from shiftwatch_agents.engine.incidents.records import IncidentRecord, Scope, Value
from shiftwatch_agents.engine.kinds import kind_named
from shiftwatch_agents.engine.phrases import pairs
from shiftwatch_agents.engine.problems.records import ProblemRecord
from shiftwatch_agents.engine.tracking.sentences import describe_move

_MOST_SCOPES = 3


class Course(NamedTuple):
    """The records of one incident that say most."""

    at_its_worst: IncidentRecord  # the last one before its end
    last: IncidentRecord


def courses(records: Iterable[IncidentRecord]) -> list[Course]:
    """In the order in which the incidents opened."""
    found: dict[str, Course] = {}
    for record in records:
        is_end = record.state == "resolved" and record.id in found
        found[record.id] = Course(found[record.id].at_its_worst if is_end else record, record)
    return list(found.values())


def lasted(record: IncidentRecord | ProblemRecord) -> str:
    if record.ended_at is None:
        return "still open"
    if record.outcome == "new_normal":
        return "has not recovered"
    return describe_span(time_of(record.ended_at) - time_of(record.started_at))


def where(scopes: Sequence[Scope]) -> str:
    named = [pairs(each, " ") for each in scopes]
    more = f", and {len(named) - _MOST_SCOPES} more" if len(named) > _MOST_SCOPES else ""
    return ", ".join(each or "everywhere" for each in named[:_MOST_SCOPES]) + more


def departure(kind: str, expected: Value, observed: Value) -> str:
    """Such as "up from 2.1% to 31%". For a mix, of the category that rose most."""
    usual: Any = expected
    seen: Any = observed
    if usual is None or seen is None:
        return "no events" if seen is None else "nothing to compare with"
    if not kind_named(kind).has_categories:
        return f"{'up' if seen > usual else 'down'} {describe_move(kind_named(kind), usual, seen)}"
    shares = {name: (usual.get(name, 0), seen.get(name, 0)) for name in {**usual, **seen}}
    moved = max(shares, key=lambda name: shares[name][1] - shares[name][0], default="")
    return moved and f"{moved} {describe_move(kind_named(kind), *shares[moved])}"
