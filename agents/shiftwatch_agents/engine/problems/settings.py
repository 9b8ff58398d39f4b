"""The `problems` section of a config."""

import re
from collections.abc import Sequence
from typing import Any

import msgspec
from msgspec.structs import replace

from shiftwatch.internal import InvalidInput, ShiftwatchError
from shiftwatch_agents.engine.incidents.settings import IncidentsConfig, listed
from shiftwatch_agents.engine.kinds import VOLUME
from shiftwatch_agents.engine.monitor import Field, Monitor, MonitorConfig

# No monitor of a config can have these names.
CALLS, DEPLOYS = "problems/calls_from", "problems/deploys"
_SPANS = "otlp_spans"
PEER = "attributes.peer.service"  # all spans may lack it
_SPAN_FIELDS = ["resource.service.name", PEER, "trace_id", "span_id", "parent_span_id"]
SERVICE_FIELD = re.compile(r"service([._]?name)?$", re.IGNORECASE)
_VERSION = re.compile(r"(version|release)$", re.IGNORECASE)
_READING = ("format", "each", "pattern", "line", "time", "time_format", "timezone")


class _Source(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    topic: str = ""
    format: str | None = None
    time: Field | None = None
    time_format: str | None = None
    timezone: str | None = None


class CallsConfig(_Source, frozen=True, kw_only=True):
    """`problems.calls_from`, as it is written."""

    caller: Field | None = None
    callee: Field | None = None


class DeploysConfig(_Source, frozen=True, kw_only=True):
    """`problems.deploys`, as it is written."""

    scope: Field | list[Field] = []
    name: Field


class ProblemsConfig(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """The section as it is written; docs/how-it-works/problems.md describes it."""

    calls: dict[Field, Field | list[Field]] = {}
    calls_from: CallsConfig | None = None
    deploys: DeploysConfig | None = None


class ProblemSettings:
    """The section, checked. Calls and deploys are read as a monitor reads its `by` fields."""

    def __init__(self, config: ProblemsConfig, monitors: Sequence[Monitor]) -> None:
        self.monitors = {each.name: each for each in monitors if each.incidents}
        if not self.monitors:
            raise InvalidInput("No monitor has incidents to join. Give one `incidents: true`.")
        self.calls = {caller: listed(callees) for caller, callees in config.calls.items()}
        self.call_reader = self.deploy_reader = None
        self._deploy_name = config.deploys.name if config.deploys else None
        fields = [
            f for each in self.monitors.values() for f in (*(each.key_fields or ()), *each.by)
        ]
        self.service_fields = {each for each in fields if SERVICE_FIELD.search(each)}
        if calls := config.calls_from:
            like = next((m.config for m in monitors if m.config.topic == calls.topic), None)
            fields = [calls.caller or "", calls.callee or ""]
            if not any(fields) and (calls.format or (like and like.format)) == _SPANS:
                fields = _SPAN_FIELDS
            elif not all(fields) or calls.caller == calls.callee:
                raise InvalidInput(
                    "`calls_from` needs two fields as `caller` and `callee`, or"
                    f" `format: {_SPANS}`."
                )
            self.call_reader = _reader(CALLS, calls, fields, like)
            self.service_fields.add(calls.callee or fields[0])
        if deploys := config.deploys:
            self.deploy_reader = _reader(DEPLOYS, deploys, listed(deploys.scope), key=deploys.name)
        has_graph = bool(config.calls or config.calls_from)
        for monitor in self.monitors.values():
            assert monitor.incidents
            own = {*monitor.by, *(monitor.key_fields or ["key"])}
            # A graph may name the values of any field.
            wanted = own & self.service_fields or (own if has_graph else set())
            monitor.incidents.service_fields = {
                each for each in wanted if not self.is_version(each)
            }
            monitor.incidents.joins_siblings = not has_graph

    def is_version(self, field: str) -> bool:
        """Whether its values are what is deployed."""
        return field == self._deploy_name or bool(_VERSION.search(field))

    @property
    def readers(self) -> list[Monitor]:
        """Of calls and of deploys."""
        return [each for each in (self.call_reader, self.deploy_reader) if each]


def split_readers(monitors: Sequence[Monitor]) -> tuple[list[Monitor], list[Monitor]]:
    """The true monitors, and the readers of calls and deploys that go beside them."""
    readers = [each for each in monitors if each.name in (CALLS, DEPLOYS)]
    return [each for each in monitors if each not in readers], readers


def _reader(
    name: str, source: _Source, fields: list[str], like: MonitorConfig | None = None, key: str = ""
) -> Monitor:
    """What `source` leaves unsaid about its topic is as for the monitor `like`."""
    config = MonitorConfig(kind=VOLUME.name, key=key or [], incidents=IncidentsConfig(by=fields))
    reading: dict[str, Any] = {"topic": source.topic}
    if like and source.format in (None, like.format):
        reading |= {each: getattr(like, each) for each in _READING}
    reading |= {each: given for each in _READING if (given := getattr(source, each, None))}
    try:
        return Monitor(name, replace(config, **reading))
    except ShiftwatchError as error:
        raise InvalidInput(f"In `{name.partition('/')[2]}`: {error}") from None
