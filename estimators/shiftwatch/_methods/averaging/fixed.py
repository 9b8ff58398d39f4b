"""The mean of a window of fixed size."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from shiftwatch._compile import Record, kernel
from shiftwatch._method import QUIET, Kind, Method
from shiftwatch._methods.memory.category_ring import add, ring_state
from shiftwatch._methods.memory.sliding_sum import slide
from shiftwatch._methods.readers import read_mean, read_shares
from shiftwatch._options import Number


@kernel(allocates=False)
def _step(
    state: Record, ring: Record, settings: Record, value: float, index: int, report: Record
) -> int:
    state.lap_sum, total = slide(ring, index, state.lap_sum, value)
    state.mean = total / min(index + 1, len(ring))
    return QUIET


class Fixed(Method):
    """The mean of the latest `size` events. It follows any movement, and reports none.

    Options:
        size: More is steadier, slower to follow, and takes 8 bytes an event.

    >>> import shiftwatch
    >>> shiftwatch.tracker("level", "fixed", size=2).run([2, 4, 10, 0]).estimates.tolist()
    [2.0, 3.0, 7.0, 5.0]

    A baseline in Bifet and Gavaldà (2007), "Learning from Time-Changing Data with Adaptive
    Windowing".
    """

    name = "fixed"
    options = {"size": Number(128, 1, 100_000, whole=True)}
    state = np.dtype([("lap_sum", "<f8"), ("mean", "<f8")])
    step, read = _step, read_mean

    def cell_count(self) -> int:
        return int(self.chosen["size"])

    def warm_up(self) -> int:
        return int(self.chosen["size"])


@kernel(allocates=False)
def _mix_step(
    state: Record, cells: Record, settings: Record, category: int, index: int, report: Record
) -> int:
    add(state, cells, category, index)
    return QUIET


class MixFixed(Fixed):
    """Each category's share of the latest `size` events, at one byte an event.

    >>> import shiftwatch
    >>> colours = shiftwatch.tracker("mix", "fixed", size=2)
    >>> _ = colours.run(["red", "red", "blue", "green"])
    >>> colours.estimate
    {'red': 0.0, 'blue': 0.5, 'green': 0.5}
    """

    cell = np.dtype([("total", "<i8")])
    step, read = _mix_step, read_shares  # type: ignore[assignment]

    def __init__(self, kind: Kind, given: Mapping[str, Any]) -> None:
        super().__init__(kind, given)
        self.state = ring_state(self.chosen["size"])
