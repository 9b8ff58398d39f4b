"""`auto` for a mix."""

from collections.abc import Mapping
from typing import Any

from shiftwatch._compile import Record, kernel
from shiftwatch._errors import InvalidInput
from shiftwatch._method import Kind
from shiftwatch._methods.auto.base import Auto, add, look, read_means, share_interval


@kernel(allocates=False)
def _step(
    state: Record, cells: Record, settings: Record, category: int, index: int, report: Record
) -> int:
    add(cells[category], 1.0)
    return look(state, cells, settings, index, report, -1.0)


class AutoMix(Auto):
    kinds = ("mix",)
    step, read, interval = _step, read_means, share_interval

    def __init__(self, kind: Kind, given: Mapping[str, Any]) -> None:
        super().__init__(kind, given)
        if self.chosen["direction"] != "both":
            raise InvalidInput(
                f"Option 'direction' cannot be {self.chosen['direction']!r} for a mix: when one"
                " share rises, another falls. Remove it, or track one category as a rate."
            )
