"""`auto` for a rate."""

from numpy import float32

from shiftwatch._compile import Record, kernel
from shiftwatch._methods.auto.constants import EVENTS_PER_HYPOTHESIS
from shiftwatch._methods.auto.dependence import remember
from shiftwatch._methods.auto.estimate import begin
from shiftwatch._methods.auto.share_alarm import add_evidence
from shiftwatch._methods.auto.shares import AutoShares, add_hit, end_event, renew, share_of, weigh


@kernel(allocates=False)
def _step(
    state: Record, cells: Record, settings: Record, value: float, index: int, report: Record
) -> int:
    cell = cells[0]
    if index == 0:
        begin(state, cell, 0.5, 1.0)
    elif index % EVENTS_PER_HYPOTHESIS == 0:
        renew(state, cells, 2, index)
    previous = remember(state, int(value), index)
    base, slope = 1 - value, 2 * value - 1
    weigh(state, cell, float32(base), float32(slope))
    total = add_evidence(state, cell, base, slope, value == previous, 2)
    add_hit(cell, settings, value, state.correlation * previous, 1 / (index + 2))
    return end_event(state, cells, settings, total, index, report)


@kernel(allocates=False)
def _read(state: Record, cells: Record, settings: Record, events: int, rate: Record) -> None:
    rate[0] = share_of(state, cells[0])


class AutoRate(AutoShares):
    step, read = _step, _read
