"""What a monitor sums, and how its floats become integers."""

import numpy as np

from shiftwatch_agents.engine.columns.strings import StringColumn, readable
from shiftwatch_agents.engine.incidents.settings import IncidentSettings
from shiftwatch_agents.engine.incidents.sums.cells import Cells
from shiftwatch_agents.engine.monitor import Monitor

_BITS = 36  # of a value's integer; that leaves room for 134 million events in a cell
_LOWEST_EXPONENT = -960
_WIDE_BIN = 8  # octaves, where only the sum matters
_FINE_BINS = 8  # to an octave, for a quantile


class Measure:
    """A monitor, as incidents see it."""

    def __init__(self, monitor: Monitor) -> None:
        assert monitor.incidents is not None
        self.settings: IncidentSettings = monitor.incidents
        self.name, self.kind, self.unit = monitor.name, monitor.kind, monitor.config.unit
        self.is_weighed = monitor.is_weighed  # its events are data points; see counters.py
        self.is_counter = monitor.config.counter or self.is_weighed
        self.has_out_of = bool(monitor.config.out_of)
        self.is_volume = self.kind.is_total
        self.is_level = not self.is_volume and not self.kind.is_share
        self.has_amounts = self.is_volume and (bool(monitor.config.value) or self.is_weighed)
        self.key_fields = ["key"] if monitor.key_fields is None else monitor.key_fields
        parts = self.key_fields if len(self.key_fields) > 1 else []
        # A key of one field is judged as a key, even if `by` names that field too.
        self.by = [name for name in monitor.by if [name] != monitor.key_fields]
        self.fields = list(dict.fromkeys([*self.by, *parts]))

    def integers(
        self, values: np.ndarray, out_of: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each event's bin, and its value and `out_of` in that bin's unit."""
        zeros = np.zeros(len(values), np.int64)
        if not (self.is_level or self.has_amounts or self.has_out_of):
            return zeros, zeros if self.kind.has_categories else values.astype(np.int64), zeros
        fractions, exponents = np.frexp(values if out_of is None else out_of)
        exponents = np.maximum(exponents, _LOWEST_EXPONENT).astype(np.int64)
        if not self.is_level:
            exponents = -(-exponents // _WIDE_BIN) * _WIDE_BIN
        within = zeros
        if self.is_level:
            steps = 2 * _FINE_BINS if self.settings.quantile else 1
            within = (fractions * steps).astype(np.int64) + np.sign(fractions).astype(np.int64)
        unit = np.ldexp(1.0, _BITS - exponents)
        totals = zeros if out_of is None else np.rint(out_of * unit).astype(np.int64)
        return exponents * 64 + 32 + within, np.rint(values * unit).astype(np.int64), totals

    def floats(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's sum, and the number of events or trials behind it."""
        events = cells.events.astype(np.float64)
        if not (self.is_level or self.has_amounts or self.has_out_of):
            return events if self.kind.has_categories else cells.total.astype(np.float64), events
        unit = np.ldexp(1.0, (cells.bin >> 6) - _BITS)
        return cells.total * unit, cells.out_of * unit if self.has_out_of else events

    def scope_of_key(self, key: bytes) -> dict[str, str]:
        """A key, as the scope that names its fields."""
        if len(self.key_fields) == 1:
            return {self.key_fields[0]: readable(key)}
        parts = split_keys(StringColumn.of([key]), len(self.key_fields))
        return {
            name: part.to_strings()[0] for name, part in zip(self.key_fields, parts, strict=True)
        }


def split_keys(keys: StringColumn, count: int) -> list[StringColumn]:
    """Undoes `join_fields`."""
    data, ends = np.frombuffer(keys.joined_bytes(), np.uint8), np.cumsum(keys.lengths)
    places, is_backslash = np.arange(len(data)), data == ord("\\")
    run = places - np.maximum.accumulate(np.where(is_backslash, -1, places))
    is_escape = run % 2 == 1
    is_bar = (data == ord("|")) & ~np.r_[False, is_escape[:-1]]
    bars = np.flatnonzero(is_bar).reshape(len(keys), count - 1)
    kept = np.r_[0, np.cumsum(~is_escape)]
    firsts = kept[np.column_stack([ends - keys.lengths, bars + 1])]
    lasts, text = kept[np.column_stack([bars, ends])], data[~is_escape]
    return [StringColumn(text, firsts[:, i], lasts[:, i], keys.types) for i in range(count)]
