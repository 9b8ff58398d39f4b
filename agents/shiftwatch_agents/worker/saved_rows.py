"""A key's record in a changelog.

Its key is the monitor's name, a zero byte and the key. Its value, sealed, is a byte of flags, the
monitor's fingerprint, the timeline, the inter-arrival statistics if the lowest flag is set, the
tracker, and a mix's categories.

In format 2, the other flags hold the number of the tracker's layout, less one. A record is written
in the oldest format that can hold it.
"""

import zlib
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from shiftwatch.internal import as_bytes
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.monitor import FINGERPRINT_SIZE
from shiftwatch_agents.engine.tracking.inter_arrival import INTER_ARRIVAL
from shiftwatch_agents.engine.tracking.timeline import TIMELINE
from shiftwatch_agents.engine.tracking.trackers import Trackers

FIRST_FORMAT, FORMAT = 1, 2
CHECKSUM_SIZE = 4
HEAD_SIZE = 2 + FINGERPRINT_SIZE  # with the format and the flags
_HAS_INTER_ARRIVAL = 1
_CRC_OF_SEALED = 0x2144DF1C  # of anything that is followed by its own CRC-32


def seal(content: bytes) -> bytes:
    """Every format begins with its number and ends with a CRC-32; `content` has the number."""
    return content + zlib.crc32(content).to_bytes(CHECKSUM_SIZE, "little")


def are_sealed(values: StringColumn) -> np.ndarray:
    """Which values have a right checksum."""
    data, spans = values.data.data, zip(values.starts.tolist(), values.ends.tolist(), strict=True)
    sums = np.array([zlib.crc32(data[start:end]) for start, end in spans], np.int64)
    return (sums == _CRC_OF_SEALED) & (values.lengths > CHECKSUM_SIZE)


def save_rows(trackers: Trackers, rows: np.ndarray) -> Iterator[bytes]:
    """The sealed value of each of `rows`."""
    layout = trackers.monitor.method.layout
    flags = (layout - 1) << 1 | (_HAS_INTER_ARRIVAL if trackers.expiry else 0)
    head = bytes([FIRST_FORMAT if layout == 1 else FORMAT, flags]) + trackers.monitor.fingerprint
    parts = [np.tile(np.frombuffer(head, np.uint8), (len(rows), 1))]
    parts.append(as_bytes(trackers.timelines)[rows])
    if trackers.expiry:
        parts.append(as_bytes(trackers.expiry.all_gaps)[rows])
    table = np.hstack([*parts, trackers.store.save_fixed(rows)])
    contents = table.view(f"V{table.shape[1]}").ravel().tolist()
    if trackers.store.is_mix:
        categories = map(trackers.store.save_categories, rows.tolist())
        contents = map(bytes.__add__, contents, categories)
    return map(seal, contents)


def are_of_monitor(trackers: Trackers, values: StringColumn) -> np.ndarray:
    """Which sealed values were saved with the monitor's present meaning."""
    matches = values.lengths >= HEAD_SIZE
    if matches.any():
        found = _table(values.data, values.starts[matches] + 2, FINGERPRINT_SIZE)
        matches[matches] = (found == np.frombuffer(trackers.monitor.fingerprint, np.uint8)).all(1)
    return matches


def load_rows(trackers: Trackers, rows: np.ndarray, values: StringColumn) -> np.ndarray:
    """Returns which values do not fit the monitor's trackers. `rows` are distinct."""
    data, flags = values.data, values.data[values.starts + 1]
    has_gaps, layouts = flags & _HAS_INTER_ARRIVAL > 0, (flags >> 1) + 1
    gaps_at = values.starts + HEAD_SIZE + TIMELINE.itemsize
    starts, ends = gaps_at + has_gaps * INTER_ARRIVAL.itemsize, values.ends - CHECKSUM_SIZE
    misfits = np.zeros(len(rows), np.bool_)
    for layout in np.unique(layouts).tolist():
        at = layouts == layout
        misfits[at] = trackers.store.load(rows[at], data, starts[at], ends[at], layout)
    fit = np.flatnonzero(~misfits)
    if not len(fit):
        return misfits
    timelines = _table(data, values.starts[fit] + HEAD_SIZE, TIMELINE.itemsize)
    as_bytes(trackers.timelines)[rows[fit]] = timelines
    if trackers.expiry:
        trackers.expiry.clear(rows)
        timed = fit[has_gaps[fit]]
        trackers.expiry.restore(rows[timed], _table(data, gaps_at[timed], INTER_ARRIVAL.itemsize))
    return misfits


def _table(data: np.ndarray, starts: np.ndarray, width: int) -> np.ndarray:
    return sliding_window_view(data, width)[starts]
