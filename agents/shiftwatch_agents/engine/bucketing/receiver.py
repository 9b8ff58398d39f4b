"""The receiving side: the incidents of the monitors that one partition of a sums topic serves."""

import logging
from collections.abc import Collection, Iterable, Iterator, Sequence

import msgspec
import numpy as np
from msgspec.structs import replace

from shiftwatch_agents.engine.bucketing import blindness, counts
from shiftwatch_agents.engine.bucketing.closing import Closing, Position
from shiftwatch_agents.engine.bucketing.marks import REFUSALS, MarkRecord
from shiftwatch_agents.engine.bucketing.watching import Flow, MonitorIncidents
from shiftwatch_agents.engine.bucketing.wire import (
    Counts,
    Handover,
    Marking,
    Piece,
    Progress,
    Record,
    Sums,
)
from shiftwatch_agents.engine.columns.times import NO_TIME, describe_span
from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.engine.incidents.sums.measure import Measure
from shiftwatch_agents.engine.incidents.sums.summer import fingerprint_of, fingerprints_of
from shiftwatch_agents.engine.incidents.tracker import saved_fields
from shiftwatch_agents.engine.monitor import DEFAULT_MAX_WAIT, Monitor

log = logging.getLogger(__name__)

REMOVED = "no longer has `incidents`, which closes them and drops what it has learnt for them"
_WORTH_WAITING_OUT = DEFAULT_MAX_WAIT * 6  # a clock that was misled, to keep what it has learnt


class SavedMonitor(msgspec.Struct):
    """A `MonitorReceiver`, as it is stored."""

    fingerprint: bytes
    closing: Closing
    trackers: list[bytes]
    flow: Flow = msgspec.field(default_factory=Flow)
    marks: list[MarkRecord] = []
    has_begun: bool = True
    pieces: list[bytes] = []

    def suits(self, monitor: Monitor) -> bool:
        """Whether the monitor's values and buckets still mean the same."""
        return self.fingerprint in fingerprints_of(monitor)

    def loss(self, monitor: Monitor) -> str:
        """What is dropped if it is restored for `monitor`, as a clause; empty if nothing is."""
        if not self.suits(monitor):
            return "learns anew what is usual, since its values or its bucket have changed"
        fields = Measure(monitor).fields
        gone = [repr(name) for name in saved_fields(self.trackers[0]) if name not in fields]
        return f"drops what it has learnt of {' and '.join(gone)}" if gone else ""


class MonitorReceiver:
    """Gathers one monitor's sums, and closes its buckets as the senders' progress allows."""

    def __init__(self, monitor: Monitor, default_max_wait: int) -> None:
        self.fingerprints, self.incidents = fingerprints_of(monitor), MonitorIncidents(monitor)
        self.has_begun = False  # whether this judge has heard of it, in any of its meanings
        self.misdated: counts.Misdated | None = None  # since the caller last took them
        self.checked = 0  # all that the source held at this moment has come
        self.wait = 0  # the present one, with `merge_wait`
        self.silent_since: int | None = None
        self._closing, self._max_wait = Closing(), monitor.max_wait or default_max_wait
        self._pieces: list[bytes] = []  # of a handover

    def take_sums(self, sums: Sums) -> None:
        """In any order."""
        if sums.part.of_rejects:
            former = blindness.rows_of_former_sums(self.incidents.monitor, sums.part.sums)
            self.incidents.count(former)
        else:
            self.incidents.values.receive(sums.part.sums)

    def take_counts(self, given: Counts) -> None:
        """In any order."""
        closing = self._closing
        if given.misdated and not closing.has_own_calendar:
            self.misdated = given.misdated + self.misdated
        if len(rows := np.frombuffer(given.rows, counts.ROW)):
            now = max((each.checked for each in closing.senders.values()), default=-NO_TIME)
            closing.lateness.see(rows, closing.passed, now, self._max_wait)
            self.incidents.count(rows, closing.passed - self._max_wait)

    def take_piece(self, piece: Piece) -> list[IncidentRecord]:
        """With a handover's last, it goes on from there, unless its own state has come further."""
        self._pieces = [*self._pieces[: piece.number], piece.data]
        if len(self._pieces) < piece.count:
            return []
        given, self._pieces = msgspec.msgpack.decode(b"".join(self._pieces), type=Handover), []
        saved, name = msgspec.msgpack.decode(given.state, type=SavedMonitor), piece.monitor
        if given.origin == "file" and self._closing.senders:
            log.warning("%s has already read its topic, so it leaves out what `learn` sent.", name)
            return []
        if given.origin != "file" and not self.would_take(saved):
            return []
        self.restore(saved)
        if given.origin != "partition":
            self._closing = Closing()
            self.incidents.leave_stream()
        self.has_begun = True
        latest = {each.id: each for each in (*given.published, *given.owed)}
        published = [each for each in latest.values() if each.state != "resolved"]
        return given.owed + reconciled(published, self.incidents.status().open)

    def would_take(self, other: SavedMonitor) -> bool:
        """Whether another judge's state is better than its own."""
        is_further = other.flow.closed > self.incidents.flow.closed
        return not self.has_begun or (is_further and other.fingerprint in self.fingerprints)

    def advance(self, source: int, sources: int, position: Position) -> list[IncidentRecord]:
        """Takes a sender's position, and judges what that completes."""
        self._closing.see(source, position)
        self.has_begun = True
        records = self._unless_misled()
        closing, incidents = self._closing, self.incidents
        self.checked = closing.checked(sources)
        if (limit := closing.limit(sources, incidents.bucket, self._max_wait)) > NO_TIME:
            records += incidents.close(limit)
            self.silent_since = incidents.silent_since(limit)
            self.wait = position.wait + closing.passed - limit
        return records + incidents.judge_lateness(self.checked)

    def save(self) -> bytes:
        """All of its state."""
        incidents = self.incidents
        saved = SavedMonitor(
            fingerprint_of(incidents.monitor), self._closing, *incidents.save(), incidents.marks,
            self.has_begun, self._pieces,
        )  # fmt: skip
        return msgspec.msgpack.encode(saved)

    def restore(self, saved: SavedMonitor) -> None:
        """Takes back what `save` gave, unless the monitor has since changed in meaning."""
        self.has_begun, self._pieces = saved.has_begun, saved.pieces
        if saved.fingerprint in self.fingerprints:
            self._closing, self.incidents.marks = saved.closing, saved.marks
            self.incidents.restore(saved.trackers, saved.flow)

    def _unless_misled(self) -> list[IncidentRecord]:
        """A bucket never reopens, so a monitor that has closed those of the future begins anew."""
        if not (ahead := self._closing.misled_by()):
            return []
        status, senders = self.incidents.status(), self._closing.senders
        if ahead < _WORTH_WAITING_OUT and not status.is_learning:
            return []
        self._closing = Closing(senders)
        if not status.judged_until:
            return []
        log.warning(
            "%s has followed events that were dated %s ahead. Most now have the right time, so"
            " it learns anew what is usual.", status.monitor, describe_span(ahead),
        )  # fmt: skip
        self.incidents = MonitorIncidents(self.incidents.monitor)
        return [given_up(each, "its events' times were corrected") for each in status.open]


