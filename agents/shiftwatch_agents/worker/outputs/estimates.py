"""The records of the estimates topic, made a column at a time."""

from collections.abc import Iterator

import msgspec
import numpy as np

from shiftwatch_agents.engine.columns.strings import NULL, StringColumn
from shiftwatch_agents.engine.columns.times import LATEST, NO_TIME, SECOND
from shiftwatch_agents.engine.tracking.timeline import latest_times
from shiftwatch_agents.engine.tracking.trackers import Trackers
from shiftwatch_agents.worker.outputs.joining import side_by_side, spans

Columns = tuple[int, StringColumn, StringColumn]  # a partition, with keys and values for it

_encode = msgspec.json.Encoder().encode
_TIME_WIDTH = len("2026-01-01T00:00:00.000000")
_WORTH_COLUMNS = 50  # rows
_IS_SPECIAL = np.array([not 32 <= byte < 127 or byte in b'"\\' for byte in range(256)])


def estimate_records(trackers: Trackers, rows: np.ndarray, partitions: int) -> Iterator[Columns]:
    """The same bytes as `Trackers.estimates` gives in JSON. Unusual or few rows are left to it."""
    name, keys = trackers.monitor.name, trackers.index.keys(rows)
    is_usual = _are_plain(keys) & (latest_times(trackers.timelines, rows) != NO_TIME)
    is_usual &= not trackers.store.is_mix and len(rows) >= _WORTH_COLUMNS
    if is_usual.any():
        theirs = keys.take(is_usual)
        yield from _by_partition(name, theirs, _json(trackers, rows[is_usual], theirs), partitions)
    if not is_usual.all():
        values = StringColumn.of(map(_encode, trackers.estimates(rows[~is_usual])))
        yield from _by_partition(name, keys.take(~is_usual), values, partitions)


def estimate_tombstones(monitor: str, keys: StringColumn, partitions: int) -> Iterator[Columns]:
    """Deletes the estimates of `keys`."""
    return _by_partition(monitor, keys, nulls(len(keys)), partitions)


def nulls(count: int) -> StringColumn:
    """The values of tombstones."""
    values = StringColumn.blank(count)
    values.types[:] = NULL
    return values


def _by_partition(
    monitor: str, keys: StringColumn, values: StringColumn, partitions: int
) -> Iterator[Columns]:
    shown = keys if _are_plain(keys).all() else StringColumn.of(keys.to_strings())
    targets, full = keys.partitions(partitions), side_by_side(f"{monitor}/".encode(), shown)
    for target in np.flatnonzero(np.bincount(targets)).tolist():
        theirs = np.flatnonzero(targets == target)
        yield target, full.take(theirs), values.take(theirs)


def _are_plain(keys: StringColumn) -> np.ndarray:
    """Which keys stand in JSON as they are."""
    packed = StringColumn.concatenate([keys])
    are_plain = np.ones(len(keys), np.bool_)
    are_plain[np.searchsorted(packed.ends, np.flatnonzero(_IS_SPECIAL[packed.data]), "right")] = 0
    return are_plain


def _json(trackers: Trackers, rows: np.ndarray, keys: StringColumn) -> StringColumn:
    estimate, low, high = map(_numbers, trackers.store.read_columns(rows)[:, :, 0])
    events = trackers.store.events[rows]
    is_warming = events < trackers.monitor.method.warm_up()
    return side_by_side(
        b'{"monitor":%s,"key":"' % _encode(trackers.monitor.name), keys,
        b'","estimate":', estimate, b',"low":', low, b',"high":', high,
        b',"events":', _numbers(events),
        b',"updated_at":"', _times(latest_times(trackers.timelines, rows)),
        b'Z","warming_up":', StringColumn.of([b"false}", b"true}"]).take(is_warming.astype(int)),
    )  # fmt: skip


def _numbers(numbers: np.ndarray) -> StringColumn:
    """Cut from one JSON array. NaN is null."""
    text = np.frombuffer(_encode(numbers.tolist()), np.uint8)
    commas = np.flatnonzero(text == ord(","))
    return spans(text, np.append(0, commas) + 1, np.append(commas, len(text) - 1))


def _times(times: np.ndarray) -> StringColumn:
    """With no more digits than each needs. Neighbours mostly share the costly part, the second."""
    seconds, fractions = np.divmod(np.minimum(times, LATEST), SECOND)
    distinct, codes = np.unique(seconds, return_inverse=True)
    texts = distinct.view("datetime64[s]").astype("datetime64[us]").astype(f"S{_TIME_WIDTH}")
    table = texts.view(np.uint8).reshape(-1, _TIME_WIDTH)[codes]
    for place in range(6):
        table[:, -1 - place] = fractions // 10**place % 10 + ord("0")
    starts = np.arange(len(times)) * _TIME_WIDTH
    unneeded = 3 * (fractions % 1000 == 0) + 4 * (fractions == 0)
    return spans(table, starts, starts + _TIME_WIDTH - unneeded)
