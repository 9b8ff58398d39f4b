"""Steps through OTLP in Protobuf, and tells spans, logs and metrics apart."""

from typing import Any

import numpy as np

from shiftwatch.internal import kernel
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.inputs.formats.plans import read_varint
from shiftwatch_agents.inputs.formats.protobuf_kernel import FIXED32, FIXED64, PREFIXED, VARINT

SIGNALS = ("", "otlp_spans", "otlp_logs", "otlp_metrics")  # the first stands for "cannot tell"
FIRST, SECOND = 1 << 3 | PREFIXED, 2 << 3 | PREFIXED  # tags of messages and texts
BROKEN = -1  # as a tag

# The three differ only in their items. These are the tags that just one kind of item has.
_OF_A_SPAN = 1 << (6 << 3 | VARINT) | 1 << (7 << 3 | FIXED64)
_OF_A_LOG = 1 << (1 << 3 | FIXED64) | 1 << (2 << 3 | VARINT)
_OBSERVED_TIME = 11 << 3 | FIXED64
_TRACE_ID_SIZE, _SPAN_ID_SIZE = 16, 8


def signals_of(records: StringColumn) -> np.ndarray:
    """For each record, the place in SIGNALS of what its first item is."""
    signals = np.zeros(len(records), np.int64)
    _tell_signals(records.data, records.starts, records.ends, signals)
    return signals


@kernel(allocates=False, forceinline=True)
def next_field(data: np.ndarray, at: int, end: int) -> tuple[int, int, int, int]:
    """Its tag; its varint or 64 bits; and where its bytes start and end."""
    tag, at = read_varint(data, at, end)
    wire, size = tag & 7, 0
    bits: Any = 0
    if wire == VARINT or wire == PREFIXED:  # noqa: SIM109
        bits, at = read_varint(data, at, end)
        size = bits if wire == PREFIXED else 0
    else:
        size = 8 if wire == FIXED64 else 4 if wire == FIXED32 else -1
    if not 8 <= tag < 2**32 or not 0 <= size <= end - at:
        return BROKEN, 0, end, end
    return tag, eight_bytes(data, at) if wire == FIXED64 else bits, at, at + size


@kernel(allocates=False, forceinline=True)
def eight_bytes(data: np.ndarray, at: int) -> int:
    bits: Any = 0
    for k in range(8):
        bits |= np.int64(data[np.uint64(at + k)]) << 8 * k
    return bits


@kernel(allocates=False)
def find_field(data: np.ndarray, at: int, end: int, wanted: int) -> tuple[int, int]:
    """The bytes of the first field with that tag; none if there is no such field."""
    while at < end:
        tag, _, start, at = next_field(data, at, end)
        if tag == wanted:
            return start, at
    return end, end


@kernel(allocates=False)
def _tell_signals(data: np.ndarray, starts: np.ndarray, ends: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(starts)):
        at, end = starts[i], ends[i]
        for level in range(3):  # resources, scopes, items
            at, end = find_field(data, at, end, SECOND if level else FIRST)
        seen, first_size, second_size, is_observed = 0, -1, -1, False
        while at < end:
            tag, _, start, at = next_field(data, at, end)
            seen |= 1 << tag if 0 <= tag < 63 else 0
            is_observed |= tag == _OBSERVED_TIME
            first_size = at - start if tag == FIRST else first_size
            second_size = at - start if tag == SECOND else second_size
        if seen & _OF_A_SPAN:
            out[i] = 1
        elif seen & _OF_A_LOG or is_observed:
            out[i] = 2
        elif first_size > 0 and (first_size != _TRACE_ID_SIZE or second_size != _SPAN_ID_SIZE):
            out[i] = 3
