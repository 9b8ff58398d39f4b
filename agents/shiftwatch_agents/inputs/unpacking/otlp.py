"""OpenTelemetry's spans and logs, in the form of OTLP/JSON. Protobuf is turned into that first."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from shiftwatch_agents.engine.columns.json_fields import inside, path_after, unwrapped
from shiftwatch_agents.engine.columns.numbers import read_numbers
from shiftwatch_agents.engine.columns.operations import (
    cut,
    emptied,
    filled,
    first_present,
    respelled,
)
from shiftwatch_agents.engine.columns.strings import (
    MISSING,
    NOT_JSON,
    TEXT,
    UNDECODABLE,
    StringColumn,
)
from shiftwatch_agents.engine.columns.unpacking import OTLP_FORMATS
from shiftwatch_agents.inputs.formats.otlp import other_format
from shiftwatch_agents.inputs.unpacking.each import Each
from shiftwatch_agents.inputs.unpacking.step import (
    Columns,
    Step,
    Unpacked,
    paths_in,
    with_faults_of,
)

_KINDS = ["UNSPECIFIED", "INTERNAL", "SERVER", "CLIENT", "PRODUCER", "CONSUMER"]
_STATUSES = ["UNSET", "OK", "ERROR"]
_SEVERITIES = ["TRACE", "DEBUG", "INFO", "WARN", "ERROR", "FATAL"]
_SEVERITY_NAMES = [
    "UNSPECIFIED",
    *(f"{name}{step}" for name in _SEVERITIES for step in ("", "2", "3", "4")),
]
# As text, a number below 8 may as well be syslog's, which counts the other way.
_SEVERITY_NUMBERS = {str(n): name for n, name in enumerate(_SEVERITY_NAMES) if n >= 8}
# As the appendix of OpenTelemetry's data model maps those of syslog, Java, .NET, zap and Windows.
_SEVERITY_WORDS = {
    word: name
    for name, others in {
        "TRACE": "FINEST",
        "DEBUG": "FINER FINE CONFIG VERBOSE",
        "INFO": "INFORMATION INFORMATIONAL NOTICE",
        "WARN": "WARNING",
        "ERROR": "ERR SEVERE CRIT ALERT DPANIC PANIC",
        "FATAL": "CRITICAL EMERG EMERGENCY",
    }.items()
    for word in (name, *others.split())
}


class _Field(NamedTuple):
    paths: Sequence[str]  # in the span or the log record
    make: Callable[..., StringColumn] = lambda column: column


def _enum(path: str, names: Sequence[str], shown: Sequence[str] | None = None) -> _Field:
    """JSON has a number or a name with a prefix, and leaves out the first value."""
    spellings = dict(zip(names, shown or names, strict=True))
    spellings |= {str(number): spellings[name] for number, name in enumerate(names)}

    def respell(text: str) -> str:
        return spellings.get(text.rpartition("_")[2] or "0", text)

    return _Field([path], lambda column: respelled(column, column.types < NOT_JSON, respell))


def _microseconds(*choices: StringColumn) -> StringColumn:
    """The first time that is set. A float would round its nanoseconds, so they are cut off."""
    times = first_present([emptied(each, each.lengths < 4, MISSING) for each in choices])
    ends = np.where(times.lengths >= 19, times.ends - 3, times.ends)
    return StringColumn(times.data, times.starts, ends, times.types)


def _duration(start: StringColumn, end: StringColumn) -> StringColumn:
    def parts(times: StringColumn) -> np.ndarray:
        return np.array(
            [read_numbers(half) for half in cut(times, np.maximum(times.lengths - 9, 0))]
        )

    seconds, nanoseconds = parts(end) - parts(start)
    milliseconds = (seconds * 1e9 + nanoseconds) / 1e6
    spelled = milliseconds.astype("S32")
    starts = np.arange(len(spelled)) * spelled.itemsize
    types = np.full(len(spelled), TEXT)
    column = StringColumn(
        spelled.view(np.uint8), starts, starts + np.strings.str_len(spelled), types
    )
    return emptied(column, np.isnan(milliseconds), MISSING)


def _severity(number: StringColumn, text: StringColumn) -> StringColumn:
    shown = ["", *(name for name in _SEVERITIES for _ in range(4))]
    named = _enum("", _SEVERITY_NAMES, shown).make(number)
    spelled = respelled(text, filled(text), _severity_in)
    return first_present([emptied(named, ~filled(named), MISSING), spelled])


def _severity_in(text: str) -> str:
    """From a logging library's word, or a number, where the record has no `severityNumber`."""
    word = text.strip().upper()
    word = _SEVERITY_NUMBERS.get(word, word)
    return _SEVERITY_WORDS.get(word.rstrip("234"), word)


