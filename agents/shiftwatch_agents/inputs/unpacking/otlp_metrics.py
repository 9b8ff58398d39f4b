"""OpenTelemetry's metrics: a row for each data point."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from shiftwatch_agents.engine.columns import points as p
from shiftwatch_agents.engine.columns.json_fields import (
    WHOLE_VALUE,
    inside,
    path_after,
    read_fields,
)
from shiftwatch_agents.engine.columns.json_scanner import scan
from shiftwatch_agents.engine.columns.operations import (
    absent,
    emptied,
    first_present,
    replaced,
)
from shiftwatch_agents.engine.columns.strings import (
    MISSING,
    NESTED,
    NOT_JSON,
    UNDECODABLE,
    StringColumn,
)
from shiftwatch_agents.engine.columns.unpacking import OTLP_FORMATS, OTLP_METRICS, detected_format
from shiftwatch_agents.inputs.formats.otlp import (
    mended_json,
    other_format,
    otlp_reader,
    protobuf_rows,
    wrong_signals,
)
from shiftwatch_agents.inputs.formats.otlp_histograms import read_bins
from shiftwatch_agents.inputs.formats.otlp_json import as_protobuf
from shiftwatch_agents.inputs.formats.otlp_points import DataPoints, read_points
from shiftwatch_agents.inputs.formats.plans import ALL
from shiftwatch_agents.inputs.formats.writing import number_column
from shiftwatch_agents.inputs.unpacking.each import bounded
from shiftwatch_agents.inputs.unpacking.step import RAW, Columns, Step, Unpacked, paths_in


class OtlpMetrics(Step):
    def needs(self, fields: Sequence[str]) -> list[str]:
        return [RAW]

    def apply(self, columns: Columns, fields: Sequence[str]) -> Unpacked:
        rows, faults, notes = _read(columns[RAW])
        records, made = rows.records, {name: rows.column(name) for name in fields}
        if len(faulty := np.flatnonzero(faults)):
            order = np.argsort(records := np.r_[records, faulty], kind="stable")
            records, gaps = records[order], absent(len(faulty), faults[faulty])
            made = {name: _joined(each, gaps).take(order) for name, each in made.items()}
        found = bounded(Unpacked(records, made, {}), columns[RAW].lengths)
        places = found.records.searchsorted(list(notes)).tolist()
        return found._replace(notes=found.notes | dict(zip(places, notes.values(), strict=True)))

    def names(self, columns: Columns) -> list[str]:
        rows, _, _ = _read(columns[RAW])
        resources, own = (inside(each[0], "attributes") for each in (rows.resources, rows.sets))
        plain = [name for name in _FIELDS if name.isidentifier()]
        return [*plain, *paths_in(resources, "resource."), *paths_in(own, "attributes.")]


def _read(records: StringColumn) -> tuple["_Rows", np.ndarray, dict[int, str]]:
    """Also gives each record's fault, if it has one, and by record the notes on those."""
    faults = np.where(records.types >= NOT_JSON, records.types, MISSING)
    protobuf = protobuf_rows(records)
    notes = wrong_signals(records, protobuf, OTLP_METRICS)
    if len(protobuf) < len(records):
        rows = np.setdiff1d(np.flatnonzero(faults == MISSING), protobuf)
        texts = mended_json(records, protobuf).take(rows)
        [types] = (each.types for each in scan(texts, ["resourceMetrics"]))
        faults[rows] = np.where(types >= NOT_JSON, types, MISSING)
        for at in np.flatnonzero(types < NESTED).tolist():
            other = detected_format([texts.item(at) or b""])
            is_other = other in OTLP_FORMATS and other != OTLP_METRICS
            lack = "the record has no resourceMetrics"
            notes[int(rows[at])] = other_format(str(other), OTLP_METRICS) if is_other else lack
        converted, is_unfit = as_protobuf(texts.take(types == NESTED))
        rows = rows[types == NESTED]
        unfit = f"the record is not {OTLP_METRICS}: a value has the wrong type"
        notes |= dict.fromkeys(rows[is_unfit].tolist(), unfit)
        records = replaced(records, rows, converted)
    faults[list(notes)] = UNDECODABLE
    found = read_points(emptied(records, faults != MISSING))
    broken = f"the record is not {OTLP_METRICS}: it is damaged or cut short"
    faults[found.is_broken] = UNDECODABLE
    notes |= dict.fromkeys(np.flatnonzero(found.is_broken).tolist(), broken)
    return _Rows(found), faults, notes


