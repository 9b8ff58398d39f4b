"""The `labels` section of a config, and the choice of incidents that it shares with `mute`."""

import re
from collections.abc import Sequence
from typing import Annotated

import msgspec

from shiftwatch.internal import InvalidInput, suggestion
from shiftwatch_agents.engine.incidents.records import IncidentRecord, Scope
from shiftwatch_agents.engine.incidents.settings import listed
from shiftwatch_agents.engine.monitor import Monitor

_BLINDNESS_FIELD = "records"  # of the scopes of blindness, such as {records: missing}
_LABEL = re.compile(r"[a-zA-Z_][a-zA-Z0-9_]*")
_TAKEN = ("alertname", "app", "id", "monitor", "severity")  # by `tail`, for Alertmanager
Names = str | Annotated[list[str], msgspec.Meta(min_length=1)]


def full_scopes(record: IncidentRecord) -> list[Scope]:
    """Each with the values that it implies, such as a version's service."""
    parts = zip(record.parts, record.scopes, strict=False)
    return [part.within | scope for part, scope in parts] or record.scopes


class Selector:
    """An entry's `monitor` and `scope`. A misspelt name would select nothing, so it is an error."""

    def __init__(
        self, monitor: Names | None, scope: dict[str, Names], monitors: Sequence[Monitor]
    ) -> None:
        self._monitors = listed(monitor or [])
        self._scope = {field: listed(values) for field, values in scope.items()}
        names = [each.name for each in monitors if each.incidents]
        for name in self._monitors:
            if name not in names:
                raise InvalidInput(f"No monitor {name!r} has incidents.{suggestion(name, names)}")
        fields = {
            field
            for each in monitors
            if each.name in (self._monitors or names)
            for field in (*each.by, *(each.key_fields or ["key"]), _BLINDNESS_FIELD)
        }
        for field in self._scope.keys() - fields:
            raise InvalidInput(
                f"No incident's scope can name {field!r}.{suggestion(field, fields)}"
                " Use a field of `by` or `key`."
            )

    def covers(self, monitor: str, scopes: Sequence[Scope]) -> bool:
        """Whether it holds for every one of the scopes."""
        is_inside = all(
            scope.get(field) in values
            for scope in scopes or [{}]
            for field, values in self._scope.items()
        )
        return is_inside and (not self._monitors or monitor in self._monitors)


class LabelConfig(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """One entry as it is written; docs/how-it-works/problems.md describes it."""

    monitor: Names | None = None
    scope: dict[str, Names] = {}
    set: Annotated[dict[str, str], msgspec.Meta(min_length=1)]

    def __post_init__(self) -> None:
        for name in self.set:
            if name in _TAKEN or not _LABEL.fullmatch(name):
                raise ValueError(
                    f"A label cannot be named {name!r}. Use letters, digits and `_`, and none of"
                    f" {', '.join(_TAKEN)}"
                )


class Labels:
    """The section, checked. Of two entries that set one label, the later wins."""

    def __init__(
        self, config: Sequence[LabelConfig] = (), monitors: Sequence[Monitor] = ()
    ) -> None:
        self.given = {pair for each in config for pair in each.set.items()}
        self._entries = []
        for number, each in enumerate(config, 1):
            try:
                self._entries.append((Selector(each.monitor, each.scope, monitors), each.set))
            except InvalidInput as error:
                raise InvalidInput(f"label {number}: {error}") from None

    def added_to(self, record: IncidentRecord) -> IncidentRecord:
        """As it is published."""
        return msgspec.structs.replace(record, labels=self.of(record.monitor, full_scopes(record)))

    def of(self, monitor: str, scopes: Sequence[Scope]) -> dict[str, str]:
        """Those of an incident in that place."""
        held = (labels for selector, labels in self._entries if selector.covers(monitor, scopes))
        return {name: value for labels in held for name, value in labels.items()}
