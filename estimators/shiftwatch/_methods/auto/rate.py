"""`auto` for a rate."""

from shiftwatch._compile import Record, kernel
from shiftwatch._methods.auto.base import Auto, add, look, read_means, share_interval


@kernel(allocates=False)
def _step(
    state: Record, cells: Record, settings: Record, value: float, index: int, report: Record
) -> int:
    add(cells[0], value)
    return look(state, cells, settings, index, report, -1.0)


class AutoRate(Auto):
    kinds = ("rate",)
    step, read, interval = _step, read_means, share_interval
