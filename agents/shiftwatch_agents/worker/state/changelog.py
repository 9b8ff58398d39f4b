"""A task's changelog: a record for each key, the cursor, and the stage's state in parts.

A checkpoint may be *torn*: an election cuts off its end, and the marker of a later commit, which
was still on its way, commits what is left. So a checkpoint first says as of where its rows are, and
overwrites none of the former state's parts. The one that repairs it may be torn in turn, so it
says that under a key of its own.

A replica may have been compacted by records that a cut then takes. It lacks the cursor and the busy
keys, and the rows that are left are *orphans*: nothing says which records they hold.
"""

import logging
import shlex
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import msgspec
import numpy as np
from aiokafka import TopicPartition

from shiftwatch import ShiftwatchError
from shiftwatch.internal import kernel
from shiftwatch_agents.engine.columns.strings import NULL, StringColumn, readable
from shiftwatch_agents.engine.tracking.key_index import KeyIndex
from shiftwatch_agents.engine.tracking.trackers import Trackers
from shiftwatch_agents.kafka.batches import Outgoing
from shiftwatch_agents.kafka.positions import Position
from shiftwatch_agents.kafka.records import Records
from shiftwatch_agents.worker.outputs.joining import side_by_side
from shiftwatch_agents.worker.state import saved_rows
from shiftwatch_agents.worker.state.checksums import CHECKSUM_SIZE, are_sealed, seal
from shiftwatch_agents.worker.state.cursor import Cursor
from shiftwatch_agents.worker.state.key_caps import UNLIMITED
from shiftwatch_agents.worker.state.saved_rows import FIRST_FORMAT, FORMAT

log = logging.getLogger(__name__)

_CURSOR, _PART, _SAVING = b"\0cursor", b"\0part\0", b"\0saving"
_PART_BYTES = 800_000

PROBE: Outgoing = b"\0probe", None, ()  # for a commit that must change nothing


class Torn(NamedTuple):
    """A checkpoint without its end."""

    begins: int  # at this offset of the changelog
    key: bytes  # of its opening record
    cursor: Cursor  # its rows hold the records before this one's checkpoint offset


def cursor_record(cursor: Cursor) -> Outgoing:
    """The record with which every transaction takes effect."""
    # Format 1 knows no parts but those from the first on.
    version = FORMAT if cursor.first_part else FIRST_FORMAT
    return _CURSOR, seal(bytes([version]) + msgspec.json.encode(cursor)), ()


def opening_record(changelog_id: str, at: Position, repairs: Sequence[Torn]) -> Outgoing:
    """The first record of a checkpoint as of `at`."""
    cursor = Cursor(0, 0, changelog_id=changelog_id).with_checkpoint(at).with_output(at)
    return _opening_key(repairs), cursor_record(cursor)[1], ()


def repaired_records(repairs: Sequence[Torn]) -> list[Outgoing]:
    """The tombstones that follow a repair's rows, which replace all that the torn ones left."""
    return [(torn.key, None, ()) for torn in repairs]


def part_records(whole: bytes, former: range) -> tuple[list[Outgoing], range]:
    """A stage's state as records, and their numbers. None of those is among the `former`."""
    pieces = [whole[at : at + _PART_BYTES] for at in range(0, len(whole), _PART_BYTES)]
    first = 0 if len(pieces) <= former.start else former.stop
    values = (seal(bytes([FIRST_FORMAT]) + piece) for piece in pieces)
    records: list[Outgoing] = [(_part_key(n), value, ()) for n, value in enumerate(values, first)]
    return records, range(first, first + len(pieces))


def closing_records(former_parts: range, repairs: Sequence[Torn]) -> list[Outgoing]:
    """The tombstones that follow a checkpoint's cursor."""
    return [(key, None, ()) for key in (_opening_key(repairs), *map(_part_key, former_parts))]


def _opening_key(repairs: Sequence[Torn]) -> bytes:
    return _SAVING + b"\0%d" % repairs[-1].begins if repairs else _SAVING


def _part_key(number: int) -> bytes:
    return _PART + b"%d" % number


def row_keys(monitor: str, keys: StringColumn) -> StringColumn:
    """The changelog's keys for a monitor's `keys`."""
    return side_by_side(row_prefix(monitor), keys)


def row_prefix(monitor: str) -> bytes:
    """What the keys of a monitor's records begin with."""
    return monitor.encode() + b"\0"


