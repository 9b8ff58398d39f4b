"""Finds the data points of OTLP metrics in Protobuf.

A point is mostly attributes, and few sets of those are distinct. So they are only hashed here.
Numbers stay binary, since a running total is of use only with all its digits.
"""

from typing import Any, NamedTuple

import numpy as np

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.columns.json_tokens import copy_bytes
from shiftwatch_agents.engine.columns.points import (
    CUMULATIVE,
    DELTA,
    EXPONENTIAL,
    GAUGE,
    HEAD,
    HISTOGRAM,
    INSTANT,
    SUM,
    SUMMARY,
    UP_AND_DOWN,
)
from shiftwatch_agents.engine.columns.strings import TEXT, StringColumn
from shiftwatch_agents.inputs.formats.otlp_wire import (
    BROKEN,
    FIRST,
    SECOND,
    eight_bytes,
    find_field,
    next_field,
)
from shiftwatch_agents.inputs.formats.protobuf_kernel import FIXED64, PREFIXED, VARINT

_SPANS = [f"{n}_{end}" for n in ("resource", "scope", "name", "unit") for end in ("start", "end")]
_METRIC = np.dtype(
    [
        *((name, "<i8") for name in ("record", "type", "temporality", "is_monotonic", *_SPANS)),
        *((name, "<u8") for name in ("resource_id", "scope_id", "name_id")),
    ]
)
# `value` is a histogram's sum. It is NaN if there is none, or no finite one.
_POINT = np.dtype(
    [
        *((name, "<i8") for name in ("metric", "start", "end", "start_time", "time")),
        *(("value", "<f8"), ("count", "<f8"), ("attributes_id", "<u8")),
    ]
)

# Tags, and by a metric's type those that differ.
_UNIT, _TEMPORALITY, _IS_MONOTONIC = 3 << 3 | PREFIXED, 2 << 3 | VARINT, 3 << 3 | VARINT
_START_TIME, _TIME, _DOUBLE_OR_COUNT, _SUM, _INT = (n << 3 | FIXED64 for n in range(2, 7))
_FIELDS = {GAUGE: (5, 7, 8), SUM: (7, 7, 8), HISTOGRAM: (9, 9, 10), EXPONENTIAL: (10, 1, 10)}
_FIELDS[SUMMARY] = 11, 7, 8
_DATA, _ATTRIBUTES, _FLAGS = (
    np.array([_FIELDS[each][place] << 3 | wire for each in sorted(_FIELDS)])
    for place, wire in enumerate((PREFIXED, PREFIXED, VARINT))
)
_NO_RECORDED_VALUE = 1
_DELTA = 1  # as a temporality. One that is not given is cumulative, the SDKs' default.
_FULL = -2
_ODD, _OTHER_ODD = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xD6E8FEB86659FD93)


class DataPoints(NamedTuple):
    data: np.ndarray  # what the starts and ends refer to
    metrics: np.ndarray
    points: np.ndarray  # without those that are flagged as having no value
    is_broken: np.ndarray  # by record; such a one has no points

    def part(self, name: str) -> StringColumn:
        """The bytes of each metric's resource, scope, name or unit."""
        starts, ends = self.metrics[f"{name}_start"], self.metrics[f"{name}_end"]
        return StringColumn(self.data, starts, ends, np.full(len(starts), TEXT, np.uint8))

    def attributes(self, rows: np.ndarray) -> StringColumn:
        """Those of some points, written as a Resource, which every type of point can share."""
        points = self.points.take(rows)
        out = np.empty(int((points["end"] - points["start"]).sum()), np.uint8)
        lengths = np.empty(len(points), np.int64)
        _copy_attributes(self.data, self.metrics, points, out, lengths)
        return StringColumn.packed(out, lengths)

    def heads(self) -> np.ndarray:
        _fill_heads(self.metrics, self.points, heads := np.empty(len(self.points), HEAD))
        return heads


