"""The `mute` section: times at which nobody is told of an incident."""

import re
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import msgspec

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.engine.incidents.settings import listed
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.problems.labels import Names, Selector, full_scopes
from shiftwatch_agents.engine.problems.records import Affected

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_HOURS = re.compile(r"(\d\d?):([0-5]\d) *[-–] *(\d\d?):([0-5]\d)")
_WHOLE_DAY = 24 * 60


class MuteConfig(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """One entry as it is written; docs/guides/delivery.md describes it."""

    start: str | None = msgspec.field(default=None, name="from")
    until: str | None = None
    days: Names | None = None
    hours: str | None = None
    timezone: str = "UTC"
    monitor: Names | None = None
    scope: dict[str, Names] = {}


class Mute:
    """One entry, checked. It holds when all of its settings do."""

    def __init__(self, config: MuteConfig, monitors: list[Monitor]) -> None:
        if not (config.until or config.days or config.hours):
            raise InvalidInput("It would never end. Give `until`, or weekly `days` or `hours`.")
        try:
            self._zone = ZoneInfo(config.timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InvalidInput(
                f"There is no time zone {config.timezone!r}. Give a name such as Europe/Berlin."
            ) from None
        self._start = self._read_time("from", config.start) if config.start else -float("inf")
        self._until = self._read_time("until", config.until) if config.until else float("inf")
        if self._until <= self._start:
            raise InvalidInput("`until` must be later than `from`.")
        self._days = {day for text in listed(config.days or "mon-sun") for day in _read_days(text)}
        self._minutes = _read_hours(config.hours or "00:00-24:00")
        self._selector = Selector(config.monitor, config.scope, monitors)

    def covers(self, incident: IncidentRecord | Affected, time: float) -> bool:
        """Whether it holds at `time`, in seconds since 1970, for every part of the incident."""
        scopes = incident.scopes if isinstance(incident, Affected) else full_scopes(incident)
        return self._selector.covers(incident.monitor, scopes) and self._holds_at(time)

    def _holds_at(self, time: float) -> bool:
        if not self._start <= time < self._until:
            return False
        local, (first, stop) = datetime.fromtimestamp(time, self._zone), self._minutes
        minute = 60 * local.hour + local.minute
        # Hours that pass midnight belong to the day on which they begin.
        return any(
            (local - timedelta(days=back)).weekday() in self._days
            and first <= minute + back * _WHOLE_DAY < stop
            for back in (0, 1)
        )

    def _read_time(self, name: str, text: str) -> float:
        try:
            time = datetime.fromisoformat(text)
            return (time if time.tzinfo else time.replace(tzinfo=self._zone)).timestamp()
        except (ValueError, OverflowError):
            raise InvalidInput(
                f"`{name}` must be a time such as {date.today()} 22:00, but it is {text!r}."
            ) from None


def _read_days(text: str) -> list[int]:
    """Such as `sat`, `Sunday` or `mon-fri`."""
    words = [word.strip().lower() for word in text.split("-")]
    ends = [n for word in words for n, day in enumerate(_DAYS) if word in (day, day[:3])]
    if len(ends) != len(words) or len(words) > 2:
        raise InvalidInput(f"`days` must be such as [sat, sun] or mon-fri, but it has {text!r}.")
    return [(ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1)]


def _read_hours(text: str) -> tuple[int, int]:
    """In minutes since the midnight before they begin."""
    if found := _HOURS.fullmatch(text.strip()):
        first, stop = (60 * int(found[n]) + int(found[n + 1]) for n in (1, 3))
        if first != stop and first < _WHOLE_DAY and stop <= _WHOLE_DAY:
            return first, stop if stop > first else stop + _WHOLE_DAY
    raise InvalidInput(f"`hours` must be such as 22:00-06:00, but it is {text!r}.")
