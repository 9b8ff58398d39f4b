"""The compiled loops that drive a method's kernels over many events and many keys."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from shiftwatch._compile import Record, kernel
from shiftwatch._method import QUIET
from shiftwatch._prefetch import AHEAD, prefetch

# Where a mix's cells lie in the pool. `placed` runs ahead of `seen` within a batch.
EXTENT = np.dtype([("offset", "<i8"), ("room", "<i2"), ("placed", "<i2"), ("seen", "<i4")])


@kernel(allocates=False, forceinline=True)
def _do_nothing(
    state: Record, cells: Record, settings: Record, events: int, low: Record, high: Record
) -> None:
    """Stands in for the interval of a method that has none."""


def _compiled_for(loop: Callable[..., Any], is_mix: bool, *kernels: Any) -> Callable[..., Any]:
    # Stored code goes by name, so each specialised loop needs its own.
    names = (f"{k.__module__.rpartition('_methods.')[2]}.{k.__name__}" for k in kernels)
    layout = "mix" if is_mix else "fixed"  # a rate and a mix may share their kernels
    loop.__qualname__ = "_".join((loop.__name__, layout, *names)).replace(".", "_")
    return kernel(allocates=False, nogil=True)(loop)


@cache
def event_loop(
    step: Any, read: Any | None, interval: Any | None, is_mix: bool
) -> Callable[..., tuple[int, int]]:
    """A loop that stops at each report, and returns the event's position and the verdict.

    With `read` and `interval`, it also writes their outputs after every event.
    """
    reads, bounds = read is not None, interval is not None
    used = [k for k in (step, read, interval) if k is not None]
    read_estimate: Any = read or _do_nothing
    read_interval = interval or _do_nothing

    def advance(
        states: Record,
        counts: np.ndarray,
        pool: Record,
        extents: Record,
        cell_count: int,
        all_settings: Record,
        rows: np.ndarray,
        values: np.ndarray,
        budgets: np.ndarray,
        first: int,
        reports: Record,
        outputs: np.ndarray,
    ) -> tuple[int, int]:
        settings, report = all_settings[0], reports[0]
        for i in range(first, len(values)):
            row, later = rows[i], rows[min(i + AHEAD, len(values) - 1)]
            prefetch(states, later)
            prefetch(counts, later)
            if is_mix:
                extent = extents[row]
                extent.seen = max(extent.seen, values[i] + 1)
                width = extent.seen
                cells = pool[extent.offset : extent.offset + width]
            else:
                prefetch(pool, later * cell_count)
                width = 1
                cells = pool[row * cell_count : (row + 1) * cell_count]
            if len(budgets):
                settings.false_alarm_every = budgets[i]
            state, index = states[row], counts[row]
            verdict = step(state, cells, settings, values[i], index, report)
            counts[row] = index + 1
            if reads:
                read_estimate(state, cells, settings, index + 1, outputs[0, i, :width])
            if bounds:
                low, high = outputs[0, i, :width], outputs[1, i, :width]
                read_interval(state, cells, settings, index + 1, low, high)
            if verdict != QUIET:
                return i, verdict
        return len(values), QUIET

    return _compiled_for(advance, is_mix, *used)


@cache
def reading_loop(read: Any, interval: Any | None, is_mix: bool) -> Callable[..., None]:
    """A loop that writes the current estimate, low and high of some keys."""
    read_interval = interval or _do_nothing

    def read_rows(
        states: Record,
        counts: np.ndarray,
        pool: Record,
        extents: Record,
        cell_count: int,
        all_settings: Record,
        rows: np.ndarray,
        outputs: np.ndarray,
    ) -> None:
        settings = all_settings[0]
        for i in range(len(rows)):
            row = rows[i]
            if is_mix:
                width = extents[row].seen
                cells = pool[extents[row].offset : extents[row].offset + width]
            else:
                width = 1
                cells = pool[row * cell_count : (row + 1) * cell_count]
            if counts[row]:
                low, high = outputs[1, i, :width], outputs[2, i, :width]
                read(states[row], cells, settings, counts[row], outputs[0, i, :width])
                read_interval(states[row], cells, settings, counts[row], low, high)

    return _compiled_for(read_rows, is_mix, read, read_interval)
