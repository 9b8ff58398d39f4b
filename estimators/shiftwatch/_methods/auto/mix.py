"""`auto` for a mix."""

from collections.abc import Mapping
from typing import Any

from numpy import float32

from shiftwatch._compile import Record, kernel
from shiftwatch._errors import InvalidInput
from shiftwatch._method import Kind
from shiftwatch._methods.auto.constants import EVENTS_PER_HYPOTHESIS
from shiftwatch._methods.auto.dependence import remember
from shiftwatch._methods.auto.estimate import begin
from shiftwatch._methods.auto.layout import cell_layout
from shiftwatch._methods.auto.share_alarm import add_evidence
from shiftwatch._methods.auto.shares import AutoShares, add_hit, end_event, renew, share_of, weigh


@kernel(allocates=False)
def _step(
    state: Record, cells: Record, settings: Record, category: int, index: int, report: Record
) -> int:
    cell, total = cells[category], 0.0
    is_new = cell.usual == 0
    if index == 0:
        begin(state, cell, 0.0, 0.0)
    elif index % EVENTS_PER_HYPOTHESIS == 0:
        renew(state, cells, len(cells), index)
    previous = remember(state, category, index)
    # Nothing could have predicted a category's first event, so it is evidence of nothing.
    if not is_new:
        weigh(state, cell, float32(0), float32(1))
        total = add_evidence(state, cell, 0.0, 1.0, category == previous, len(cells))
    for c in range(len(cells)):
        carried = state.correlation * (c == previous)
        add_hit(cells[c], settings, 1.0 * (c == category), carried, 1 / (index + 1))
    return end_event(state, cells, settings, total, index, report)


@kernel(allocates=False)
def _read(state: Record, cells: Record, settings: Record, events: int, mix: Record) -> None:
    total = 0.0
    for c in range(len(cells)):
        mix[c] = share_of(state, cells[c])
        total += mix[c]
    for c in range(len(cells)):
        mix[c] /= total


class AutoMix(AutoShares):
    """For a mix, `min_change` applies to the share that moved most."""

    cell = cell_layout("<f4", 2, len(AutoShares.memories), average="<f4")  # a mix has many
    step, read = _step, _read

    def __init__(self, kind: Kind, given: Mapping[str, Any]) -> None:
        super().__init__(kind, given)
        if self.chosen["direction"] != "both":
            raise InvalidInput(
                f"Option 'direction' cannot be {self.chosen['direction']!r} for a mix: when one"
                " share rises, another falls. Remove it, or track one category as a rate."
            )
