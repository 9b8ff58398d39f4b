"""`auto` for a level."""

import math

from shiftwatch._compile import Record, kernel
from shiftwatch._methods.auto.base import Auto, add, look, read_means


@kernel(allocates=False)
def _step(
    state: Record, cells: Record, settings: Record, value: float, index: int, report: Record
) -> int:
    if index:
        surprise = value - cells[0].total / state.events
        state.square += (surprise**2 - state.square) / min(index, 2000)
    add(cells[0], value)
    return look(state, cells, settings, index, report, state.square)


@kernel(allocates=False)
def _interval(
    state: Record, cells: Record, settings: Record, events: int, low: Record, high: Record
) -> None:
    mean, half = cells[0].total / state.events, 2 * math.sqrt(state.square / state.events)
    low[0], high[0] = mean - half, mean + half


class AutoLevel(Auto):
    kinds = ("level",)
    step, read, interval = _step, read_means, _interval
