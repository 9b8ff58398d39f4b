"""The demo's changes in words, by New York's calendar."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from shiftwatch_agents.engine.kinds import kind_named
from shiftwatch_agents.engine.tracking.outputs import ChangeRecord
from shiftwatch_agents.engine.tracking.sentences import describe_move
from shiftwatch_agents.notify.digest import Digest, size

BY_AIRPORT = "cancellations"
# For each monitor: its heading, and how many of its largest changes are told.
_ENDINGS = {
    BY_AIRPORT: ("Cancellations by airport, a rate", 5),
    "carrier-cancellations": ("Cancellations by carrier, a rate", 2),
    "airports": ("Each carrier's airports, a mix", 2),
    "delay-minutes": ("Minutes of delay by airport, a level", 2),
}


def rises_by_day(changes: Iterable[ChangeRecord]) -> Iterator[str]:
    """One sentence for each day on which a rise was found: its largest, and where else."""
    days = defaultdict(list)
    for change in _in_order(changes):
        if change.direction == "up":
            days[_detected(change).date()].append(change)
    for day, rises in sorted(days.items()):
        largest = max(rises, key=size)
        others = sorted({rise.key for rise in rises} - {largest.key})
        also = f", also at {' and '.join(others)}" if others else ""
        yield f"{day}  Cancellations at {largest.key} rose {_move(largest)}{also}."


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
    category = change.evidence["moved"][0]
    return f"{category} {describe_move(kind, before[category], after[category])}"


def _detected(change: ChangeRecord) -> datetime:
    return datetime.fromisoformat(change.detected_at or "").astimezone(ZoneInfo("America/New_York"))
