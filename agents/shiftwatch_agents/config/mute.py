"""The `mute` section: times at which nobody is told of an incident."""

import re
from datetime import date, datetime, timedelta
from typing import Annotated
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import msgspec

from shiftwatch.internal import InvalidInput, suggestion
from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.engine.monitor import Monitor

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_HOURS = re.compile(r"(\d\d?):([0-5]\d) *[-–] *(\d\d?):([0-5]\d)")
_WHOLE_DAY = 24 * 60
_BLINDNESS_FIELD = "records"  # of the scopes of blindness, such as {records: missing}
Names = str | Annotated[list[str], msgspec.Meta(min_length=1)]


class MuteConfig(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """One entry as it is written; docs/delivery.md describes it."""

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
        self._days = {day for text in _listed(config.days or "mon-sun") for day in _read_days(text)}
        self._minutes = _read_hours(config.hours or "00:00-24:00")
        self._monitors = _listed(config.monitor or [])
        self._scope = {field: _listed(values) for field, values in config.scope.items()}
        self._check_names([each for each in monitors if each.incidents])

    def covers(self, incident: IncidentRecord, time: float) -> bool:
        """Whether it holds at `time`, in seconds since 1970, for every part of the incident."""
        is_inside = all(
            scope.get(field) in values
            for scope in incident.scopes or [{}]
            for field, values in self._scope.items()
        )
        is_named = not self._monitors or incident.monitor in self._monitors
        return is_named and is_inside and self._holds_at(time)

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

    def _check_names(self, monitors: list[Monitor]) -> None:
        """A misspelt name would mute nothing, and nobody would know until the phone rang."""
        names = [monitor.name for monitor in monitors]
        for name in self._monitors:
            if name not in names:
                raise InvalidInput(f"No monitor {name!r} has incidents.{suggestion(name, names)}")
        fields = {
            field
            for monitor in monitors
            if not self._monitors or monitor.name in self._monitors
            for field in (*monitor.by, *(monitor.key_fields or ["key"]), _BLINDNESS_FIELD)
        }
        for field in self._scope.keys() - fields:
            raise InvalidInput(
                f"No incident's scope can name {field!r}.{suggestion(field, fields)}"
                " Use a field of `by` or `key`."
            )


def _listed(names: str | list[str]) -> list[str]:
    return [names] if isinstance(names, str) else names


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
