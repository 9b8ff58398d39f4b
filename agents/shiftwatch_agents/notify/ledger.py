"""Which incidents a webhook has been told of, and what it is owed. No I/O and no clock.

A record is *fresh* while its `at` is recent and no mute covers that time. The rules:

- Fresh records are sent one by one, in order. Otherwise only an incident's latest is sent.
- A mute holds back all but the end of an incident that the webhook knows of.
- An old incident that the webhook does not know of waits until `confirm` says that it is still
  open: the worker may be reading a backlog.
- An incident that ends while it is held back is never sent.
"""

import base64
import hashlib
import itertools
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

import msgspec

from shiftwatch_agents.engine.incidents.records import IncidentRecord

_RECENT_SECONDS = 15 * 60
_RESOLVED_SECONDS = 5 * 60  # for so long, Alertmanager wants a resolved alert again
_MOST_SAVED = 350  # digests; Kafka takes 4,096 bytes as an offset's metadata


class Notice(NamedTuple):
    place: int  # in the order of the topic
    record: IncidentRecord
    is_first: bool  # that the webhook gets of this incident


class _Saved(msgspec.Struct):
    """Digests of the ids that the webhook knows of. Those that it is `owed` more of come apart."""

    told: list[str] = []
    owed: list[str] = []
    is_cut: bool = False  # then it may know of any that was open


@dataclass
class _Incident:
    latest: IncidentRecord
    unsent: list[tuple[int, IncidentRecord]] = field(default_factory=list)
    sent: IncidentRecord | None = None  # the last record that the webhook accepted
    may_be_known: bool = False  # a post was begun, and may have arrived
    is_confirmed: bool = False
    forget_at: float | None = None