_IDS = {"trace_id": _Field(["traceId"]), "span_id": _Field(["spanId"])}
_SPAN = {
    "name": _Field(["name"]),
    "duration_ms": _Field(["startTimeUnixNano", "endTimeUnixNano"], _duration),
    "status": _enum("status.code", _STATUSES),
    "status_message": _Field(["status.message"]),
    "kind": _enum("kind", _KINDS),
    "start_time": _Field(["startTimeUnixNano"], _microseconds),
    "end_time": _Field(["endTimeUnixNano"], _microseconds),
    "parent_span_id": _Field(["parentSpanId"]),
    **_IDS,
}
_LOG = {
    "body": _Field(["body"], unwrapped),
    "severity": _Field(["severityNumber", "severityText"], _severity),
    "severity_number": _enum("severityNumber", _SEVERITY_NAMES, [str(n) for n in range(25)]),
    "severity_text": _Field(["severityText"]),
    "time": _Field(["timeUnixNano", "observedTimeUnixNano"], _microseconds),
    "event_name": _Field(["eventName"]),
    **_IDS,
}
_SIGNALS = {
    "otlp_spans": ("resourceSpans.scopeSpans.spans", _SPAN),
    "otlp_logs": ("resourceLogs.scopeLogs.logRecords", _LOG),
}


class Otlp(Step):
    """A row for each span or log record."""

    def __init__(self, format_name: str) -> None:
        self._item, self._fields = _SIGNALS[format_name]
        self._each, self._format = Each(self._item), format_name
        self._others = {top: name for name, top in OTLP_FORMATS.items() if name != format_name}
        self._scope = self._item.rpartition(".")[0]
        self._resource = f"{self._item.partition('.')[0]}.resource.attributes"

    def needs(self, fields: Sequence[str]) -> list[str]:
        return [*self._each.needs([]), *self._others]

    def apply(self, columns: Columns, fields: Sequence[str]) -> Unpacked:
        plans = {name: self._plan(name) for name in fields}
        paths = dict.fromkeys(path for plan in plans.values() for path in plan.paths)
        records, found, notes = self._each.apply(columns, [self._item, *paths])
        is_other = found[self._item].types == MISSING
        made, items = {}, emptied(found[self._item], is_other, UNDECODABLE)
        for name, plan in plans.items():
            column = plan.make(*(found[path] for path in plan.paths))
            made[name] = with_faults_of(items, column)
        for row in np.flatnonzero(is_other).tolist():
            notes[row] = f"the record has no {OTLP_FORMATS[self._format]}"
            for top, name in self._others.items():
                if columns[top].types[records[row]] != MISSING:
                    notes[row] = other_format(name, self._format)
        return Unpacked(records, made, notes)

    def names(self, columns: Columns) -> list[str]:
        own = f"{self._item}.attributes"
        found = self._each.apply(columns, [own, self._resource]).columns
        attributes = paths_in(found[own], "attributes.")
        return [*self._fields, *paths_in(found[self._resource], "resource."), *attributes]

    def _plan(self, name: str) -> _Field:
        if not name:
            return _Field([self._item])
        if field := self._fields.get(name):
            return _Field([f"{self._item}.{path}" for path in field.paths], field.make)
        if rest := path_after(name, "resource"):
            return _Field([f"{self._resource}.{rest.removeprefix('attributes.')}"])
        if rest := path_after(name, "body"):
            return _Field([f"{self._item}.body"], lambda body: inside(unwrapped(body), rest))
        if path_after(name, "scope"):
            return _Field([f"{self._scope}.{name}"])
        if path_after(name, "attributes") is not None:
            return _Field([f"{self._item}.{name}"])
        places = self._item, f"{self._item}.attributes", self._resource
        return _Field([f"{place}.{name}" for place in places], lambda *each: first_present(each))
