"""The tracker of one series."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from shiftwatch import _saved
from shiftwatch._change import Category, Change, Estimate
from shiftwatch._method import MAX_CATEGORIES
from shiftwatch._registry import make_method
from shiftwatch._saved import ONLY_ROW
from shiftwatch._store import StateStore
from shiftwatch._trace import Trace
from shiftwatch._values import as_categories, as_category, as_number, as_numbers


class Tracker:
    """Follows one series. Make one with `tracker` or `load`.

    Attributes:
        warning: Set if the latest event took the method into its warning zone; otherwise None.
    """

    def __init__(self, store: StateStore) -> None:
        self._store = store
        self.warning: Change | None = None

    def update(self, value: Any) -> Change | None:
        """Take one event, and return the change that it revealed, if any."""
        store = self._store
        if store.is_mix:
            values = store.place(ONLY_ROW, ONLY_ROW, [as_category(value)])
        else:
            values = np.array([as_number(store.method, value)])
        self.warning = None
        for detection in store.advance(ONLY_ROW, values):
            if not detection.is_warning:
                return detection.change
            self.warning = detection.change
        return None

    def run(self, values: Iterable[Any]) -> Trace:
        """Take many events, with the same results as `update`. If one is unusable, take none."""
        store, saved = self._store, self.to_bytes()
        events, names = (
            as_categories(values) if store.is_mix else (as_numbers(store.method, values), [])
        )
        rows, placed, width = _prepare(store, events, names)
        estimates = np.zeros((1, len(events), width))
        detections = store.advance(rows, placed, estimates=estimates)
        warnings = [detection.change for detection in detections if detection.is_warning]
        if len(events):
            self.warning = next((w for w in warnings if w.index == self.events - 1), None)
        return Trace(
            estimates[0] if store.is_mix else estimates[0, :, 0],
            [detection.change for detection in detections if not detection.is_warning],
            store.categories(0),
            warnings,
            partial(_find_intervals, saved, events, names),
        )

    @property
    def estimate(self) -> Estimate | None:
        """The current estimate: a float, or each category's share. None before any event."""
        return self._store.read(ONLY_ROW)[0].estimate

    @property
    def low(self) -> Estimate | None:
        """The lower end of the estimate's 95% interval; None if the method has none."""
        return self._store.read(ONLY_ROW)[0].low

    @property
    def high(self) -> Estimate | None:
        """The upper end of the estimate's 95% interval."""
        return self._store.read(ONLY_ROW)[0].high

    @property
    def events(self) -> int:
        """How many events it has taken."""
        return int(self._store.events[0])

    @property
    def warming_up(self) -> bool:
        """True while there are too few events to rely on the estimate."""
        return self.events < self._store.method.warm_up()

    def to_bytes(self) -> bytes:
        """Everything that `load` needs to go on from here, in this and any later version."""
        return _saved.save(self._store)

    def __reduce__(self) -> tuple[Any, ...]:
        return load, (self.to_bytes(),)

    def __repr__(self) -> str:
        method = self._store.method
        return (
            f"<Tracker {method.kind} by {method.name}: {self.estimate} after {self.events} events>"
        )


def tracker(kind: str, method: str = "auto", **options: Any) -> Tracker:
    """A new tracker of a "rate", a "mix" or a "level"."""
    return Tracker(StateStore(make_method(kind, method, options), rows=1))


def load(saved: bytes) -> Tracker:
    """The tracker whose `to_bytes` gave `saved`."""
    return Tracker(_saved.restore(saved))


def _prepare(
    store: StateStore, events: np.ndarray, names: Sequence[Category]
) -> tuple[np.ndarray, np.ndarray, int]:
    """The rows and values for `StateStore.advance`, and the width of its outputs."""
    rows = np.zeros(len(events), np.int64)
    if not store.is_mix:
        return rows, events, 1
    placed = store.place(rows, events, names)
    width = max(len(store.categories(0)), int(placed.max(initial=-1)) + 1)
    assert width <= MAX_CATEGORIES
    return rows, placed, width


def _find_intervals(saved: bytes, events: np.ndarray, names: Sequence[Category]) -> np.ndarray:
    store = _saved.restore(saved)
    rows, placed, width = _prepare(store, events, names)
    intervals = np.zeros((2, len(events), width))
    if store.method.interval is None:
        intervals[:] = np.nan
    else:
        store.advance(rows, placed, intervals=intervals)
    return intervals if store.is_mix else intervals[:, :, 0]
