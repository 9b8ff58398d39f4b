"""What a sample of a topic's records says about a monitor's settings."""

import json
from collections import Counter
from collections.abc import Sequence

import numpy as np

from shiftwatch_agents.engine.columns.dates import Dates
from shiftwatch_agents.engine.columns.events import Batch
from shiftwatch_agents.engine.columns.operations import filled
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import NO_TIME
from shiftwatch_agents.engine.columns.unpacking import Unpacking, detected_format
from shiftwatch_agents.engine.columns.written_numbers import (
    MARK_NAMES,
    commonest_unit,
    evident_mark,
    possible_marks,
    unit_setting,
)
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.inputs.decoding import RecordDecoder, columns_of, unpackable
from shiftwatch_agents.inputs.formats.otlp import protobuf_rows
from shiftwatch_agents.inputs.formats.otlp_wire import SIGNALS, signals_of
from shiftwatch_agents.inputs.formats.plans import ALL
from shiftwatch_agents.inputs.unpacking import Unpacker
from shiftwatch_agents.inputs.unpacking.step import json_paths

_SAMPLED = 2000
_MOST_NAMES = 2000  # A map's keys are fields too, and there may be no end to them.


def field_names(
    decoder: RecordDecoder,
    topic: str,
    how: Unpacking,
    values: StringColumn,
    raw_headers: StringColumn,
) -> list[str]:
    """The fields that a monitor could name, the most common first."""
    some = slice(None, None, 1 + len(values) // _SAMPLED)
    headers = raw_headers.take(some)
    texts, notes = decoder.documents(topic, values.take(some), headers, ALL)
    inner = []
    if how.is_used:
        texts, notes = unpackable(how, texts, notes)
        inner = Unpacker(how, [""]).names(lambda names: columns_of(texts, notes, headers, names))
    outer: Counter[str] = Counter()
    for text in texts.to_bytes() if how.keeps_outer_fields else ():
        try:
            outer.update(json_paths(json.loads(text)))
        except (ValueError, RecursionError):
            continue
    return list(dict.fromkeys([*inner, *(name for name, _ in outer.most_common())]))[:_MOST_NAMES]


def missing_settings(monitor: Monitor, batch: Batch, values: StringColumn) -> list[str]:
    """Advice on what a worker cannot tell from one record. `batch` was made from `values`."""
    fields, advice = batch.view(monitor.name).fields, []
    if not monitor.unpacking.is_used and (name := format_of(values)):
        advice.append(f"The records look like {name}. To read their fields, add `format: {name}`.")
    for field in monitor.numeric_fields:
        advice += _for_numbers(monitor, field, _some(fields[field]).to_strings())
    if monitor.config.time and not monitor.config.time_format:
        advice += _for_times(monitor.config.time, _some(fields[monitor.config.time]))
    return advice


def format_of(values: StringColumn) -> str | None:
    """The `format` that most of a topic's first records look like."""
    values = values.take(slice(50))
    votes = np.bincount(signals_of(values.take(protobuf_rows(values))), minlength=len(SIGNALS))
    if 2 * votes[1:].max() > len(values):
        return SIGNALS[1 + votes[1:].argmax()]
    return detected_format(values.to_bytes())


def _some(texts: StringColumn) -> StringColumn:
    rows = np.flatnonzero(filled(texts))
    return texts.take(rows[:: 1 + len(rows) // _SAMPLED])


def _for_numbers(monitor: Monitor, field: str, cells: Sequence[str]) -> list[str]:
    advice, label = [], repr(field) if field else "The value"
    if not monitor.number_style.unit and (unit := commonest_unit(c for c in cells if c != "0")):
        advice.append(f"{label} has units. Add {unit_setting(unit)}, to convert them all to that.")
    if not monitor.number_style.decimal and any("," in c and possible_marks(c) for c in cells):
        mark = evident_mark(cells)
        setting = (
            f"`decimal: {MARK_NAMES[mark]}`" if mark else "`decimal: comma` or `decimal: point`"
        )
        advice.append(f"{label} has commas, and 1,234 could mean two things. Add {setting}.")
    return advice


def _for_times(field: str, texts: StringColumn) -> list[str]:
    dates = Dates(texts)
    is_bare = len(texts) and all(map(str.isdecimal, texts.to_strings()))
    if is_bare and dates.are_likely():
        return [f"{field!r} would count from 1970. If it holds dates, add `time_format: ymd`."]
    if not (dates.needs_order & (dates.facts["dotted"] == 0)).any():
        return []
    fitting = [
        o for o in ("dmy", "mdy") if (dates.moments(o).times != NO_TIME)[dates.needs_order].all()
    ]
    settings = " or ".join(f"`time_format: {order}`" for order in fitting or ("dmy", "mdy"))
    return [f"Not every date in {field!r} will show the order of day and month. Add {settings}."]