class Recovery:
    """Reads a changelog into trackers. A damaged record counts only while it is its key's last."""

    def __init__(
        self,
        partition: TopicPartition,
        trackers: Mapping[str, Trackers],
        configured: Collection[str] = (),
    ) -> None:
        """`configured` names the config's monitors, also those that are tracked elsewhere."""
        self._where = f"partition {partition.partition} of {partition.topic}"
        self._trackers, self._configured = trackers, {*trackers, *configured}
        self._own: dict[bytes, bytes] = {}
        self._damaged: dict[bytes, int] = {}  # offsets, by key
        self._outdated: dict[str, KeyIndex] = {}  # keys whose last record has a former meaning
        self._own_offsets: dict[bytes, int] = {}

    def read(self, records: Records) -> None:
        """Takes the changelog's next records."""
        codes, _ = records.keys.distinct_codes()
        latest = np.full(len(records), -1)
        latest[codes] = np.arange(len(records))
        records = self._intact(records.take(np.sort(latest[latest >= 0])))
        keys = records.keys
        cuts = _first_zeros(keys.data, keys.starts, keys.ends)
        self._note_damage(records.take(np.flatnonzero((cuts < 0) & (records.values.types != NULL))))
        records, cuts = records.take(cuts >= 0), cuts[cuts >= 0]
        keys = records.keys
        codes, names = StringColumn(keys.data, keys.starts, cuts, keys.types).distinct()
        for code, name in enumerate(names):
            theirs = np.flatnonzero(codes == code)
            if not name:
                own = records.take(theirs)
                own_keys = own.keys.to_bytes()
                self._own.update(zip(own_keys, own.values.to_bytes(), strict=True))
                self._own_offsets.update(zip(own_keys, own.offsets.tolist(), strict=True))
            elif name in self._configured:  # a removed monitor's rows stay, for its return
                self._read_rows(name, records.take(theirs))

    def finish(self) -> tuple[Cursor | None, bytes, list[Torn]]:
        """The cursor, if there is one; the stage's state; and the torn checkpoints after them."""
        for key, offset in self._damaged.items():
            monitor, _, rest = key.partition(b"\0")
            command = shlex.join(
                ["shiftwatch", "forget", "CONFIG", *map(readable, (monitor, rest))]
            )
            remedy = f" To lose only that key's state, run `{command}`." if monitor and rest else ""
            raise self._refusal(
                f"The record at offset {offset}, with the key {key[:200]!r}, is damaged or of an"
                f" unknown format.{remedy}"
            )
        cursor = self._cursor(_CURSOR) if self._own.get(_CURSOR) else None
        state = (
            b"".join(self._content(_part_key(n)) for n in cursor.part_numbers) if cursor else b""
        )
        openings = (key for key, value in self._own.items() if value and key.startswith(_SAVING))
        torn = sorted(Torn(self._own_offsets[key], key, self._cursor(key)) for key in openings)
        self._own.clear()
        return cursor, state, torn

    def require_no_rows(self) -> None:
        """For a changelog without a cursor, unless its state can be rebuilt."""
        if any(len(trackers.index) for trackers in self._trackers.values()):
            raise self._refusal("It has state, but no record of where that state stands.")

    def take_void(self, has_cursor: bool) -> dict[str, StringColumn]:
        """Each monitor's keys whose records are to go: those of a former meaning, and orphans."""
        void, self._outdated = self._outdated, {}
        for name in sorted(name for name, keys in void.items() if len(keys)):
            log.info("%s has changed its meaning, so keys in %s start afresh.", name, self._where)
        for name, trackers in () if has_cursor else self._trackers.items():
            rows = trackers.index.all_rows()
            void.setdefault(name, KeyIndex()).rows(trackers.index.keys(rows), UNLIMITED)
            trackers.remove(rows)
        return {name: keys.keys(keys.all_rows()) for name, keys in void.items() if len(keys)}

    def _cursor(self, key: bytes) -> Cursor:
        try:
            return msgspec.json.decode(self._content(key), type=Cursor)
        except msgspec.DecodeError as error:
            raise self._refusal(f"Its cursor is damaged: {error}.") from None

    def _content(self, key: bytes) -> bytes:
        if not self._own.get(key):
            raise self._refusal(f"Its record {key!r} is missing.")
        return self._own[key][1:-CHECKSUM_SIZE]

    def _intact(self, records: Records) -> Records:
        if self._damaged:
            for key in records.keys.to_bytes():
                self._damaged.pop(key, None)
        values = records.values
        is_sealed = are_sealed(values)
        formats = values.data[values.starts[is_sealed]]
        if (formats > FORMAT).any():
            raise ShiftwatchError(
                f"A newer Shiftwatch wrote {self._where}: it has format {formats.max()}, and this"
                f" version reads up to format {FORMAT}. Upgrade this worker."
            )
        is_intact = is_sealed | (values.types == NULL)
        self._note_damage(records.take(~is_intact))
        return records.take(is_intact)

    def _read_rows(self, name: str, records: Records) -> None:
        full, trackers = records.keys, self._trackers.get(name)
        keys = StringColumn(full.data, full.starts + len(row_prefix(name)), full.ends, full.types)
        is_current = np.zeros(len(keys), np.bool_)
        if trackers:
            is_current = saved_rows.are_of_monitor(trackers, records.values)
        is_outdated = ~is_current & (records.values.types != NULL)
        if is_outdated.any() or name in self._outdated:
            outdated = self._outdated.setdefault(name, KeyIndex())
            replaced = outdated.rows(keys.take(~is_outdated))
            outdated.remove(replaced[replaced >= 0])
            outdated.rows(keys.take(is_outdated), UNLIMITED)
        if trackers and not is_current.all():
            gone = trackers.index.rows(keys.take(~is_current))
            trackers.remove(gone[gone >= 0])
        if trackers and is_current.any():
            rows = trackers.admit(keys.take(is_current), UNLIMITED)
            current = records.take(is_current)
            self._note_damage(current.take(saved_rows.load_rows(trackers, rows, current.values)))

    def _note_damage(self, records: Records) -> None:
        if len(records):
            self._damaged.update(
                zip(records.keys.to_bytes(), records.offsets.tolist(), strict=True)
            )

    def _refusal(self, cause: str) -> ShiftwatchError:
        return ShiftwatchError(
            f"Cannot recover {self._where}. {cause} To start all its keys afresh, stop every"
            " worker and delete that topic."
        )


@kernel
def _first_zeros(data: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    found = np.full(len(starts), -1)
    for i in range(len(starts)):
        for at in range(starts[i], ends[i]):
            if not data[at]:
                found[i] = at
                break
    return found
