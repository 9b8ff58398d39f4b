"""A file's rows as Kafka records whose values are JSON objects."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.columns.json_fields import read_fields
from shiftwatch_agents.engine.columns.json_scanner import MAX_DEPTH
from shiftwatch_agents.engine.columns.strings import NOT_JSON, TOO_DEEP
from shiftwatch_agents.engine.columns.times import NO_TIME
from shiftwatch_agents.inputs.files.cells import tidied
from shiftwatch_agents.inputs.files.fields import KEY, record_keys
from shiftwatch_agents.inputs.files.json_rows import RowEncoder
from shiftwatch_agents.inputs.files.ordering import OutOfOrder, checked, in_time_order
from shiftwatch_agents.inputs.files.produce import MAX_RECORD_BYTES, Chunk
from shiftwatch_agents.inputs.files.skipped import Skipped
from shiftwatch_agents.inputs.files.table import RECORD, Rows, Table
from shiftwatch_agents.inputs.files.times import TimeReader, time_fault
from shiftwatch_agents.inputs.files.unpacked import UnpackedTable

_USUAL_RETENTION_MS = 7 * 86_400_000


class Sending:
    def __init__(
        self,
        table: Table,
        key: Sequence[str],
        times: Sequence[str],
        largest: int = MAX_RECORD_BYTES,
    ) -> None:
        self._largest = largest
        self._is_text = isinstance(table, UnpackedTable) and table.unpacking.reads_raw_text
        if isinstance(table, UnpackedTable) and not self._is_text:
            raise InvalidInput(
                "`send` sends records whole, and a monitor takes them apart. Name --key and --time"
                " as the record has them, and put `format`, `each` and `line` in the config."
            )
        self._table, self._key = table, [table.find(name) for name in key]
        self._time = TimeReader(table, [table.find(name) for name in times]) if times else None
        timed = self._time.names if self._time else []
        self._encoder = RowEncoder(table, self._key, timed)
        self._names = list(dict.fromkeys([*self._encoder.names, *self._key, *timed]))
        self.rows, self.skipped = 0, Skipped(table.unit)

    def chunks(self) -> Iterator[Chunk]:
        # Nothing can be taken back once sent, so a first reading finds what would stop the second.
        is_in_order = self._rehearse()
        blocks = map(self._records, self._table.read(self._names))
        for rows in blocks if is_in_order else in_time_order(blocks, self._table.source):
            self.rows += len(rows) + len(rows.broken)
            self.skipped.add(rows.broken)
            if len(rows):
                yield Chunk(self._keys(rows), rows.columns[RECORD].to_bytes(), self._stamps(rows))
        name = self._table.source.name
        if not self.rows:
            raise InvalidInput(f"{name} has no rows below its header.")
        if self.rows == self.skipped.rows:
            raise InvalidInput(
                "\n".join([f"No row of {name} can be sent:", *self.skipped.describe()])
            )

    def _rehearse(self) -> bool:
        def blocks() -> Iterator[Rows]:
            names = [*self._encoder.number_names, *(self._time.names if self._time else ())]
            for rows in self._table.read(list(dict.fromkeys(names)) or self._names[:1]):
                self._encoder.rehearse(rows)
                times = self._time.read(self._time.texts(rows))[0] if self._time else None
                yield replace(rows, times=times)

        reading = blocks()
        try:
            for _ in checked(reading):
                pass
        except OutOfOrder:
            for _ in reading:
                pass
            return self._table.settings.keep_order
        return True

    def _records(self, rows: Rows) -> Rows:
        faults, times, is_plain = dict[int, str](), None, True
        if self._time:
            texts = self._time.texts(rows)
            times, is_plain = self._time.read(texts)
            unread = np.flatnonzero(times == NO_TIME)
            label = self._time.label
            faults = {
                int(rows.lines[at]): time_fault(label, texts.item(at)) for at in unread.tolist()
            }
        records = (
            rows.columns[RECORD] if self._is_text else self._encoder.encode(rows, times, is_plain)
        )
        most = self._largest
        checks = {f"the record is larger than {most:,} bytes": records.lengths > most}
        if self._table.has_records and not self._is_text:
            types = read_fields(records, ["any"])["any"].types
            checks["the record is not JSON"] = types == NOT_JSON
            checks[f"the record is nested more than {MAX_DEPTH} deep"] = types == TOO_DEEP
        for reason, faulty in checks.items():
            faults |= dict.fromkeys(rows.lines[faulty].tolist(), reason)
        columns = {RECORD: records}
        if self._key:
            columns[KEY] = record_keys([tidied(rows.columns[name]) for name in self._key])
        found = Rows(rows.lines, columns, [*rows.broken, *faults.items()], times)
        return found.take(~np.isin(rows.lines, list(faults))) if faults else found

    def _keys(self, rows: Rows) -> Sequence[bytes | None]:
        if not self._key:
            return [None] * len(rows)
        keys = rows.columns[KEY]
        if not keys.lengths.all():
            line = f"{self._table.unit} {rows.lines[np.argmin(keys.lengths)]:,}"
            note = f"Rows whose key is empty were sent without one, first {line}."
            self._table.settings.note("no key", note)
        return [key or None for key in keys.to_bytes()]

    def _stamps(self, rows: Rows) -> list[int] | None:
        if rows.times is None:
            return None
        stamps, note = rows.times // 1000, self._table.settings.note
        if stamps.min() < 0:
            note(
                "1970",
                "Kafka's timestamps begin in 1970, so earlier rows were stamped with that."
                " Name the time's field as `time` in the config.",
            )
        if stamps.min() < time.time() * 1000 - _USUAL_RETENTION_MS:
            note(
                "retention",
                "The timestamps are over a week old. A topic that `send` made keeps such records;"
                " any other deletes them once they are past its retention.ms.",
            )
        return np.maximum(stamps, 0).tolist()
