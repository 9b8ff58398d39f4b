"""The monitor that flags describe, where there is no config."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.commands.cli.reading_options import column_list
from shiftwatch_agents.engine.columns.conditions import Condition, Scalar
from shiftwatch_agents.engine.columns.numbers import read_truths
from shiftwatch_agents.engine.columns.unpacking import OTLP_METRICS
from shiftwatch_agents.engine.incidents.settings import IncidentsConfig
from shiftwatch_agents.engine.kinds import LEVEL, MIX, RATE, Kind, kind_named
from shiftwatch_agents.engine.monitor import Monitor, MonitorConfig
from shiftwatch_agents.engine.phrases import quoted
from shiftwatch_agents.inputs.files.cells import tidied, tidy, without_markers
from shiftwatch_agents.inputs.files.numbers import is_number
from shiftwatch_agents.inputs.files.table import Table
from shiftwatch_agents.inputs.files.unpacked import is_metrics

_BOUND = re.compile(r"\s*([<>])(=?)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*")
_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,30})(\.[0-9]+)?([eE][-+]?[0-9]+)?")
_SAMPLED = 2000


class FlagMonitor(NamedTuple):
    """The flags' values."""

    value: str | None
    kind: str | None
    match: Sequence[str]
    out_of: str | None
    key: Sequence[str]
    time: Sequence[str]
    method: str | None
    options: Sequence[str]
    incidents: IncidentsConfig | None

    def monitor(self, table: Table) -> Monitor:
        """What the flags leave open is told from the table."""
        kind, value = self.kind, self.value
        for flag, given in (("--match", self.match), ("--out-of", self.out_of)):
            if given and kind and not kind_named(kind).counts_yeses:
                raise InvalidInput(
                    f"{flag} is for a rate, not a {kind}. Drop it, or give --kind rate."
                )
        if self.match and self.out_of:
            raise InvalidInput("With --out-of, the value is a count already. Drop --match.")
        if not value and (not kind or kind_named(kind).needs_value):
            by = list(self.incidents.by) if self.incidents else []
            value = _only_column(table, [*self.key, *self.time, *by, *filter(None, [self.out_of])])
        if not kind:
            kind = guess_kind(table, value or "", bool(self.match or self.out_of)).name
        config = MonitorConfig(
            kind=kind,
            value=value,
            match=_condition(self.match) if self.match else None,
            out_of=self.out_of,
            key=list(self.key),
            time=" ".join(self.time) or None,
            format=OTLP_METRICS if is_metrics(table) else None,
            method=self.method or "auto",
            options=dict(map(_option, self.options)),
            incidents=self.incidents or False,
        )
        return Monitor(value or "rows", config)


def incidents_from_flags(
    table: Table, by: Sequence[str], bucket: str | None, direction: Any
) -> IncidentsConfig:
    """The zone that the file's times are in is also that of its daily cycle."""
    given: dict[str, Any] = {
        "by": column_list(table, by),
        "bucket": bucket,
        "direction": direction,
        "timezone": getattr(table.settings.timezone, "key", None),
    }
    return IncidentsConfig(**{name: value for name, value in given.items() if value})


def _only_column(table: Table, others: Sequence[str]) -> str:
    taken = set(map(table.find, others))
    if len(left := [name for name in table.names if name not in taken]) == 1:
        return left[0]
    raise InvalidInput(
        f"Say what to track in {table.source.name}, with --value or --config."
        f" {table.describe_columns()}"
    )


def guess_kind(table: Table, value: str, has_match_or_total: bool) -> Kind:
    if has_match_or_total:
        return RATE
    name = table.find(value)
    for rows in table.read([name]):
        texts = without_markers(tidied(rows.columns[name]), table.settings.missing)
        if len(filled := np.flatnonzero(texts.lengths)):
            texts = texts.take(filled[:: len(filled) // _SAMPLED + 1])
            numbers = np.array([is_number(cell) for cell in texts.to_strings()])
            truths = ~np.isnan(read_truths(texts))
            kind: Kind = LEVEL if numbers.mean() > 0.5 else MIX
            if truths.mean() > 0.9 and not (numbers & ~truths).any():
                kind = RATE
            table.settings.note("kind", f"{quoted(name)} was taken for a {kind.name}; see --kind.")
            return kind
    return LEVEL


def _condition(given: Sequence[str]) -> Condition:
    parts: dict[str, Any] = {}
    for text in given:
        if text.lstrip().startswith("{"):
            if len(given) > 1:
                raise InvalidInput("A condition in braces must be the only --match.")
            from shiftwatch_agents.config.yaml_reader import read_flag  # slow to import

            return read_flag("--match", text, Condition)
        if bound := _BOUND.fullmatch(text):
            name, beyond = ("min", math.inf) if bound[1] == ">" else ("max", -math.inf)
            parts[name] = float(bound[3]) if bound[2] else math.nextafter(float(bound[3]), beyond)
        else:
            words = dict.fromkeys([text, *text.split(",")])  # one value, or several
            parts.setdefault("among", []).extend(_scalar(tidy(word)) for word in words)
    try:
        return Condition(**parts)
    except ValueError as error:
        raise InvalidInput(f"--match: {error}.") from None


def _option(text: str) -> tuple[str, Scalar]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InvalidInput(f"--option takes NAME=VALUE, such as min_change=0.02, not {text!r}.")
    value = value.strip()
    number = re.sub(r"^(-?)\.", r"\g<1>0.", value.replace("_", ""))
    return name.strip().replace("-", "_"), _scalar(number if _NUMBER.fullmatch(number) else value)


def _scalar(text: str) -> Scalar:
    if found := _NUMBER.fullmatch(text):
        return float(text) if found[2] or found[3] else int(text)
    return {"true": True, "false": False}.get(text.lower(), text)
