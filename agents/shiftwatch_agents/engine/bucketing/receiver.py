"""The receiving side: the incidents of the monitors that one partition of a sums topic serves."""

import logging
from collections.abc import Iterator, Sequence

import msgspec
import numpy as np
from msgspec.structs import replace

from shiftwatch_agents.engine.bucketing import blindness, counts
from shiftwatch_agents.engine.bucketing.closing import Closing, Position
from shiftwatch_agents.engine.bucketing.watching import Flow, MonitorIncidents
from shiftwatch_agents.engine.bucketing.wire import Counts, Progress, Record, Sums
from shiftwatch_agents.engine.columns.times import NO_TIME, describe_span
from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.engine.incidents.sums.summer import fingerprint_of
from shiftwatch_agents.engine.monitor import DEFAULT_MAX_WAIT, Monitor

log = logging.getLogger(__name__)

_WORTH_WAITING_OUT = DEFAULT_MAX_WAIT * 6  # a clock that was misled, to keep what it has learnt


class _Saved(msgspec.Struct):
    fingerprint: bytes
    closing: Closing
    trackers: list[bytes]
    flow: Flow = msgspec.field(default_factory=Flow)


class MonitorReceiver:
    """Gathers one monitor's sums, and closes its buckets as the senders' progress allows."""

    def __init__(self, monitor: Monitor, default_max_wait: int) -> None:
        self.fingerprint, self.incidents = fingerprint_of(monitor), MonitorIncidents(monitor)
        self.misdated: counts.Misdated | None = None  # since the caller last took them
        self.checked = 0  # all that the source held at this moment has come
        self.wait = 0  # the present one, with `merge_wait`
        self.silent_since: int | None = None
        self._closing, self._max_wait = Closing(), monitor.max_wait or default_max_wait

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

    def advance(self, source: int, sources: int, position: Position) -> list[IncidentRecord]:
        """Takes a sender's position, and judges what that completes."""
        self._closing.see(source, position)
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
        return msgspec.msgpack.encode(
            _Saved(self.fingerprint, self._closing, *self.incidents.save())
        )

    def restore(self, raw: bytes | msgspec.Raw) -> bool:
        """Takes back what `save` gave, unless the monitor has since changed in meaning."""
        saved = msgspec.msgpack.decode(raw, type=_Saved)
        if saved.fingerprint == self.fingerprint:
            self._closing = saved.closing
            self.incidents.restore(saved.trackers, saved.flow)
        return saved.fingerprint == self.fingerprint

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
                if (own := self.monitors.get(name)) and own.fingerprint == fingerprint:
                    yield own.advance(record.source, record.sources, position)
        elif (own := self.monitors.get(record.monitor)) and own.fingerprint == record.fingerprint:
            own.take_sums(record) if isinstance(record, Sums) else own.take_counts(record)
            yield []

    def save(self) -> Iterator[list[bytes]]:
        """All of its state, in pieces to be joined: a MessagePack map by monitor."""
        yield [b"\xdf" + len(self.monitors).to_bytes(4)]
        for name, each in self.monitors.items():
            yield [msgspec.msgpack.encode(name), each.save()]

    def restore(self, raw: bytes) -> Iterator[list[str]]:
        """Takes back what `save` gave. Gives the monitors that have since changed in meaning."""
        for name, saved in msgspec.msgpack.decode(raw, type=dict[str, msgspec.Raw]).items():
            if own := self.monitors.get(name):
                yield [] if own.restore(saved) else [name]


def given_up(record: IncidentRecord, cause: str) -> IncidentRecord:
    """The last record of an incident that its monitor can no longer follow."""
    return replace(
        record, state="resolved", outcome="new_normal", ended_at=record.at,
        summary=f"{record.summary} Then {cause}.",
    )  # fmt: skip
