"""Which incidents a webhook has been told of, and what it is owed. No I/O and no clock.

Problems are treated as incidents are. A record is *fresh* while its `at` is recent and no mute
covers that time. The rules:

- Fresh records are sent one by one, in order. Otherwise only an incident's latest is sent.
- A mute, or a record that is not wanted, holds back all but the end of an incident that the webhook
  knows of.
- An old incident that the webhook does not know of waits until `confirm` says that it is still
  open: the worker may be reading a backlog.
- An incident that ends while it is held back is never sent.

The position and a mark on each record are all that is saved. Every record that was sent lies before
the position, and no end before it is still owed.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

import msgspec

from shiftwatch_agents.engine.problems.records import Record
from shiftwatch_agents.notify.marks import Mark, SavedMarks, encode_marks
from shiftwatch_agents.notify.records import Alert, monitors_of

_RECENT_SECONDS = 15 * 60
_RESOLVED_SECONDS = 5 * 60  # for so long, Alertmanager wants a resolved alert again
_LOST = -1  # in place of an offset that Kafka has given to another record

Placed = tuple[int, Record]  # with its offset


class Notice(NamedTuple):
    """A record to post, and what the webhook has of its incident by then."""

    offset: int
    record: Record
    told: Record | None  # the last record that it accepted, if that left the incident open
    firing: frozenset[Alert]  # the alerts that it may have, also from posts that seemed to fail
    is_unlabelled: bool  # a release without severities posted the incident

    @property
    def is_rise(self) -> bool:
        told, record = self.told, self.record
        return record.state != "resolved" and told is not None and told.severity != record.severity


@dataclass
class _Entry:
    offset: int
    record: Record
    mark: Mark


@dataclass
class _Incident:
    entries: list[_Entry] = field(default_factory=list)
    settled: int = 0  # so many of them were sent, or never will be
    made_end: Record | None = None  # in place of one that will not come on the topic
    is_unlabelled: bool = False
    is_confirmed: bool = False
    repeat_until: float = 0

    @property
    def latest(self) -> Record:
        return self.made_end or self.entries[-1].record

    @property
    def has_ended(self) -> bool:
        return self.latest.state == "resolved"

    @property
    def last_posted(self) -> Record | None:
        return next((e.record for e in reversed(self.entries) if e.mark >= Mark.TRIED), None)

    def notice(self, offset: int, record: Record) -> Notice:
        told, firing = None, frozenset[Alert]()
        for entry in self.entries:
            if entry.mark == Mark.SENT:
                told, firing = _left_by(entry.record)
            elif entry.mark:
                firing |= {Alert.of(entry.record)}
        return Notice(offset, record, told, firing, self.is_unlabelled)

    def index(self, record: Record) -> int:
        return next(n for n, entry in enumerate(self.entries) if entry.record is record)


class Ledger:
    def __init__(
        self,
        is_muted: Callable[[Record, float], bool],
        is_wanted: Callable[[Record], bool],
    ) -> None:
        self.position = 0
        self._is_muted, self._is_wanted = is_muted, is_wanted
        self._incidents: dict[str, _Incident] = {}
        self._saved, self._next_offset = SavedMarks(), 0

    def restore(self, position: int, metadata: str) -> None:
        """Then `recall` the records before that position, and `add` the others."""
        self.position = self._next_offset = position
        self._saved = SavedMarks(position, metadata)

    def recall(self, history: Iterable[Placed], now: float) -> None:
        for offset, record in history:
            incident = self._enter(offset, record)
            is_sent = incident.entries[-1].mark == Mark.SENT
            if is_sent or incident.has_ended:
                incident.settled = len(incident.entries)
            if incident.has_ended and _is_old(record, now):
                del self._incidents[record.id]
            elif incident.has_ended and is_sent:
                incident.repeat_until = now + _RESOLVED_SECONDS

    def add(self, records: Iterable[Placed]) -> None:
        for offset, record in records:
            if offset < self._next_offset:  # Kafka lost the topic's end, so it is read anew
                self.restore(offset, "")
                for entry in (e for each in self._incidents.values() for e in each.entries):
                    entry.offset = _LOST
            self._next_offset = offset + 1
            self._enter(offset, record)

    def metadata(self) -> str:
        """What is saved with the position."""
        return encode_marks({
            entry.offset: (entry.mark, incident.is_unlabelled)
            for incident in self._incidents.values()
            for entry in incident.entries
            if entry.offset != _LOST
        })  # fmt: skip

    def end_all_but(self, monitors: Collection[str], now: float) -> None:
        """No worker will end the incidents of a monitor that has left the config."""
        at = datetime.fromtimestamp(int(now), UTC).isoformat().replace("+00:00", "Z")
        for incident in self._incidents.values():
            record, own = incident.latest, monitors_of(incident.latest)
            if not incident.has_ended and not any(name in monitors for name in own):
                summary = f"{' or '.join(own)} is no longer watched for incidents."
                incident.made_end = msgspec.structs.replace(
                    record, state="resolved", at=at, ended_at=at, summary=summary
                )

    def due(self, now: float) -> list[Notice]:
        """What is to be posted now, in this order. It also forgets the incidents that are over."""
        notices = []
        for name, incident in list(self._incidents.items()):
            owed = self._owed(incident, now)
            notices += owed
            if incident.has_ended and not owed:
                incident.settled, last = len(incident.entries), incident.entries[-1]
                # Until a restart would pass over its end, that needs its marks.
                is_past = last.offset < self.position and _is_old(last.record, now)
                if is_past and not incident.made_end and now >= incident.repeat_until:
                    del self._incidents[name]
        return sorted(notices, key=lambda notice: notice.offset)

    def mark_posting(self, notices: Iterable[Notice]) -> None:
        for notice in notices:
            incident = self._incidents[notice.record.id]
            if not incident.made_end:
                incident.entries[incident.index(notice.record)].mark = Mark.TRIED

    def mark_sent(self, notices: Iterable[Notice], now: float) -> None:
        for notice in notices:
            incident = self._incidents[notice.record.id]
            self.position = max(self.position, notice.offset + 1)
            if incident.made_end:  # it stays open on the topic, so it must count as never sent
                incident.settled, mark = len(incident.entries), Mark.UNSENT
            else:
                incident.settled, mark = incident.index(notice.record) + 1, Mark.SENT
                incident.repeat_until = now + _RESOLVED_SECONDS
            for entry in incident.entries[: incident.settled]:
                entry.mark = mark

    def sent(self, now: float) -> list[Notice]:
        """The webhook's view: what is open, and what was resolved in the last minutes."""
        notices = []
        for incident in self._incidents.values():
            if posted := incident.last_posted:
                notice = incident.notice(0, incident.latest if incident.has_ended else posted)
                if notice.firing or now < incident.repeat_until:
                    notices.append(notice)
        return notices

    def unconfirmed(self, now: float) -> list[Record]:
        return [each.latest for each in self._waiting() if self._is_in_doubt(each, now)]

    def confirm(self, records: Iterable[Record]) -> None:
        """The workers have caught up since these were read."""
        for record in records:
            if incident := self._incidents.get(record.id):
                incident.is_confirmed = True

    def muted(self, now: float) -> list[Record]:
        """The open incidents of which a mute holds something back."""
        return [each.latest for each in self._waiting() if self._is_muted(each.latest, now)]

    def _enter(self, offset: int, record: Record) -> _Incident:
        incident = self._incidents.setdefault(record.id, _Incident())
        mark, is_unlabelled = self._saved.of(offset, record.id)
        if not incident.entries and record.state != "opened" and self._is_wanted(record):
            mark = max(mark, Mark.UNSURE)  # the topic has dropped what the webhook may have had
        incident.entries.append(_Entry(offset, record, mark))
        incident.is_unlabelled |= is_unlabelled
        incident.made_end = None
        return incident

    def _waiting(self) -> list[_Incident]:
        """The open incidents whose latest record is wanted, and has not been sent."""
        unsent = (each for each in self._incidents.values() if each.settled < len(each.entries))
        return [each for each in unsent if not each.has_ended and self._is_wanted(each.latest)]

    def _owed(self, incident: _Incident, now: float) -> list[Notice]:
        unsent = incident.entries[incident.settled :]
        if not unsent and not incident.made_end:
            return []
        last = incident.notice(incident.entries[-1].offset, incident.latest)
        wanted = [entry for entry in unsent if self._is_wanted(entry.record)]
        if wanted and wanted[-1].record is last.record:
            has_start = last.firing or wanted[0].record.state != "resolved"
            if has_start and all(self._is_fresh(entry.record, now) for entry in wanted):
                return _one_by_one(last, wanted)
        if incident.has_ended:
            return [last] if last.firing else []
        is_held = self._is_muted(last.record, now) or self._is_in_doubt(incident, now)
        return [last] if self._is_wanted(last.record) and not is_held else []

    def _is_fresh(self, record: Record, now: float) -> bool:
        times = (min(seconds(record.at), now), now)
        return not (_is_old(record, now) or any(self._is_muted(record, at) for at in times))

    def _is_in_doubt(self, incident: _Incident, now: float) -> bool:
        is_sure = incident.is_confirmed or incident.last_posted
        return not is_sure and _is_old(incident.latest, now)


def seconds(time: str) -> float:
    """A record's time, since 1970. One that cannot be read counts as long ago."""
    try:
        return datetime.fromisoformat(time).timestamp()
    except (ValueError, OverflowError):
        return 0


def _is_old(record: Record, now: float) -> bool:
    return now - seconds(record.at) >= _RECENT_SECONDS


def _left_by(record: Record) -> tuple[Record | None, frozenset[Alert]]:
    """A notice's `told` and `firing`, once the webhook has accepted this record."""
    if record.state == "resolved":
        return None, frozenset()
    return record, frozenset([Alert.of(record)])


def _one_by_one(start: Notice, entries: list[_Entry]) -> list[Notice]:
    notices, told, firing = [], start.told, start.firing
    for entry in entries:
        notices.append(Notice(entry.offset, entry.record, told, firing, start.is_unlabelled))
        told, firing = _left_by(entry.record)
    return notices
