"""Monitors for rows that each name their metric: OpenTelemetry's, and Prometheus's exports."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from shiftwatch_agents.commands.init import vocabulary
from shiftwatch_agents.commands.init.drafts import MOST_MONITORS, Draft, Rows
from shiftwatch_agents.commands.init.failures import failures_in
from shiftwatch_agents.commands.init.fields import Field, Settings
from shiftwatch_agents.commands.init.grouping import codes_of, group, may_be_label
from shiftwatch_agents.commands.init.timing import Series
from shiftwatch_agents.engine.columns import points
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.kinds import LEVEL, RATE, VOLUME

_MOST_METRICS = 200
_QUANTILE = 0.9
# Prometheus writes a series as its metric's name, and then its labels in braces.
_BARE_NAME = "bare_name"
_SERIES = f"^(?P<{_BARE_NAME}>[^{{]*)"


def for_metrics(rows: Rows, heads: StringColumn | None) -> list[Draft]:
    """Nothing, if the rows are not such. OpenTelemetry's have `heads`."""
    names = [each for each in rows.fields if _names_metrics(each)]
    values = [each for each in rows.fields if each.words == ["value"] and each.numbers is not None]
    if not (names and values):
        return []
    name, spellings = names[0], names[0].values.to_strings()
    has_labels = heads is None and any("{" in each for each in spellings)
    metrics = np.array([s.partition("{")[0] if has_labels else s for s in spellings], object)
    drafts: list[Draft] = []
    for metric in sorted(set(metrics))[:_MOST_METRICS]:
        is_own = name.by_row(metrics == metric, False)
        part = rows.take(is_own, {_BARE_NAME if has_labels else name.name: metric})
        if heads is None:
            own, value = (part.fields[rows.fields.index(each)] for each in (name, values[0]))
            reading = {"line": name.name, "pattern": _SERIES} if has_labels else {}
            drafts += _for_series(metric, part, own, value, value.as_value() | reading)
        else:
            drafts += _for_points(metric, part, points.as_array(heads.take(is_own), points.HEAD))
    # Many gauges are better off as the keys of one monitor.
    are_keys = len(drafts) > MOST_MONITORS and not any(each.kind.is_total for each in drafts)
    return [] if are_keys and heads is None else drafts


def _names_metrics(field: Field) -> bool:
    is_named = bool(field.words) and set(field.words) <= set(vocabulary.METRIC_NAME)
    return is_named and field.numbers is None and len(field.values) > 0


def _for_series(
    metric: str, rows: Rows, name: Field, value: Field, settings: Settings
) -> Iterator[Draft]:
    labels = [f for f in rows.fields if may_be_label(f) or (f is name and len(f.values) > 1)]
    series = Series(codes_of(labels, len(rows.times)), rows.times)
    draft = partial(Draft, rows=rows, grouping=group(labels, True), bucket=series.bucket)
    if series.is_running_total(value, metric):
        comment = "a running total, so its growth is watched"
        yield draft(metric, comment, VOLUME, settings | {"counter": True})
    elif series.is_regular or name.name != "name":  # events may have a name and a value too
        yield draft(metric, "its typical value", LEVEL, settings)


def _for_points(metric: str, rows: Rows, heads: np.ndarray) -> Iterator[Draft]:
    of_type, flow = heads[0]["type"], heads[0]["flow"]
    is_counted = flow in (points.DELTA, points.CUMULATIVE)
    attributes = [each for each in rows.fields if "." in each.name]
    failures = [each for each in failures_in(attributes) if each.is_sure and is_counted]
    outcomes = [each.field for each in failures]
    # A process has a new id whenever it starts.
    labels = [f for f in attributes if may_be_label(f) and not f.ends_in(("id", "uid"))]
    grouping = group([each for each in labels if each not in outcomes])
    bucket = Series(heads["series"].astype(np.int64), rows.times).bucket
    draft = partial(Draft, rows=rows, grouping=grouping, bucket=bucket)
    value = {"value": "value"}
    if of_type in (points.HISTOGRAM, points.EXPONENTIAL):
        comment = f"a histogram: the value that {_QUANTILE:.0%} are below"
        yield draft(metric, comment, LEVEL, value, incidents={"quantile": _QUANTILE})
    elif of_type == points.SUM and is_counted:
        yield draft(metric, "a sum, so its growth is watched", VOLUME, value)
    elif of_type != points.SUMMARY:
        yield draft(metric, "its typical value", LEVEL, value)
    if of_type == points.SUMMARY or (failures and of_type != points.SUM):
        yield draft(f"{metric}.count", "how many were measured", VOLUME, {"value": "count"})
    for each in failures:
        up = {"direction": "up"}
        yield draft(f"{metric}.{each.name}", each.comment, RATE, each.settings, incidents=up)