class SumsReceiver:
    """Its work comes in steps of one monitor each, so that a worker can do other things between."""

    def __init__(
        self, monitors: Sequence[Monitor], default_max_wait: int = DEFAULT_MAX_WAIT
    ) -> None:
        self.monitors = {each.name: MonitorReceiver(each, default_max_wait) for each in monitors}

    def receive(self, record: Record) -> Iterator[list[IncidentRecord]]:
        """Takes the next record of the sums topic. It ignores monitors of another meaning."""
        if isinstance(record, Progress):
            for name, (fingerprint, position) in record.positions.items():
                if (own := self.monitors.get(name)) and fingerprint in own.fingerprints:
                    yield own.advance(record.source, record.sources, position)
        elif not (own := self.monitors.get(record.monitor)):
            return
        elif isinstance(record, Piece):
            yield own.take_piece(record)
        elif isinstance(record, Marking):
            if (found := own.incidents.mark(record.id, record.mark)) is None:
                log.warning("A mark does nothing: %s %s.", record.id, REFUSALS[record.mark])
            yield found or []
        elif record.fingerprint in own.fingerprints:
            own.take_sums(record) if isinstance(record, Sums) else own.take_counts(record)
            yield []

    def save(self) -> Iterator[list[bytes]]:
        """All of its state, in pieces to be joined: a MessagePack map by monitor."""
        yield [b"\xdf" + len(self.monitors).to_bytes(4)]
        for name, each in self.monitors.items():
            yield [msgspec.msgpack.encode(name), each.save()]

    def restore(self, raw: bytes, configured: Collection[str] = ()) -> Iterator[list[str]]:
        """Takes back what `save` gave. Says what that has dropped, in sentences."""
        for name, saved in saved_monitors(raw):
            if own := self.monitors.get(name):
                own.restore(saved)
                loss = saved.loss(own.incidents.monitor)
                yield [f"{name} {loss}."] if loss else []
            elif name not in configured:
                yield [f"{name} {REMOVED}."]


def saved_monitors(raw: bytes) -> Iterator[tuple[str, SavedMonitor]]:
    """Those in what a `SumsReceiver` has saved, by name."""
    for name, each in msgspec.msgpack.decode(raw, type=dict[str, msgspec.Raw]).items():
        yield name, msgspec.msgpack.decode(each, type=SavedMonitor)


def reconciled(
    published: Iterable[IncidentRecord], now_open: Iterable[IncidentRecord]
) -> list[IncidentRecord]:
    """What brings readers from the one to the other, after a change of the config."""
    before, records = {each.id: each for each in published}, []
    for each in now_open:
        if not (told := before.pop(each.id, None)):
            records.append(replace(each, state="opened"))
        elif told.scopes != each.scopes:
            records.append(replace(each, state="updated"))
    ended = [given_up(each, f"the settings of {each.monitor} changed") for each in before.values()]
    return ended + records


def given_up(record: IncidentRecord, cause: str) -> IncidentRecord:
    """The last record of an incident that its monitor can no longer follow."""
    return replace(
        record, state="resolved", outcome="new_normal", ended_at=record.at,
        summary=f"{record.summary} Then {cause}.",
    )  # fmt: skip
