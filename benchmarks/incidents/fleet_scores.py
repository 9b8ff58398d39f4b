"""Matches a fleet's incidents to its faults."""

from typing import NamedTuple

from benchmarks.incidents.fleets import Fault, Fleet
from benchmarks.incidents.traffic import MINUTE, histories, seconds_of
from shiftwatch_agents.engine.incidents.records import IncidentRecord

_SLACK = 10  # buckets


class Outcome(NamedTuple):
    """What became of one fault. Delays are in buckets."""

    fault: Fault
    incidents: list[list[IncidentRecord]]
    is_named: bool
    to_open: int | None
    to_resolve: int | None


def match(
    fleet: Fleet, records: list[IncidentRecord]
) -> tuple[list[Outcome], list[IncidentRecord]]:
    """Each fault's outcome, and the openings that belong to no fault."""

    def minute(time: str) -> int:
        return (seconds_of(time) - fleet.start) // MINUTE

    def settled(history: list[IncidentRecord]) -> IncidentRecord:
        return [each for each in history if minute(each.at) <= minute(history[0].at) + _SLACK][-1]

    owned: list[list[list[IncidentRecord]]] = [[] for _ in fleet.faults]
    false = []
    for history in histories(records):
        opened = minute(history[0].at)
        near = [i for i, f in enumerate(fleet.faults) if f.start < opened <= f.end + _SLACK]
        named = [i for i in near if settled(history).scopes[0] in fleet.faults[i].scopes]
        if near:
            owned[min(named or near, key=lambda i: len(owned[i]))].append(history)
        else:
            false.append(history[0])
    outcomes = []
    for fault, found in zip(fleet.faults, owned, strict=True):
        if not found:
            outcomes.append(Outcome(fault, [], False, None, None))
            continue
        first, last = found[0][0], found[0][-1]
        scopes = settled(found[0]).scopes
        is_named = len(scopes) == 1 and scopes[0] in fault.scopes
        to_resolve = minute(last.at) - fault.end if last.state == "resolved" else None
        outcomes.append(Outcome(fault, found, is_named, minute(first.at) - fault.start, to_resolve))
    return outcomes, false


def found_among_others(fleet: Fleet, records: list[IncidentRecord]) -> list[bool]:
    """For each fault, whether an incident began to name its scope, a part of it or one around it.

    All traffic does not count, since other faults would often give that name too.
    """
    named: dict[tuple[str, str], tuple[dict[str, str], int]] = {}
    for record in records:
        for scope in filter(None, record.scopes):
            minute = (seconds_of(record.at) - fleet.start) // MINUTE
            named.setdefault((record.id, str(scope)), (scope, minute))
    return [
        any(
            fault.start < minute <= fault.end + _SLACK
            and any(scope.items() <= s.items() or scope.items() >= s.items() for s in fault.scopes)
            and int(scope.get("region", -1)) not in fleet.troubled
            for scope, minute in named.values()
        )
        for fault in fleet.faults
    ]
