"""The sample mean."""

import numpy as np

from shiftwatch._compile import Record, kernel
from shiftwatch._method import QUIET, Method


@kernel(allocates=False)
def _step(
    state: Record, cells: Record, settings: Record, value: float, index: int, report: Record
) -> int:
    state.mean += (value - state.mean) / (index + 1)
    return QUIET


@kernel(allocates=False)
def _read(state: Record, cells: Record, settings: Record, events: int, estimate: Record) -> None:
    estimate[0] = state.mean


class Mean(Method):
    """The mean of all events so far: the best estimate while nothing changes.

    It never forgets and never reports a change, so it serves as a baseline.

    >>> import shiftwatch
    >>> shiftwatch.tracker("level", "mean").run([2, 4, 9]).estimates.tolist()
    [2.0, 3.0, 5.0]
    """

    name = "mean"
    state = np.dtype([("mean", "<f8")])
    step, read = _step, _read


@kernel(allocates=False)
def _mix_step(
    state: Record, cells: Record, settings: Record, category: int, index: int, report: Record
) -> int:
    cells[category].count += 1
    return QUIET


@kernel(allocates=False)
def _mix_read(state: Record, cells: Record, settings: Record, events: int, shares: Record) -> None:
    for category in range(len(cells)):
        shares[category] = cells[category].count / events


class MixMean(Method):
    """Each category's share of all events so far.

    >>> import shiftwatch
    >>> colours = shiftwatch.tracker("mix", "mean")
    >>> _ = colours.run(["red", "red", "blue", "red"])
    >>> colours.estimate
    {'red': 0.75, 'blue': 0.25}
    """

    name = "mean"
    state = np.dtype([("unused", "u1")])  # numba has no empty records
    cell = np.dtype([("count", "<i8")])
    step, read = _mix_step, _mix_read
