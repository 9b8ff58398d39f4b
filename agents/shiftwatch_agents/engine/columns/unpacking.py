"""The settings that say how a record is taken apart before its fields are read."""

import re
from collections.abc import Sequence
from typing import NamedTuple, Self

from shiftwatch.internal import InvalidInput, suggestion
from shiftwatch_agents.engine.columns.patterns import Pattern

LINE_FORMATS = ("access_log", "logfmt")
OTLP_METRICS = "otlp_metrics"
# Each with the field at the top of its records.
OTLP_FORMATS = {
    "otlp_spans": "resourceSpans",
    "otlp_logs": "resourceLogs",
    OTLP_METRICS: "resourceMetrics",
}
CONNECT_FORMATS = ("debezium", "connect")
FORMATS = (*LINE_FORMATS, *OTLP_FORMATS, *CONNECT_FORMATS)

_SHAPES = {
    **{name: rb'\{\s*"%b"' % top.encode() for name, top in OTLP_FORMATS.items()},
    "connect": rb'\{\s*"schema"\s*:\s*\{\s*"type"',
    "access_log": rb'[^"\[{]{5,}\[[^\]]{10,40}\] "(?:[^"\\]|\\.)*" (?:\d{3}|-) (?:\d+|-)',
    "logfmt": rb'(?:[\w.@/-]+=(?:"(?:[^"\\]|\\.)*"|[^\s",;]*) +)+[\w.@/-]+=',
}
_SAMPLED_BYTES = 2000


class Unpacking(NamedTuple):
    """Applied in this order: an envelope is opened, a list is split, a line of text is read."""

    format: str | None = None
    each: str | None = None
    pattern: str | None = None
    line: str | None = None  # the field that holds the text; without it, the whole record

    def checked(self) -> Self:
        """Raises InvalidInput if the settings do not fit together."""
        if self.format is not None and self.format not in FORMATS:
            raise InvalidInput(
                f"There is no format {self.format!r}.{suggestion(self.format, FORMATS)}"
                f" The formats: {', '.join(FORMATS)}. JSON, Avro and Protobuf need no `format`."
            )
        if self.pattern is not None:
            Pattern(self.pattern)
            if self.format in LINE_FORMATS:
                raise InvalidInput(f"Give `format: {self.format}` or `pattern`, but not both.")
        if self.format == OTLP_METRICS and (self.each or self.pattern):
            raise InvalidInput(f"`format: {OTLP_METRICS}` takes neither `each` nor `pattern`.")
        if self.line and not self.reads_lines:
            raise InvalidInput(
                "`line` names the field that `pattern`, `format: access_log` or `format: logfmt`"
                " reads. Add one of these."
            )
        if self.reads_raw_text and (self.each or (self.pattern and self.format)):
            raise InvalidInput("`line` is missing. Name the field that holds the text.")
        return self

    @property
    def is_used(self) -> bool:
        """Whether there is anything to do."""
        return any(self)

    @property
    def keeps_outer_fields(self) -> bool:
        """Whether the record's own paths can still be named."""
        return not self.reads_raw_text and self.format in (None, *LINE_FORMATS)

    @property
    def reads_lines(self) -> bool:
        """Whether fields come from a line of text."""
        return self.format in LINE_FORMATS or self.pattern is not None

    @property
    def reads_raw_text(self) -> bool:
        """Whether the record itself is that line."""
        return self.reads_lines and not self.line


AS_IT_IS = Unpacking()


def detected_format(records: Sequence[bytes]) -> str | None:
    """The format that most of the records look like."""
    for name, shape in _SHAPES.items():
        if 2 * sum(bool(re.match(shape, each[:_SAMPLED_BYTES])) for each in records) > len(records):
            return name
    return None
