"""A key's record in a changelog.

Its key is the monitor's name, a zero byte and the key. Its value, sealed, is a byte of flags, the
monitor's fingerprint, the timeline, the inter-arrival statistics if the lowest flag is set, the
tracker, and a mix's categories.

In format 2, the other flags hold the number of the tracker's layout, less one. A record is written
in the oldest format that can hold it.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from shiftwatch.internal import as_bytes
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.monitor import FINGERPRINT_SIZE
from shiftwatch_agents.engine.tracking.inter_arrival import INTER_ARRIVAL
from shiftwatch_agents.engine.tracking.timeline import TIMELINE
from shiftwatch_agents.engine.tracking.trackers import Trackers
from shiftwatch_agents.worker.outputs.joining import side_by_side, spans
from shiftwatch_agents.worker.state.checksums import CHECKSUM_SIZE, seal_in_place

FIRST_FORMAT, FORMAT = 1, 2
HEAD_SIZE = 2 + FINGERPRINT_SIZE  # with the format and the flags
_HAS_INTER_ARRIVAL = 1


def save_rows(trackers: Trackers, rows: np.ndarray) -> StringColumn:
    """The sealed value of each of `rows`."""
    layout, store = trackers.monitor.method.layout, trackers.store
    flags = (layout - 1) << 1 | (_HAS_INTER_ARRIVAL if trackers.expiry else 0)
    head = bytes([FIRST_FORMAT if layout == 1 else FORMAT, flags]) + trackers.monitor.fingerprint
    parts = [np.broadcast_to(np.frombuffer(head, np.uint8), (len(rows), len(head)))]
    parts.append(as_bytes(trackers.timelines).take(rows, axis=0))
    if trackers.expiry:
        parts.append(as_bytes(trackers.expiry.all_gaps).take(rows, axis=0))
    room = np.empty((len(rows), 0 if store.is_mix else CHECKSUM_SIZE), np.uint8)
    table = np.hstack([*parts, store.save_fixed(rows), room])
    starts = np.arange(len(rows)) * table.shape[1]
    values = spans(table, starts, starts + table.shape[1])
    if store.is_mix:
        categories = StringColumn.of(map(store.save_categories, rows.tolist()))
        values = side_by_side(values, categories, bytes(CHECKSUM_SIZE))
    seal_in_place(values)
    return values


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
