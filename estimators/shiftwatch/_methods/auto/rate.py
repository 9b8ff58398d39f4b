"""`auto` for a rate."""

from numpy import float32

from shiftwatch._compile import Record, kernel
from shiftwatch._methods.auto.estimate import begin
from shiftwatch._methods.auto.guesses import EVENTS_PER_GUESS
from shiftwatch._methods.auto.shares import (
    AutoShares,
    add_hit,
    bet,
    end_event,
    remember,
    renew,
    share_of,
    weigh,
)


@kernel(allocates=False)
def _step(
    state: Record, cells: Record, settings: Record, value: float, index: int, report: Record
) -> int:
    cell = cells[0]
    if index == 0:
        begin(state, cell, 0.5, 1.0)
    elif index % EVENTS_PER_GUESS == 0:
        renew(state, cells, 2, index)
    previous, sticky = remember(state, int(value), index), state.stickiness
    base, slope = 1 - value, 2 * value - 1
    weigh(state, cell, float32(base), float32(slope))
    repeat = sticky * (value == previous)
    total = bet(state, cell, repeat + (1.0 - sticky) * base, (1.0 - sticky) * slope, 2)
    add_hit(cell, settings, value, sticky * previous, 1 / (index + 2))
    return end_event(state, cells, settings, total, index, report)


@kernel(allocates=False)
def _read(state: Record, cells: Record, settings: Record, events: int, rate: Record) -> None:
    rate[0] = share_of(state, cells[0])


class AutoRate(AutoShares):
    step, read = _step, _read
