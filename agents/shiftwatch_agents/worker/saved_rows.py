"""A key's record in a changelog, format 1.

Its key is the monitor's name, a zero byte and the key. Its value, sealed, is a byte of flags, the
monitor's fingerprint, the timeline, the rhythm if flagged, the tracker, and a mix's categories.
"""

import zlib
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from shiftwatch._errors import InvalidInput
from shiftwatch._pool import as_bytes
from shiftwatch_agents.engine.monitor import FINGERPRINT_SIZE
from shiftwatch_agents.engine.rhythm import RHYTHM
from shiftwatch_agents.engine.texts import Texts
from shiftwatch_agents.engine.timeline import TIMELINE
from shiftwatch_agents.engine.trackers import Trackers

FORMAT = 1
CHECKSUM_SIZE = 4
HEAD_SIZE = 2 + FINGERPRINT_SIZE  # with the format and the flags
_HAS_RHYTHM = 1
_CRC_OF_SEALED = 0x2144DF1C  # of anything that is followed by its own CRC-32


def seal(content: bytes) -> bytes:
    """Every format begins with its number and ends with a CRC-32; `content` has the number."""
    return content + zlib.crc32(content).to_bytes(CHECKSUM_SIZE, "little")


def are_sealed(values: Texts) -> np.ndarray:
    data, spans = values.data.data, zip(values.starts.tolist(), values.ends.tolist(), strict=True)
    sums = np.array([zlib.crc32(data[start:end]) for start, end in spans], np.int64)
    return (sums == _CRC_OF_SEALED) & (values.lengths > CHECKSUM_SIZE)


def save_rows(trackers: Trackers, rows: np.ndarray) -> Iterator[bytes]:
    head = bytes([FORMAT, _HAS_RHYTHM if trackers.lives else 0]) + trackers.monitor.fingerprint
    parts = [np.tile(np.frombuffer(head, np.uint8), (len(rows), 1))]
    parts.append(as_bytes(trackers.timelines)[rows])
    if trackers.lives:
        parts.append(as_bytes(trackers.lives.rhythms)[rows])
    table = np.hstack([*parts, trackers.bank.save_fixed(rows)])
    contents = table.view(f"V{table.shape[1]}").ravel().tolist()
    if trackers.bank.is_mix:
        categories = map(trackers.bank.save_categories, rows.tolist())
        contents = map(bytes.__add__, contents, categories)
    return map(seal, contents)


def are_of_monitor(trackers: Trackers, values: Texts) -> np.ndarray:
    """Which sealed values were saved with the monitor's present meaning."""
    matches = values.lengths >= HEAD_SIZE
    if matches.any():
        found = _table(values.data, values.starts[matches] + 2, FINGERPRINT_SIZE)
        matches[matches] = (found == np.frombuffer(trackers.monitor.fingerprint, np.uint8)).all(1)
    return matches


def load_rows(trackers: Trackers, rows: np.ndarray, values: Texts) -> np.ndarray:
    """Returns which values do not fit the monitor's trackers. `rows` are distinct."""
    bank, data = trackers.bank, values.data
    has_rhythm = data[values.starts + 1] == _HAS_RHYTHM
    rhythm_at = values.starts + HEAD_SIZE + TIMELINE.itemsize
    tracker_at = rhythm_at + has_rhythm * RHYTHM.itemsize
    rest = values.ends - CHECKSUM_SIZE - tracker_at - bank.fixed_size
    misfits = rest <= 0 if bank.is_mix else rest != 0
    fit = np.flatnonzero(~misfits)
    if not len(fit):
        return misfits
    timelines = _table(data, values.starts[fit] + HEAD_SIZE, TIMELINE.itemsize)
    as_bytes(trackers.timelines)[rows[fit]] = timelines
    bank.load_fixed(rows[fit], _table(data, tracker_at[fit], bank.fixed_size))
    if trackers.lives:
        trackers.lives.clear(rows)
        timed = fit[has_rhythm[fit]]
        trackers.lives.restore(rows[timed], _table(data, rhythm_at[timed], RHYTHM.itemsize))
    for at in fit.tolist() if bank.is_mix else ():
        start = tracker_at[at] + bank.fixed_size
        try:
            bank.load_categories(int(rows[at]), data[start : start + rest[at]].tobytes())
        except InvalidInput:
            misfits[at] = True
    return misfits


def _table(data: np.ndarray, starts: np.ndarray, width: int) -> np.ndarray:
    return sliding_window_view(data, width)[starts]