class Ledger:
    def __init__(self, is_muted: Callable[[IncidentRecord, float], bool]) -> None:
        self._is_muted = is_muted
        self._incidents: dict[str, _Incident] = {}
        self._places = itertools.count()
        self._saved = _Saved()

    def restore(self, history: Iterable[IncidentRecord], metadata: str, now: float) -> None:
        """`history` has each incident's last record before the position saved with `metadata`."""
        with suppress(msgspec.DecodeError):  # a first start, or a position that another tool set
            self._saved = msgspec.json.decode(metadata, type=_Saved)
        for record in history:
            incident = self._incident(record)
            incident.may_be_known |= self._saved.is_cut
            is_open, digest = record.state != "resolved", _digest(record.id)
            if digest in self._saved.told and (is_open or not _is_old(record, now)):
                self.mark_sent([Notice(0, record, False)], now)
            elif is_open or digest in self._saved.owed:
                incident.unsent.append((next(self._places), record))
            else:
                del self._incidents[record.id]

    def metadata(self) -> str:
        known = [each for each in self._incidents.values() if each.may_be_known]
        kept = sorted(known, key=lambda each: each.forget_at is not None)[:_MOST_SAVED]
        saved = _Saved(is_cut=sum(each.forget_at is None for each in known) > _MOST_SAVED)
        for each in kept:
            (saved.owed if each.unsent else saved.told).append(_digest(each.latest.id))
        return msgspec.json.encode(saved).decode()

    def add(self, records: Iterable[IncidentRecord]) -> None:
        for record in records:
            incident = self._incident(record)
            incident.latest, incident.forget_at = record, None
            incident.unsent.append((next(self._places), record))

    def end_all_but(self, monitors: Collection[str], now: float) -> None:
        """No worker will end the incidents of a monitor that has left the config."""
        at = datetime.fromtimestamp(int(now), UTC).isoformat().replace("+00:00", "Z")
        for incident in self._incidents.values():
            record = incident.latest
            if record.monitor not in monitors and record.state != "resolved":
                summary = f"{record.monitor} is no longer watched for incidents."
                incident.latest = msgspec.structs.replace(
                    record, state="resolved", at=at, ended_at=at, summary=summary
                )
                incident.unsent = [(next(self._places), incident.latest)]

    def due(self, now: float) -> list[Notice]:
        """What is to be posted now. It also forgets the incidents that are over."""
        notices = []
        for incident in list(self._incidents.values()):
            owed = self._owed(incident, now)
            is_over = incident.latest.state == "resolved" and not owed
            if is_over and now >= (incident.forget_at or now):
                del self._incidents[incident.latest.id]
            for number, (place, record) in enumerate(owed):
                notices.append(Notice(place, record, not (number or incident.sent)))
        return sorted(notices, key=lambda notice: notice.place)

    def mark_posting(self, notices: Iterable[Notice]) -> None:
        for notice in notices:
            self._incidents[notice.record.id].may_be_known = True

    def mark_sent(self, notices: Iterable[Notice], now: float) -> None:
        for place, record, _ in notices:
            incident = self._incidents[record.id]
            incident.sent, incident.may_be_known = record, True
            incident.unsent = [each for each in incident.unsent if each[0] > place]
            if record.state == "resolved":
                # An end that is not on the topic would be made and sent again after a restart.
                incident.forget_at = now + (_RESOLVED_SECONDS if record.outcome else 0)

    def sent(self) -> list[IncidentRecord]:
        """The webhook's view: what is open, and what was resolved in the last minutes."""
        return [
            each.sent if each.sent and each.latest.state != "resolved" else each.latest
            for each in self._incidents.values()
            if each.may_be_known
        ]

    def unconfirmed(self, now: float) -> list[IncidentRecord]:
        return [each.latest for each in self._incidents.values() if self._is_in_doubt(each, now)]

    def confirm(self, records: Iterable[IncidentRecord]) -> None:
        """The workers have caught up since these were read."""
        for record in records:
            if incident := self._incidents.get(record.id):
                incident.is_confirmed = True

    def muted(self, now: float) -> list[IncidentRecord]:
        """The open incidents of which a mute holds something back."""
        held = (each.latest for each in self._incidents.values() if each.unsent)
        return [each for each in held if each.state != "resolved" and self._is_muted(each, now)]

    def _incident(self, record: IncidentRecord) -> _Incident:
        if record.id not in self._incidents:
            saved = self._saved
            # An end without a beginning: the topic has dropped what the webhook was sent.
            is_known = record.state == "resolved" or _digest(record.id) in saved.told + saved.owed
            self._incidents[record.id] = _Incident(record, may_be_known=is_known)
        return self._incidents[record.id]

    def _owed(self, incident: _Incident, now: float) -> list[tuple[int, IncidentRecord]]:
        unsent, has_ended = incident.unsent, incident.latest.state == "resolved"
        has_start = incident.may_be_known or unsent[0][1].state != "resolved"
        if has_start and all(self._is_fresh(record, now) for _, record in unsent):
            return unsent
        if has_ended:
            return unsent[-1:] if incident.may_be_known else []
        is_held = self._is_muted(incident.latest, now) or self._is_in_doubt(incident, now)
        return [] if is_held else unsent[-1:]

    def _is_fresh(self, record: IncidentRecord, now: float) -> bool:
        times = (min(seconds(record.at), now), now)
        return not (_is_old(record, now) or any(self._is_muted(record, at) for at in times))

    def _is_in_doubt(self, incident: _Incident, now: float) -> bool:
        is_sure = incident.may_be_known or incident.is_confirmed
        return not is_sure and incident.latest.state != "resolved" and _is_old(incident.latest, now)


def seconds(time: str) -> float:
    """A record's time, since 1970. One that cannot be read counts as long ago."""
    try:
        return datetime.fromisoformat(time).timestamp()
    except (ValueError, OverflowError):
        return 0


def _is_old(record: IncidentRecord, now: float) -> bool:
    return now - seconds(record.at) >= _RECENT_SECONDS


def _digest(incident_id: str) -> str:
    return base64.b64encode(hashlib.blake2b(incident_id.encode(), digest_size=6).digest()).decode()
