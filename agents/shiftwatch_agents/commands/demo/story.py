"""The demo's incidents and changes in words, by New York's calendar."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from shiftwatch_agents.commands.incident_words import Course, lasted
from shiftwatch_agents.engine.incidents.records import Scope
from shiftwatch_agents.engine.kinds import kind_named
from shiftwatch_agents.engine.tracking.outputs import ChangeRecord
from shiftwatch_agents.engine.tracking.sentences import describe_move, describe_shift
from shiftwatch_agents.notify.digest import Digest

# For each monitor: its heading, and how many of its largest changes are told.
_ENDINGS = {
    "cancellations": ("Cancellations by airport, a rate", 2),
    "carrier-cancellations": ("Cancellations by carrier, a rate", 2),
    "airports": ("Each carrier's airports, a mix", 2),
    "delay-minutes": ("Minutes of delay by airport, a level", 2),
}


def tell_incident(course: Course, names: Mapping[str, str]) -> str:
    """One line: when it opened, where, how bad it got, and how long it lasted."""
    worst, last = course
    observed: Any = worst.observed
    expected: Any = worst.expected
    places = [" at ".join(_named(scope, names)) for scope in worst.scopes[:2]]
    where = " and ".join(filter(None, places)) or "All airports"
    length = lasted(last)
    return (
        f"{_in_new_york(last.opened_at):%Y-%m-%d %H:%M}  {where}: {observed:.0%} cancelled, against"
        f" {expected:.1%} usually; {'for ' if last.outcome == 'recovered' else ''}{length}."
    )


def _named(scope: Scope, names: Mapping[str, str]) -> list[str]:
    return [names.get(scope[field], scope[field]) for field in sorted(scope)]


def largest_changes(changes: list[ChangeRecord], names: Mapping[str, str]) -> Iterator[str]:
    """A heading for each monitor, and under it the largest change of a few different days."""
    digest = Digest(changes=_in_order(changes))
    for monitor, (heading, most) in _ENDINGS.items():
        yield f"{heading}: {digest.counts[monitor]:,} changes"
        days: dict[object, ChangeRecord] = {}
        for change in digest.largest(monitor):
            if change.direction != "down":  # the largest falls only mirror the largest rises
                days.setdefault(_detected(change).date(), change)
        for change in list(days.values())[:most]:
            verb = "shifted:" if kind_named(change.kind).has_categories else "rose"
            subject = names.get(change.key, change.key)
            yield f"  {_detected(change):%Y-%m-%d %H:%M}  {subject} {verb} {_move(change)}."


def _in_order(changes: Iterable[ChangeRecord]) -> list[ChangeRecord]:
    """Partitions take turns by chance, which must not decide a tie."""
    return sorted(changes, key=lambda change: (_detected(change), change.key))


def _move(change: ChangeRecord) -> str:
    before: Any = change.before
    after: Any = change.after
    kind = kind_named(change.kind)
    if not kind.has_categories:
        return describe_move(kind, before, after)
    return describe_shift(kind, before, after, change.evidence["moved"][:1])


def _detected(change: ChangeRecord) -> datetime:
    return _in_new_york(change.detected_at or "")


def _in_new_york(time: str) -> datetime:
    return datetime.fromisoformat(time).astimezone(ZoneInfo("America/New_York"))
