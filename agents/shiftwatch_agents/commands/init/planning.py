"""Chooses the monitors that are worth having."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from shiftwatch.internal import InvalidInput, suggestion
from shiftwatch_agents.commands.check.wording import listed
from shiftwatch_agents.commands.init.drafts import MOST_MONITORS, Draft, Rows
from shiftwatch_agents.commands.init.events import for_events, is_measure
from shiftwatch_agents.commands.init.fields import Field, Settings
from shiftwatch_agents.commands.init.metrics import for_metrics
from shiftwatch_agents.commands.init.reading import Sampled
from shiftwatch_agents.commands.init.timing import Clock, clocks_of
from shiftwatch_agents.engine.columns.json_fields import is_list
from shiftwatch_agents.engine.columns.points import HEADS
from shiftwatch_agents.engine.columns.times import NO_TIME
from shiftwatch_agents.engine.columns.written_numbers import NumberStyle
from shiftwatch_agents.inputs.files.settings import Settings as Flags

_MOST_LISTED = 12
_IN_ORDER = 0.5
# Rows come when a span has ended, and a connector's `ts_ms` may lag the database's.
_TIME_FIELDS = {"otlp_spans": "end_time", "otlp_metrics": "time", "debezium": "source.ts_ms"}
_CHANGES = ["c", "u"]  # Debezium's inserts and updates. A snapshot would look like a burst of them.


class Plan(NamedTuple):
    drafts: list[Draft]
    common: Settings  # of every monitor
    guesses: list[str]
    warnings: list[str]  # what a person must decide


def plan(sampled: Sampled, name: str, flags: Flags, time: str | None) -> Plan:
    """`time` is the field that the user has named, if any."""
    style, format_name = NumberStyle(flags.decimal, flags.unit), sampled.unpacking.format
    fields = [Field(n, texts, style) for n, texts in sampled.columns.items() if n != HEADS]
    preferred = _TIME_FIELDS.get(format_name or "")
    clocks = clocks_of(fields, sampled.partitions, flags.time_format, preferred)
    clock = _chosen_clock(sampled, clocks, time, name)
    dated = {part for each in clocks for part in each.parts or [each.name]}
    common = {**sampled.unpacking._asdict(), **clock.settings}
    common["timezone"] = _zone_name(flags) if clock.name else None

    others = [each for each in fields if each.name not in dated and _is_own(each, format_name)]
    keys = None if sampled.keys is None else Field("", sampled.keys, style)
    rows = Rows(others, clock.times, sampled.partitions, sampled.is_whole, keys, {})
    if format_name == "debezium":
        rows = _changes_only(rows)
    drafts = for_metrics(rows, sampled.columns.get(HEADS)) or list(for_events(rows))
    if not (clock.times != NO_TIME).any():
        drafts = [each.without_incidents() for each in drafts if each.has_changes]
    if not drafts:
        raise InvalidInput(
            f"{name} has nothing to watch: no time, and no field with a status or a number."
            f" Its fields: {listed([each.name for each in fields], _MOST_LISTED)}."
            " For lines of text, name the parts with --pattern; for a list of events, see --each."
        )
    guesses = [*_on_reading(sampled, clock, clocks), *_on_choices(rows.fields, drafts)]
    warnings = [clock.doubt] if clock.doubt else []
    if not clock.name and sampled.timestamps is None:
        warnings.append("No field holds a time, so there are no incidents. Name one with --time.")
    if any(each.is_free_text and not each.name.strip("0123456789") for each in fields):
        warnings.append("If these are lines of a log, name their parts with --pattern.")
    return Plan(drafts[:MOST_MONITORS], common, guesses, warnings)


def _chosen_clock(sampled: Sampled, clocks: list[Clock], time: str | None, name: str) -> Clock:
    if time is None:
        stamps = sampled.timestamps
        stamps = np.full(len(sampled.partitions), NO_TIME) if stamps is None else stamps
        # A date of birth is no event's time.
        usable = (each for each in clocks if each.order >= _IN_ORDER or sampled.timestamps is None)
        return next(usable, Clock("", stamps))
    if found := [each for each in clocks if each.name == time]:
        return found[0]
    if time in sampled.columns:
        raise InvalidInput(f"The values of {time!r} are no times. See --time-format.")
    raise InvalidInput(
        f"{name} has no field {time!r}.{suggestion(time, sampled.columns)}"
        f" Its fields: {listed([each for each in sampled.columns if each != HEADS], _MOST_LISTED)}."
    )


def _zone_name(flags: Flags) -> str | None:
    return (flags.timezone and str(flags.timezone).removeprefix("UTC")) or None


def _is_own(field: Field, format_name: str | None) -> bool:
    """Not a format's bookkeeping, nor its second name for a field."""
    top = field.name.partition(".")[0]
    if format_name == "debezium":
        return field.name == "source.table" or top not in ("source", "before", "transaction")
    if format_name == "otlp_logs":
        return top not in ("severity_number", "severity_text")
    if format_name == "otlp_metrics" and top in ("unit", "type", "start_time", "count", "sum"):
        return False
    return not field.name.startswith(("resource.telemetry.", "resource.process."))


def _changes_only(rows: Rows) -> Rows:
    for op in (each for each in rows.fields if each.name == "op"):
        if (is_change := op.by_row(np.isin(op.values.to_strings(), _CHANGES), False)).any():
            return rows.take(is_change, {"op": _CHANGES})
    return rows


def _on_reading(sampled: Sampled, clock: Clock, clocks: list[Clock]) -> Iterator[str]:
    if sampled.unpacking.format:
        yield f"The format is {sampled.unpacking.format}."
    others = [each.name for each in clocks if each is not clock and each.name not in clock.parts]
    choice = f" Other times: {listed(others, _MOST_LISTED)}." if others else ""
    if clock.parts:
        yield f"The time is made of {' and '.join(clock.parts)}. A topic needs it in one field."
    elif clock.name:
        yield f"The time is in {clock.name}.{choice}"
    elif sampled.timestamps is not None:
        yield f"The time is each record's timestamp.{choice}"


def _on_choices(fields: Sequence[Field], drafts: Sequence[Draft]) -> Iterator[str]:
    used = {name for draft in drafts for name in draft.fields}
    spare = {each.name for draft in drafts for each in draft.grouping.unused}
    left: dict[str, list[str]] = {}
    for field in fields:
        if field.name and is_list(field.texts).any():
            left.setdefault("Lists, whose elements --each reads", []).append(field.name)
        elif field.name not in used and len(field.values) > 1:
            if field.name in spare:
                label = "These could also be the `key`, or in `by`"
            elif is_measure(field):
                label = "Other numbers, for a `level`"
            else:
                label = "Left out, as ids, free text or repeats"
            left.setdefault(label, []).append(field.name)
    if more := [draft.name for draft in drafts[MOST_MONITORS:]]:
        left["No monitor was written for"] = more
    yield from (f"{label}: {listed(names, _MOST_LISTED)}." for label, names in left.items())
