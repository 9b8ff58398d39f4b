"""The tracker of one series."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from shiftwatch import _saved
from shiftwatch._change import Category, Change, Estimate
from shiftwatch._counts import advance_by_counts
from shiftwatch._method import COUNT, MAX_CATEGORIES
from shiftwatch._registry import make_method
from shiftwatch._saved import ONLY_ROW
from shiftwatch._store import Detection, StateStore
from shiftwatch._trace import Trace
from shiftwatch._values import (
    as_categories,
    as_category,
    as_counts,
    as_number,
    as_numbers,
    checked_counts,
)


class Tracker:
    """Follows one series. Make one with `tracker` or `load`.

    Attributes:
        warning: Set if the latest event took the method into its warning zone; otherwise None.
    """

    def __init__(self, store: StateStore) -> None:
        self._store = store
        self.warning: Change | None = None

    def update(self, value: Any, out_of: Any = None) -> Change | None:
        """Take one event, and return the change that it revealed, if any.

        For a rate, the event may be a count: `value` yeses `out_of` so many.
        """
        store = self._store
        if out_of is not None:
            counts = checked_counts(store.method, [value], out_of, has_positions=False)
            self._store, detections = advance_by_counts(store, counts)
        elif store.is_mix:
            values = store.place(ONLY_ROW, ONLY_ROW, [as_category(value)])
            detections = store.advance(ONLY_ROW, values)
        else:
            values = np.array([as_number(store.method, value)])
            detections = store.advance(ONLY_ROW, _fitted(store, values))
        self.warning = None
        for detection in detections:
            if not detection.is_warning:
                return detection.change
            self.warning = detection.change
        return None

    def run(self, values: Iterable[Any], out_of: Any = None) -> Trace:
        """Take many events, with the same results as `update`. If one is unusable, take none.

        For counts, `out_of` holds each one's total, or is one total for all.
        """
        store, saved = self._store, self.to_bytes()
        names: list[Category] = []
        if out_of is not None:
            events = checked_counts(store.method, values, out_of)
        elif store.is_mix:
            events, names = as_categories(values)
        else:
            events = _fitted(store, as_numbers(store.method, values))
        store, detections, estimates = _advance(store, events, names, "estimates")
        self._store = store
        warnings = [detection.change for detection in detections if detection.is_warning]
        if len(events):
            self.warning = next((w for w in warnings if w.index == self.events - 1), None)
        return Trace(
            estimates[0],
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


def _fitted(store: StateStore, values: np.ndarray) -> np.ndarray:
    """Once a tracker has had counts, a yes is 1 out of 1."""
    return as_counts(values, 1.0) if store.method.takes_counts else values


def _advance(
    store: StateStore, events: np.ndarray, names: Sequence[Category], output: str
) -> tuple[StateStore, list[Detection], np.ndarray]:
    """The store that now holds the tracker, what it found, and its "estimates" or "intervals"."""
    rows, width = np.zeros(len(events), np.int64), 1
    if store.is_mix:
        events = store.place(rows, events, names)
        width = max(len(store.categories(0)), int(events.max(initial=-1)) + 1)
        assert width <= MAX_CATEGORIES
    outputs = np.zeros((1 if output == "estimates" else 2, len(events), width))
    if events.dtype == COUNT:
        store, detections = advance_by_counts(store, events, **{output: outputs})
    elif output == "intervals" and store.method.interval is None:
        outputs[:], detections = np.nan, []
    else:
        detections = store.advance(rows, events, **{output: outputs})
    return store, detections, outputs if store.is_mix else outputs[:, :, 0]


def _find_intervals(saved: bytes, events: np.ndarray, names: Sequence[Category]) -> np.ndarray:
    return _advance(_saved.restore(saved), events, names, "intervals")[2]
