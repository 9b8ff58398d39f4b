"""The trackers of many keys, a row each, advanced by one compiled call for a whole batch.

A `Tracker` is a store of one row, so the library, replay and the worker run the same code.
"""

import json
import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from shiftwatch._change import Category, Change, Estimate, moved_categories
from shiftwatch._errors import InvalidInput
from shiftwatch._loops import EXTENT, event_loop, reading_loop
from shiftwatch._method import QUIET, REPORT, WARNING, FormerLayout, Method, Rows
from shiftwatch._pool import CategoryPool, as_bytes, grown

_NO_BUDGETS = np.zeros(0)
_NO_EXTENTS = np.zeros(0, EXTENT)
_NO_OUTPUTS = np.zeros((0, 0, 0))
_CATEGORY_COUNT = struct.Struct("<H")


class Detection(NamedTuple):
    """A change or a warning, with its place in a batch."""

    position: int  # of the revealing event in its batch
    change: Change
    is_warning: bool


class EstimateWithInterval(NamedTuple):
    estimate: Estimate | None
    low: Estimate | None
    high: Estimate | None


class StateStore:
    """A method's state for each row. With `former`, it only holds rows that are to be migrated."""

    def __init__(self, method: Method, rows: int = 0, former: FormerLayout | None = None) -> None:
        self.method = method
        layout = former or method
        cell_count = former.cell_count(method) if former and former.cell_count else None
        cell_count = method.cell_count() if cell_count is None else cell_count
        self.is_mix = method.kind == "mix"
        self.events = np.zeros(0, np.int64)
        self._states = np.zeros(0, layout.state)
        self._cell_count = 0 if self.is_mix else cell_count
        self._cells = np.zeros((0, self._cell_count), layout.cell)
        self._pool = CategoryPool(layout.cell)
        self._settings = method.settings_record()
        self._report = np.zeros(1, REPORT)
        self.reserve(rows)

    def reserve(self, rows: int) -> None:
        """Make rows 0 to `rows` - 1 usable."""
        if rows > len(self.events):
            self.events, self._states = grown(self.events, rows), grown(self._states, rows)
            self._cells = grown(self._cells, rows)
            if self.is_mix:
                self._pool.extents = grown(self._pool.extents, rows)

    def clear(self, rows: np.ndarray) -> None:
        """Make `rows` as they were before their first event."""
        for part in self._fixed_parts():
            part[rows] = 0
        if self.is_mix:
            as_bytes(self._pool.extents)[rows] = 0

    def place(self, rows: np.ndarray, codes: np.ndarray, names: Sequence[Category]) -> np.ndarray:
        """The `values` for `advance` of a mix, whose events are the categories `names[codes]`."""
        return self._pool.place(rows, codes, names)

    def categories(self, row: int) -> list[Category]:
        return self._pool.categories(row) if self.is_mix else []

    def advance(
        self,
        rows: np.ndarray,
        values: np.ndarray,
        *,
        budgets: np.ndarray = _NO_BUDGETS,
        estimates: np.ndarray | None = None,
        intervals: np.ndarray | None = None,
    ) -> list[Detection]:
        """Apply valid events in order; `budgets` may hold each one's `false_alarm_every`.

        Either `estimates`, of shape (1, events, width), or `intervals`, of shape (2, events,
        width), is filled with what held after each event.
        """
        method = type(self.method)
        read = None if estimates is None else method.read
        interval = None if intervals is None else method.interval
        outputs = next((o for o in (estimates, intervals) if o is not None), _NO_OUTPUTS)
        loop = event_loop(method.step, read, interval, self.is_mix)
        arrays, detections, position = self._arrays(), list[Detection](), -1
        while True:
            position, verdict = loop(
                *arrays, rows, values, budgets, position + 1, self._report, outputs
            )
            if verdict == QUIET:
                return detections
            change = self._reported_change(int(rows[position]))
            detections.append(Detection(position, change, verdict == WARNING))

    def read_columns(self, rows: np.ndarray) -> np.ndarray:
        """Estimate, low and high, of shape (3, rows, width); NaN where there is none."""
        width = int(self._pool.extents["seen"][rows].max(initial=1)) if self.is_mix else 1
        outputs = np.full((3, len(rows), width), np.nan)
        method = type(self.method)
        reading_loop(method.read, method.interval, self.is_mix)(*self._arrays(), rows, outputs)
        return outputs

    def read_lists(self, rows: np.ndarray) -> list[list[Any]]:
        """A list of the estimates, one of the lows and one of the highs."""
        columns = self.read_columns(rows)
        if not self.is_mix:
            numbers = np.where(np.isnan(columns), None, columns)  # type: ignore[call-overload]
            return numbers[:, :, 0].tolist()
        names = [self.categories(row) for row in rows.tolist()]
        pairs = (zip(names, column, strict=True) for column in columns)
        return [[None if np.isnan(row[0]) else _shares(n, row) for n, row in p] for p in pairs]

    def read(self, rows: np.ndarray) -> list[EstimateWithInterval]:
        return list(map(EstimateWithInterval, *self.read_lists(rows)))

    @property
    def fixed_size(self) -> int:
        """Bytes of a saved row, without the categories of a mix."""
        return sum(part.shape[1] for part in self._fixed_parts())

    def save_fixed(self, rows: np.ndarray) -> np.ndarray:
        """One row of bytes for each of `rows`: event count, state and cells."""
        return np.hstack([part[rows] for part in self._fixed_parts()])

    def load_fixed(self, rows: np.ndarray, saved: np.ndarray) -> None:
        start = 0
        for part in self._fixed_parts():
            part[rows] = saved[:, start : start + part.shape[1]]
            start += part.shape[1]

    def save_categories(self, row: int) -> bytes:
        """What follows a mix's fixed part: how many categories, their cells, their names."""
        if not self.is_mix:
            return b""
        names = self.categories(row)
        listed = json.dumps(names, separators=(",", ":")).encode()
        return _CATEGORY_COUNT.pack(len(names)) + self._pool.cells_of(row).tobytes() + listed

    def load(
        self, rows: np.ndarray, data: np.ndarray, starts: np.ndarray, ends: np.ndarray, layout: int
    ) -> np.ndarray:
        """Fill distinct `rows` from `data[starts:ends]`, saved in `layout`, migrating if need be.

        Returns which of them are damaged.
        """
        method = self.method
        if layout == method.layout:
            return self._load(rows, data, starts, ends)
        if not (former := method.former_layouts.get(layout)):
            raise InvalidInput(
                f"The state of method {method.name!r} has layout {layout}, but this version reads"
                f" layouts up to {method.layout}. Upgrade Shiftwatch."
            )
        old = StateStore(method, len(rows), former)
        damaged = old._load(np.arange(len(rows)), data, starts, ends)
        intact = np.flatnonzero(~damaged)
        self.clear(rows[intact])
        for part in intact[:, np.newaxis] if self.is_mix else [intact]:
            self._migrate(former, old, part, rows[part])
        return damaged

    def _migrate(
        self, former: FormerLayout, old: "StateStore", old_rows: np.ndarray, rows: np.ndarray
    ) -> None:
        cells = old._pool.cells_of(old_rows[0])[np.newaxis] if self.is_mix else old._cells[old_rows]
        shape = len(rows), cells.shape[1] if self.is_mix else self._cell_count
        events = self.events[rows] = old.events[old_rows]
        new = Rows(
            events, np.zeros(len(rows), self.method.state), np.zeros(shape, self.method.cell)
        )
        former.migrate(self.method, Rows(events, old._states[old_rows], cells), new)
        as_bytes(self._states)[rows] = as_bytes(new.states)
        if self.is_mix:
            self._pool.restore(int(rows[0]), old.categories(old_rows[0]), as_bytes(new.cells))
        else:
            as_bytes(self._cells)[rows] = as_bytes(new.cells)

    def _load(
        self, rows: np.ndarray, data: np.ndarray, starts: np.ndarray, ends: np.ndarray
    ) -> np.ndarray:
        size = self.fixed_size
        rest = ends - starts - size
        damaged = rest <= 0 if self.is_mix else rest != 0
        fit = np.flatnonzero(~damaged)
        if len(fit):
            self.load_fixed(rows[fit], sliding_window_view(data, size)[starts[fit]])
        for at in fit.tolist() if self.is_mix else ():
            try:
                self._load_categories(int(rows[at]), data[starts[at] + size : ends[at]].tobytes())
            except (ValueError, TypeError, struct.error):
                damaged[at] = True
        return damaged

    def _load_categories(self, row: int, saved: bytes) -> None:
        (count,) = _CATEGORY_COUNT.unpack_from(saved)
        size = count * self._cells.itemsize
        cells = np.frombuffer(saved, np.uint8, size, _CATEGORY_COUNT.size)
        names = json.loads(saved[_CATEGORY_COUNT.size + size :])
        as_bytes(self._pool.extents)[row] = 0
        self._pool.restore(row, names, cells)

    def _fixed_parts(self) -> list[np.ndarray]:
        return [as_bytes(self.events), as_bytes(self._states), as_bytes(self._cells)]

    def _arrays(self) -> tuple[Any, ...]:
        if self.is_mix:
            cells, extents = self._pool.cells, self._pool.extents
        else:
            cells, extents = self._cells.reshape(-1), _NO_EXTENTS
        return self._states, self.events, cells, extents, self._cell_count, self._settings

    def _reported_change(self, row: int) -> Change:
        report = self._report[0]
        index = int(self.events[row]) - 1
        start, evidence = int(report["start"]), float(report["evidence"])
        if self.is_mix:
            names = self.categories(row)
            was, now = _shares(names, report["before"]), _shares(names, report["after"])
            return Change(index, start, was, now, None, evidence, moved_categories(was, now))
        before, after = float(report["before"][0]), float(report["after"][0])
        return Change(index, start, before, after, "up" if after > before else "down", evidence)


def _shares(names: list[Category], numbers: np.ndarray) -> dict[Category, float]:
    return dict(zip(names, numbers[: len(names)].tolist(), strict=True))