def read_points(records: StringColumn) -> DataPoints:
    room = int(records.lengths.sum()) // 40 + 1
    while True:
        metrics, points = np.empty(room, _METRIC), np.empty(room, _POINT)
        is_broken = np.zeros(len(records), np.bool_)
        source = records.data, records.starts, records.ends
        metric_count, point_count = _read_records(*source, metrics, points, is_broken)
        if point_count != _FULL:
            return DataPoints(records.data, metrics[:metric_count], points[:point_count], is_broken)
        room *= 4


@kernel(allocates=False, nogil=True)
def _read_records(
    data: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    metrics: Record,
    points: Record,
    is_broken: np.ndarray,
) -> tuple[int, int]:
    """Here and below, a negative count of points is BROKEN or _FULL."""
    metric_count = count = 0
    for i in range(len(starts)):
        at, metrics_before, points_before = starts[i], metric_count, count
        while at < ends[i] and count >= 0:
            tag, _, start, at = next_field(data, at, ends[i])
            if tag == FIRST:
                metric_count, count = _read_resource(
                    data, start, at, metrics, metric_count, points, count
                )
            elif tag == BROKEN:
                count = BROKEN
        if count == _FULL:
            break
        if count == BROKEN:
            is_broken[i], metric_count, count = True, metrics_before, points_before
        for row in range(metrics_before, metric_count):
            metrics[row].record = i
    return metric_count, count


@kernel(allocates=False)
def _read_resource(
    data: np.ndarray, at: int, end: int, metrics: Record, row: int, points: Record, count: int
) -> tuple[int, int]:
    resource_start, resource_end = find_field(data, at, end, FIRST)
    resource_id = _hash_of_fields(data, resource_start, resource_end)
    while at < end:
        tag, _, inner, at = next_field(data, at, end)
        if tag == BROKEN:
            return row, BROKEN
        if tag != SECOND:
            continue
        scope_start, scope_end = find_field(data, inner, at, FIRST)
        scope_id = _hash_of_fields(data, scope_start, scope_end)
        while inner < at:
            tag, _, start, inner = next_field(data, inner, at)
            if tag == BROKEN:
                return row, BROKEN
            if tag != SECOND:
                continue
            if row == len(metrics):
                return row, _FULL
            metric = metrics[row]
            metric.resource_start, metric.resource_end = resource_start, resource_end
            metric.scope_start, metric.scope_end = scope_start, scope_end
            metric.resource_id, metric.scope_id = resource_id, scope_id
            count = _read_metric(data, start, inner, metric, row, points, count)
            if count < 0:
                return row, count
            row += 1
    return row, count


@kernel(allocates=False)
def _read_metric(
    data: np.ndarray, at: int, end: int, metric: Record, row: int, points: Record, count: int
) -> int:
    metric.name_start = metric.name_end = metric.unit_start = metric.unit_end = at
    metric.type = metric.temporality = metric.is_monotonic = 0
    inner = inner_end = 0
    while at < end:
        tag, _, start, at = next_field(data, at, end)
        if tag == BROKEN:
            return BROKEN
        if tag == FIRST:
            metric.name_start, metric.name_end = start, at
        elif tag == _UNIT:
            metric.unit_start, metric.unit_end = start, at
        for each in range(len(_DATA)):
            if tag == _DATA[each]:
                metric.type, inner, inner_end = each, start, at
    metric.name_id = _hash(data, metric.name_start, metric.name_end)
    while inner < inner_end:
        tag, bits, start, inner = next_field(data, inner, inner_end)
        if tag == BROKEN:
            return BROKEN
        if tag == FIRST:
            if count == len(points):
                return _FULL
            points[count].metric = row
            added = _read_point(data, start, inner, metric.type, points[count])
            if added == BROKEN:
                return BROKEN
            count += added
        elif tag == _TEMPORALITY:
            metric.temporality = bits
        elif tag == _IS_MONOTONIC:
            metric.is_monotonic = bits != 0
    return count


