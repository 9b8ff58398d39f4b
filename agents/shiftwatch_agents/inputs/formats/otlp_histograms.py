"""The buckets of OTLP's explicit and exponential histograms, in one form: `points.BIN`."""

import math

import numpy as np

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.columns.points import (
    BIN,
    BINS_TO_AN_OCTAVE,
    EXPONENTIAL,
    HISTOGRAM,
    LARGEST,
    MOST_BINS,
)
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.inputs.formats.otlp_points import DataPoints
from shiftwatch_agents.inputs.formats.otlp_wire import BROKEN, eight_bytes, find_field, next_field
from shiftwatch_agents.inputs.formats.plans import read_varint, zigzag
from shiftwatch_agents.inputs.formats.protobuf_kernel import FIXED64, PREFIXED, VARINT

_COUNTS, _BOUNDS = 6, 7  # fields of an explicit histogram
_SCALE, _ZEROS = 6 << 3 | VARINT, 7 << 3 | FIXED64
_POSITIVE, _NEGATIVE = 8 << 3 | PREFIXED, 9 << 3 | PREFIXED
_OFFSET, _SIDE_COUNTS = 1 << 3 | VARINT, 2
_FINEST_SCALE = int(math.log2(BINS_TO_AN_OCTAVE))


def read_bins(found: DataPoints) -> StringColumn:
    """For each point, its buckets that are not empty, rising. None if they cannot be used."""
    data, metrics, points, _ = found
    sizes, numbers = np.zeros(len(points), np.int64), np.empty((2, MOST_BINS), np.int64)
    room = int((points["end"] - points["start"]).sum()) // 16
    while True:
        bins = np.empty(room + 2 * MOST_BINS + 1, BIN)
        if (count := _read_all(data, metrics, points, numbers, bins, sizes)) >= 0:
            return StringColumn.packed(bins[:count].view(np.uint8), sizes * BIN.itemsize)
        room = 4 * len(bins)


@kernel(allocates=False, nogil=True)
def _read_all(
    data: np.ndarray,
    metrics: Record,
    points: Record,
    numbers: np.ndarray,
    bins: Record,
    sizes: np.ndarray,
) -> int:
    put = 0
    for i in range(len(points)):
        at, end, of_type, stop = points[i].start, points[i].end, metrics[points[i].metric].type, put
        if put + 2 * MOST_BINS >= len(bins):
            return -1
        if of_type == HISTOGRAM:
            stop = _explicit(data, at, end, numbers, bins, put)
        elif of_type == EXPONENTIAL:
            stop = _exponential(data, at, end, numbers[0], bins, put)
        sizes[i] = max(stop - put, 0)
        put += sizes[i]
    return put


@kernel(allocates=False)
def _explicit(
    data: np.ndarray, at: int, end: int, numbers: np.ndarray, bins: Record, put: int
) -> int:
    """The first bucket is taken to begin at 0, and the last to end at twice its start."""
    count = _repeated(data, at, end, _COUNTS << 3 | FIXED64, numbers[0])
    if count < 2 or _repeated(data, at, end, _BOUNDS << 3 | FIXED64, numbers[1]) != count - 1:
        return BROKEN
    low = min(np.int64(numbers[1, 0]).view(np.float64), np.float64(0))
    for k in range(count):
        high = np.int64(numbers[1, k]).view(np.float64) if k < count - 1 else np.float64(np.inf)
        high = high if high < np.inf else low + abs(low)
        if not low <= high:
            return BROKEN
        put, low = _put(low, high, numbers[0, k], bins, put), high
    return put


@kernel(allocates=False)
def _exponential(
    data: np.ndarray, first: int, end: int, counts: np.ndarray, bins: Record, put: int
) -> int:
    at, scale, zeros = first, 0, 0
    while at < end:
        tag, bits, _, at = next_field(data, at, end)
        scale = zigzag(bits & 0xFFFFFFFF) if tag == _SCALE else scale
        zeros = bits if tag == _ZEROS else zeros
    if abs(scale) > 40:
        return BROKEN
    shift = max(scale - _FINEST_SCALE, 0)
    octaves = math.ldexp(1.0, shift - scale)  # in a bin
    for sign in (-1, 1):
        at, side_end = find_field(data, first, end, _POSITIVE if sign > 0 else _NEGATIVE)
        count, offset = _repeated(data, at, side_end, _SIDE_COUNTS << 3 | VARINT, counts), 0
        if count == BROKEN:
            return BROKEN
        while at < side_end:
            tag, bits, _, at = next_field(data, at, side_end)
            offset = zigzag(bits & 0xFFFFFFFF) if tag == _OFFSET else offset
        total = 0
        for step in range(count):
            k = step if sign > 0 else count - 1 - step
            index, total = (offset + k) >> shift, total + counts[k]
            if total and (step == count - 1 or (offset + k + sign) >> shift != index):
                near, far = sign * np.exp2(index * octaves), sign * np.exp2((index + 1) * octaves)
                put, total = _put(min(near, far), max(near, far), total, bins, put), 0
        if sign < 0:
            put = _put(np.float64(0), np.float64(0), zeros, bins, put)
    return put


@kernel(allocates=False, forceinline=True)
def _put(low: float, high: float, count: int, bins: Record, put: int) -> int:
    each = bins[put]
    each.low, each.high = max(min(low, LARGEST), -LARGEST), max(min(high, LARGEST), -LARGEST)
    each.count = np.uint64(count)
    return put + (count != 0)


@kernel(allocates=False)
def _repeated(data: np.ndarray, at: int, end: int, wanted: int, out: np.ndarray) -> int:
    """The numbers of a repeated field, packed or not. Returns how many, or BROKEN."""
    count = 0
    while at < end:
        tag, bits, start, at = next_field(data, at, end)
        if tag == BROKEN or (tag == wanted and count == len(out)):
            return BROKEN
        if tag == wanted:
            out[count], count = bits, count + 1
        while tag == wanted & ~7 | PREFIXED and start < at:
            if wanted & 7 == VARINT:
                bits, start = read_varint(data, start, at)
            else:
                bits, start = eight_bytes(data, start) if start + 8 <= at else 0, start + 8
            if start > at or count == len(out):
                return BROKEN
            out[count], count = bits, count + 1
    return count
