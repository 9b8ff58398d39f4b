"""How a monitor stands at one moment, for those who may not touch its receiver."""

from dataclasses import dataclass, field

from shiftwatch_agents.engine.bucketing.counts import Misdated
from shiftwatch_agents.engine.bucketing.marks import MarkRecord, in_force
from shiftwatch_agents.engine.bucketing.receiver import MonitorReceiver
from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.engine.incidents.records import IncidentDetail, IncidentStatus

_MISDATED_MEMORY = 900 * SECOND


@dataclass(frozen=True)
class Snapshot:
    """It is an `IncidentView`. `checked`, `wait` and `silent_since` are the receiver's."""

    _status: IncidentStatus
    _details: list[IncidentDetail]
    checked: int = 0
    wait: int = 0
    silent_since: int | None = None
    misdated: Misdated | None = None  # all since they last paused
    _misdated_at: int = 0
    marks: list[MarkRecord] = field(default_factory=list)  # those in force

    @classmethod
    def of(cls, receiver: MonitorReceiver, former: "Snapshot | None" = None) -> "Snapshot":
        """Charts are drawn anew only after a bucket has closed."""
        status, checked = receiver.incidents.status(), receiver.checked
        details = former._details if former and former._status == status else None
        misdated, misdated_at = None, 0
        if former and not 0 < former._misdated_at < checked - _MISDATED_MEMORY:
            misdated, misdated_at = former.misdated, former._misdated_at or checked
        if receiver.misdated:
            misdated, misdated_at = receiver.misdated + misdated, checked
        details = receiver.incidents.details() if details is None else details
        marks = in_force(receiver.incidents.marks)
        times = checked, receiver.wait, receiver.silent_since
        return cls(status, details, *times, misdated, misdated_at, marks)

    def status(self) -> IncidentStatus:
        """What is open, and how far it has come."""
        return self._status

    def details(self) -> list[IncidentDetail]:
        """The open and the recent incidents."""
        return self._details