@kernel(allocates=False, forceinline=True)
def _read_point(data: np.ndarray, at: int, end: int, of_type: int, point: Record) -> int:
    """Returns 0 for a point that is flagged as having no value."""
    point.start, point.end, point.start_time, point.time = at, end, 0, 0
    point.value, point.count = np.nan, 0.0
    attributes, flags, is_number = np.uint64(0), 0, of_type <= SUM
    while at < end:
        tag, bits, start, at = next_field(data, at, end)
        if tag == _ATTRIBUTES[of_type]:
            attributes += _hash(data, start, at)
        elif tag == _START_TIME:
            point.start_time = bits // 1000
        elif tag == _TIME:
            point.time = bits // 1000
        elif tag == (_DOUBLE_OR_COUNT if is_number else _SUM):
            point.value = np.int64(bits).view(np.float64)
        elif tag == _DOUBLE_OR_COUNT:
            point.count = np.uint64(bits)
        elif tag == _INT and is_number:
            point.value = bits
        elif tag == _FLAGS[of_type]:
            flags = bits
        elif tag == BROKEN:
            return BROKEN
    point.attributes_id = attributes
    point.value = point.value if abs(point.value) < np.inf else np.nan
    return 0 if flags & _NO_RECORDED_VALUE else 1


@kernel(allocates=False)
def _hash_of_fields(data: np.ndarray, at: int, end: int) -> np.uint64:
    """Of its texts and messages, in any order: attributes have none."""
    total = np.uint64(0)
    while at < end:
        tag, _, start, at = next_field(data, at, end)
        if start < at:
            total += _hash(data, start, at) * np.uint64(2 * tag + 1)
    return total


@kernel(allocates=False, forceinline=True)
def _hash(data: np.ndarray, at: int, end: int) -> np.uint64:
    """Saved state holds these hashes, so they may never change."""
    state: Any = np.uint64(end - at)
    while at + 8 <= end:
        state = (state ^ np.uint64(eight_bytes(data, at))) * _ODD
        state, at = state ^ (state >> np.uint64(32)), at + 8
    for k in range(end - at):
        state ^= np.uint64(data[np.uint64(at + k)]) << np.uint64(8 * k)
    state *= _ODD
    state = (state ^ (state >> np.uint64(32))) * _ODD
    return state ^ (state >> np.uint64(29))


@kernel(allocates=False, nogil=True)
def _fill_heads(metrics: Record, points: Record, heads: Record) -> None:
    for i in range(len(points)):
        point, metric, head = points[i], metrics[points[i].metric], heads[i]
        head.type, head.start, head.sum = metric.type, point.start_time, point.value
        head.count = point.value if metric.type <= SUM else point.count
        head.lineage = metric.name_id * _OTHER_ODD + point.attributes_id
        head.series = (head.lineage + metric.resource_id) * _OTHER_ODD + metric.scope_id
        if metric.type == GAUGE:
            head.flow = INSTANT
        elif metric.temporality == _DELTA:
            head.flow = DELTA
        else:
            head.flow = CUMULATIVE if metric.is_monotonic or metric.type > SUM else UP_AND_DOWN


@kernel(allocates=False)
def _copy_attributes(
    data: np.ndarray, metrics: Record, points: Record, out: np.ndarray, lengths: np.ndarray
) -> None:
    put = 0
    for i in range(len(points)):
        at, first, wanted = points[i].start, put, _ATTRIBUTES[metrics[points[i].metric].type]
        while at < points[i].end:
            length_at = at + 1
            tag, _, _, at = next_field(data, at, points[i].end)
            if tag == wanted:
                while data[length_at - 1] >= 128:
                    length_at += 1
                out[put] = FIRST
                put = copy_bytes(data, length_at, at, out, put + 1)
        lengths[i] = put - first