class _Rows:
    """Makes columns. What many points share is read once."""

    def __init__(self, found: DataPoints) -> None:
        self.found, self.metrics, self.points = found, found.metrics, found.points
        self.owners = np.ascontiguousarray(self.points["metric"])
        self.records, self.types = self.of_metric("record"), self.of_metric("type")

    def of_metric(self, name: str) -> np.ndarray:
        return self.metrics[name].take(self.owners)

    def column(self, name: str) -> StringColumn:
        if make := _FIELDS.get(name):
            return make(self)
        if rest := path_after(name, "resource"):
            return _at(self.resources, f"attributes.{rest.removeprefix('attributes.')}")
        if rest := path_after(name, "scope"):
            return _at(self._of_metrics("scope"), rest)
        if path_after(name, "attributes") is not None:
            return _at(self.sets, name)
        return first_present([self.column(f"{at}.{name}") for at in ("attributes", "resource")])

    @cached_property
    def resources(self) -> tuple[StringColumn, np.ndarray]:
        """The distinct ones as JSON, and for each point which is its own."""
        return self._of_metrics("resource")

    @cached_property
    def sets(self) -> tuple[StringColumn, np.ndarray]:
        """The same for the points' own attributes."""
        codes, firsts = p.as_column(self.points["attributes_id"]).distinct_codes()
        return _as_json(self.found.attributes(firsts), "resource"), codes

    def _of_metrics(self, part: str) -> tuple[StringColumn, np.ndarray]:
        codes, firsts = p.as_column(self.metrics[f"{part}_id"]).distinct_codes()
        return _as_json(self.found.part(part).take(firsts), part), codes.take(self.owners)

    def text(self, part: str) -> StringColumn:
        codes, firsts = (texts := self.found.part(part)).distinct_codes()
        mended = (each.decode(errors="replace") for each in texts.take(firsts).to_bytes())
        return StringColumn.of(mended).take(codes.take(self.owners))

    def value(self) -> StringColumn:
        """For a histogram, the mean."""
        values, is_number = self.points["value"], self.types <= p.SUM
        means = np.where(np.isnan(values), 0, values) / np.maximum(self.points["count"], 1)
        return number_column(np.where(is_number, values, means))

    def total(self, name: str) -> StringColumn:
        return emptied(number_column(self.points[name]), self.types <= p.SUM, MISSING)

    def time(self, name: str) -> StringColumn:
        times = self.points[name]
        firsts = np.diff(times, prepend=-1) != 0  # a metric's points mostly share their times
        distinct = times[firsts]
        texts = emptied(number_column(distinct.astype(np.float64)), distinct <= 0, MISSING)
        return texts.take(np.cumsum(firsts) - 1)


_FIELDS: dict[str, Callable[[_Rows], StringColumn]] = {
    "name": lambda rows: rows.text("name"),
    "value": _Rows.value,
    "unit": lambda rows: rows.text("unit"),
    "time": lambda rows: rows.time("time"),
    "start_time": lambda rows: rows.time("start_time"),
    "type": lambda rows: StringColumn.of(p.TYPES).take(rows.types),
    "count": lambda rows: rows.total("count"),
    "sum": lambda rows: rows.total("value"),
    WHOLE_VALUE: lambda rows: absent(len(rows.points), NESTED),
    p.HEADS: lambda rows: p.as_column(rows.found.heads()),
    p.BINS: lambda rows: read_bins(rows.found),
}


def _as_json(messages: StringColumn, name: str) -> StringColumn:
    texts, faults = otlp_reader(name).read(messages, ALL)
    is_faulty = np.isin(np.arange(len(texts)), list(faults))
    return emptied(read_fields(texts, [WHOLE_VALUE])[WHOLE_VALUE], is_faulty, UNDECODABLE)


def _at(distinct: tuple[StringColumn, np.ndarray], path: str) -> StringColumn:
    return inside(distinct[0], path).take(distinct[1])


def _joined(texts: StringColumn, gaps: StringColumn) -> StringColumn:
    """Unlike `concatenate`, it does not copy a text for each row that shares it."""
    parts = ((each.starts, each.ends, each.types) for each in (texts, gaps))
    return StringColumn(texts.data, *map(np.concatenate, zip(*parts, strict=True)))
