"""The records of the changes and estimates topics. Their JSON Schemas are in docs/schemas."""

import hashlib
from typing import Any, Literal, NamedTuple

import msgspec

from shiftwatch import Change
from shiftwatch_agents.engine.columns.times import NO_TIME, SECOND, rfc3339
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.tracking.sentences import (
    describe_change,
    describe_return,
    describe_silence,
)

Value = float | dict[str, float] | None


class ChangeRecord(msgspec.Struct, frozen=True, gc=False):
    """A record of the changes topic."""

    id: str
    type: Literal["change", "warning", "silence", "return"]
    monitor: str
    kind: str
    key: str
    direction: Literal["up", "down"] | None
    before: Value
    after: Value
    started_at: str | None  # None only for a file without times
    detected_at: str | None
    events: int
    summary: str
    evidence: dict[str, Any]


class EstimateRecord(msgspec.Struct, frozen=True, gc=False):
    """A record of the estimates topic."""

    monitor: str
    key: str
    estimate: Value
    low: Value
    high: Value
    events: int
    updated_at: str | None
    warming_up: bool


class Output(NamedTuple):
    """A record for the changes topic, with its times as numbers."""

    position: int  # of the revealing event; -1 if it was the passing of time
    started: int
    detected: int
    record: ChangeRecord


def change_record(
    monitor: Monitor, key: str, change: Change, is_warning: bool, started: int, detected: int
) -> ChangeRecord:
    """A tracker's change as it is published, with its times and its id."""
    what: Any = "warning" if is_warning else "change"
    before: Any = change.before
    after: Any = change.after
    started_at = rfc3339(started)
    evidence = {
        "method": monitor.method.name,
        "score": change.evidence,
        "events_since_start": change.index - change.start + 1,
    }
    if monitor.kind.has_categories:
        evidence["moved"] = list(change.moved)
    # A record's own timestamp differs each time a file is sent, so only a field's time counts.
    when = detected if monitor.config.time or monitor.watches_clock else NO_TIME
    return ChangeRecord(
        _identify(what, monitor.name, key, change.index, change.start, when, change.direction),
        what, monitor.name, monitor.kind.name, key, change.direction, before, after,
        started_at, rfc3339(detected), change.index + 1,
        describe_change(monitor.name, monitor.kind, key, change, is_warning, started_at),
        evidence,
    )  # fmt: skip


def pause_record(
    monitor: Monitor, key: str, returns: bool, events: int, since: int, at: int, usual_gap: float
) -> ChangeRecord:
    """A silence that is overdue `at`, or the return from it."""
    what: Any = "return" if returns else "silence"
    started_at = rfc3339(since) or ""
    if returns:
        summary = describe_return(monitor.name, key, at - since)
    else:
        summary = describe_silence(monitor.name, key, started_at, usual_gap)
    evidence = {"silent_seconds": (at - since) / SECOND, "usual_gap_seconds": usual_gap / SECOND}
    return ChangeRecord(
        _identify(what, monitor.name, key, events, since),
        what, monitor.name, monitor.kind.name, key, None, None, None,
        started_at, rfc3339(at), events, summary, evidence,
    )  # fmt: skip


def topic_pause_record(
    monitor: Monitor, returns: bool, since: int, at: int, usual_gap: float
) -> ChangeRecord:
    """The same for a monitor's whole topic, under the empty key."""
    record = pause_record(monitor, "", returns, 0, since, at, usual_gap)
    evidence = {**record.evidence, "topic": monitor.config.topic}
    return msgspec.structs.replace(record, evidence=evidence)


def _identify(*parts: object) -> str:
    return hashlib.blake2b(msgspec.json.encode(parts), digest_size=16).hexdigest()
